//! Location, state and T-ADS from the serving node.

use tokio::join;

use super::mme::*;

fn state(def: hss_fe::internals::diameter::AvpDef, value: u32) -> Avp {
    def.group(&[s6a_avp::USER_STATE.u32(value)])
}

async fn has_metric(hss: &Hss, line: &str) {
    eventually(line, async || hss.get("/metrics").await.unwrap().1.lines().any(|each| each == line)).await;
}

#[tokio::test]
async fn both_nodes_are_asked_at_once_and_a_combined_one_once() {
    let hss = with_bob_at(with_s6a(Hss::new()), node("mme1"), node("sgsn1")).await;
    let (as1, keys) = (hss.connect("as1").await, at(0x3, 0));
    let (mut mme, mut sgsn) = (Mme::connect(&hss, "mme1").await, Mme::connect(&hss, "sgsn1").await);
    let states =
        [s6a_avp::EPS_USER_STATE.group(&[state(s6a_avp::MME_USER_STATE, 5), state(s6a_avp::SGSN_USER_STATE, 2)])];
    let (answer, ()) = join!(as1.pull(BOB, 15, &keys), async {
        let (to_mme, to_sgsn) = (mme.idr().await, sgsn.idr().await);
        assert_eq!((flags(&to_mme), to_sgsn.text(&base::USER_NAME)), (0x04, Some(IMSI)));
        mme.answer(&to_mme, ResultCode::SUCCESS, &states).await;
        sgsn.answer(&to_sgsn, ResultCode::UNABLE_TO_COMPLY, &[]).await;
    });
    assert_eq!([answer.texts("EPSUserState"), answer.texts("PSUserState")], [["6"], ["5"]]);

    let mut bob = sample("bob");
    bob["private-identities"][0]["eps"]["node"] = node("mme1");
    bob["private-identities"][0]["ps"]["node"] = node("mme1");
    hss.import(&[bob]).await.ok();
    let (answer, _) = join!(as1.pull(BOB, 15, &keys), mme.serve(&states));
    assert_eq!([answer.texts("EPSUserState"), answer.texts("PSUserState")], [["6"], ["2"]]);
    mme.stays_quiet().await;
}

#[tokio::test]
async fn a_slow_node_holds_no_slot_shares_its_idrs_and_has_a_bound() {
    let hss = with_s6a(Hss::new()).with("diameter.max-concurrent-reads", 1).with("s6a.max-requests-per-node", 1);
    let hss = with_bob_at(hss.with("diameter.max-queue-wait", r#""30s""#), node("mme1"), json!({})).await;
    let (as1, as2, mut mme) = (hss.connect("as1").await, hss.connect("as2").await, Mme::connect(&hss, "mme1").await);
    let (first, second, ()) = join!(as1.pull(BOB, 26, &[]), as2.pull(BOB, 26, &[]), async {
        let idr = mme.idr().await;
        has_metric(&hss, "hss_fe_idrs_shared_total 1").await;
        assert_eq!(as1.pull(ALICE, 11, &[]).await.code(), OK);
        assert_eq!(as1.pull(BOB, 15, &at(0x1, 0)).await.texts("EPSUserState"), ["6"]);
        mme.answer(&idr, ResultCode::SUCCESS, &[s6a_avp::VOICE_OVER_PS.u32(0), s6a_avp::RAT_TYPE.u32(1005)]).await;
    });
    assert_eq!([first.texts("RATtype"), second.texts("RATtype")], [["1005"]; 2]);
    has_metric(&hss, r#"hss_fe_idrs_total{purpose="tads",outcome="answered"} 1"#).await;
    has_metric(&hss, r#"hss_fe_idrs_total{purpose="state",outcome="over-limit"} 1"#).await;
}

#[tokio::test]
async fn an_absent_or_silent_node_leaves_what_is_stored_within_the_deadline() {
    let hss = with_bob_at(with_s6a(Hss::new()).with("sh.deadline", r#""2s""#), node("mme1"), json!({})).await;
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.pull(BOB, 26, &[]).await.texts("IMSVoiceOverPSSessionSupport"), ["2"]);
    let (mut mme, keys) = (Mme::connect(&hss, "mme1").await, at(0x1, 1));
    let (answer, idr) = join!(as1.pull(BOB, 14, &keys), mme.idr());
    assert_eq!(flags(&idr), 0x18);
    assert_eq!([answer.texts("TrackingAreaId"), answer.texts("MMEName")], [["APEQAAE="], [&*host("mme1")]]);
    has_metric(&hss, r#"hss_fe_idrs_total{purpose="active-location",outcome="unanswered"} 0"#).await;
}

#[tokio::test]
async fn each_peer_keeps_to_its_application_also_behind_a_relay() {
    let hss = with_bob_at_mme().await;
    assert!(Mme::try_connect(hss.sh, "as1").await.is_err());
    assert!(AppServer::connect(&format!("tcp://{}", hss.sh), "mme1", None).await.is_err());
    let (as2, mut relay) = (hss.connect("as2").await, Mme::connect(&hss, "dra1").await);
    relay.own.host = host("as1");
    assert_eq!(relay.notify(IMSI).await, 5003);
    relay.own.host = host("mme1");
    let supported = [s6a_avp::VOICE_OVER_PS.u32(1)];
    let (answer, idr) = join!(as2.pull(BOB, 26, &[]), relay.serve(&supported));
    assert_eq!(idr.text(&base::DESTINATION_HOST), Some(&*host("mme1")));
    assert_eq!(answer.texts("IMSVoiceOverPSSessionSupport"), ["1"]);
}

#[tokio::test]
async fn without_the_table_stored_values_are_served_and_an_empty_one_is_enough() {
    let mut hss = with_bob_at(Hss::new(), node("mme1"), json!({})).await;
    assert_eq!(hss.connect("as1").await.pull(BOB, 15, &at(0x1, 0)).await.texts("EPSUserState"), ["2"]);
    assert!(Mme::try_connect(hss.sh, "dra1").await.is_err());
    hss.set("s6a", "{}");
    assert!(!hss.reload().await);
    let asking = hss.beside("hss2").with("s6a", "{}").started().await;
    assert_eq!(asking.connect("as1").await.pull(BOB, 15, &at(0x1, 0)).await.texts("EPSUserState"), ["6"]);
}
