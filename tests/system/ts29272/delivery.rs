//! Reachability and the STN-SR: what must reach a node, and what it reports.

use rustix::process::Signal;

use super::mme::*;

async fn nothing_is_pending(hss: &Hss) {
    let pending = async || hss.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(objectClass=hssPendingIdr)").await;
    eventually("no IDR is pending", async || pending().await.is_empty()).await;
}

async fn set_stn_sr(server: &AppServer, number: &str) {
    assert_eq!(server.update(BOB, 27, &sh::client::stn_sr_document(number)).await.code(), OK);
}

fn stn_sr(idr: &Message) -> Vec<u8> {
    let data = idr.avps.find(&s6a_avp::SUBSCRIPTION_DATA).unwrap().as_group().unwrap();
    data.find(&s6a_avp::STN_SR).unwrap().data.to_vec()
}

#[tokio::test]
async fn a_node_is_asked_once_for_reachability_and_any_front_end_takes_its_report() {
    let hss = with_bob_at_mme().await;
    let other = with_s6a(hss.beside("hss2")).started().await;
    let (mut as1, mut as2, mut mme) =
        (hss.connect("as1").await, hss.connect("as2").await, Mme::connect(&hss, "mme1").await);
    assert_eq!(as1.subscribe(BOB, 25, &[]).await.code(), OK);
    assert_eq!(flags(&mme.serve(&[]).await), 0x01);
    assert_eq!(as2.subscribe(BOB, 25, &[avp::ONE_TIME_NOTIFICATION.u32(0)]).await.code(), OK);
    mme.stays_quiet().await;
    assert_eq!(Mme::connect(&other, "mme1").await.notify(IMSI).await, OK);
    for server in [&mut as1, &mut as2] {
        assert_eq!(server.push().await.texts("UEIPReachabilityMME"), ["0"]);
        server.stays_quiet().await;
    }

    // The operator's own front end reports it next, and leaves the flag set.
    for _ in 0..2 {
        assert_eq!(as1.subscribe(BOB, 25, &[]).await.code(), OK);
        assert_eq!(flags(&mme.serve(&[]).await), 0x01);
        as1.stays_quiet().await;
        let change = "changetype: modify\nreplace: hssEpsReachable\nhssEpsReachable: TRUE";
        hss.ldapmodify(&format!("dn: hssPrivateIdentity=bob@{REALM},{}\n{change}\n", subscriber_dn("bob"))).await.ok();
        assert_eq!(as1.push().await.texts("UEIPReachabilityMME"), ["0"]);
    }
    nothing_is_pending(&hss).await;
}

#[tokio::test]
async fn only_an_imsi_that_is_surely_unknown_gets_5001() {
    let hss = with_bob_at(with_s6a(Hss::new()).with("sh.deadline", r#""2s""#), node("mme1"), json!({})).await;
    let mme = Mme::connect(&hss, "mme1").await;
    assert_eq!(mme.notify("001019999999999").await, 5001);
    assert_eq!(Mme::connect(&hss, "sgsn1").await.notify(IMSI).await, 5423);
    send_signal(hss.slapd_pid(), Signal::STOP);
    assert_eq!(mme.notify("001019999999999").await, 5012);
}

#[tokio::test]
async fn the_latest_stn_sr_reaches_each_node_across_a_restart() {
    let mut hss = with_bob_at(with_s6a(Hss::new()), node("mme1"), node("sgsn1")).await;
    let as1 = hss.connect("as1").await;
    set_stn_sr(&as1, "+1111").await;
    set_stn_sr(&as1, "12345").await;
    hss.stop(Signal::TERM).await;
    hss.start().await;
    let (mut mme, mut sgsn) = (Mme::connect(&hss, "mme1").await, Mme::connect(&hss, "sgsn1").await);
    let refused = sgsn.idr().await;
    sgsn.answer(&refused, ResultCode::TOO_BUSY, &[]).await;
    for node in [&mut mme, &mut sgsn] {
        assert_eq!(stn_sr(&node.serve(&[]).await), [0x21, 0x43, 0xF5]);
    }
    nothing_is_pending(&hss).await;
    set_stn_sr(&hss.connect("as1").await, "12345").await;
    mme.stays_quiet().await;
}

#[tokio::test]
async fn an_stn_sr_that_changes_while_its_idr_is_under_way_follows_it() {
    let hss = with_bob_at_mme().await;
    let (as1, mut mme) = (hss.connect("as1").await, Mme::connect(&hss, "mme1").await);
    set_stn_sr(&as1, "11").await;
    let first = mme.idr().await;
    set_stn_sr(&as1, "22").await;
    mme.stays_quiet().await;
    mme.answer(&first, ResultCode::SUCCESS, &[]).await;
    let second = mme.idr().await;
    assert_eq!([stn_sr(&first), stn_sr(&second)], [[0x11], [0x22]]);
    mme.answer(&second, ResultCode::UNABLE_TO_COMPLY, &[]).await;
    nothing_is_pending(&hss).await;
}
