//! What Release 16 adds, through the directory and on the wire.

use hss_fe::internals::diameter::{AvpList, dictionary as base};
use hss_fe::internals::sh::{self, dictionary as avp};
use serde_json::json;

use crate::harness::*;
use crate::ts29329::tap::{Tap, dissect};

const METER: &str = "extid-meter7@iot.example.org";

#[tokio::test]
async fn the_new_fields_are_stored_found_and_notified() {
    let (hss, mut bob) = (Hss::sample().await, sample("bob"));
    let device = &mut bob["private-identities"][0];
    device["external-identifiers"] = json!(["meter7@iot.example.org"]);
    device["imeisv"] = json!("35693803564380");
    device["5gs"] = json!({ "state": "detached" });
    hss.import(&[bob.clone()]).await.ok();
    let (tap, mut as1) = Tap::connect(&hss, "as1").await;
    assert_eq!(as1.pull(METER, 34, &[]).await.texts("IMEISV"), ["35693803564380"]);
    assert_eq!(as1.update(METER, 24, &sh::client::gateway_document(Some("1555"))).await.code(), OK);
    assert_eq!(as1.subscribe(METER, 25, &[]).await.code(), OK);
    bob["private-identities"][0]["5gs"]["reachable"] = json!(true);
    hss.import(&[bob]).await.ok();
    let pnr = as1.push().await;
    assert_eq!(
        (pnr.texts("UEIPReachabilityAMF3GPP"), sh::client::user_identity(&pnr.0)),
        (vec!["0"], METER.parse().ok())
    );
    let faulty = "!diameter || _ws.malformed || _ws.expert.severity >= warning";
    assert_eq!(dissect(&hss, &tap.frames(), &["-Y", faulty, "-V"]).await, "");

    let mut alice = sample("alice");
    alice["private-identities"][0]["external-identifiers"] = json!(["meter7@IOT.example.org"]);
    assert!(hss.import(&[alice]).await.failure().contains("External Identifier meter7@iot.example.org"));
}

#[tokio::test]
async fn a_current_server_is_told_the_load_and_the_features() {
    let server =
        |name: &str, dialect: &str| format!("{{ host = {:?}, pull = 'all', dialect = '{dialect}' }}", host(name));
    let servers = format!("[{}, {}]", server("as1", "current"), server("as2", "v5.11.0"));
    let hss = Hss::new().with("application-server", servers).started().await;
    let Reply(answer) = hss.connect("as1").await.pull(BOB, 11, &[]).await;
    let load = answer.avps.find(&base::LOAD).unwrap().as_group().unwrap();
    // This request has one of the 256 slots.
    let expected = [base::LOAD_TYPE.u32(0), base::LOAD_VALUE.u64(65_407), base::SOURCE_ID.text(&host("hss"))];
    assert!(load == expected && answer.avps.find(&avp::SUPPORTED_FEATURES).is_some(), "{load:?}");
    let Reply(answer) = hss.connect("as2").await.pull(BOB, 11, &[]).await;
    assert!(answer.avps.find(&base::LOAD).or(answer.avps.find(&avp::SUPPORTED_FEATURES)).is_none());
}

#[tokio::test]
async fn check_names_a_device_that_can_do_srvcc_and_has_no_stn_sr() {
    let (hss, mut bob) = (Hss::sample().await, sample("bob"));
    bob["private-identities"][0]["stn-sr"] = json!(null);
    hss.import(&[bob]).await.ok();
    let found = hss.cli(&["check", "--data"]).await.stdout;
    assert!(found.contains("bob@ims.example.org is SRVCC-capable and has no STN-SR"), "{found}");
}
