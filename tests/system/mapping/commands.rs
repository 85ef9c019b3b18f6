//! The operator's commands on a mapped tree.

use serde_json::Value;

use crate::harness::*;

const GINA: &str = "sip:gina@ims.example.org";
const GINAS_IMS: &str = "serv=IMS,subId=1001,ou=subscribers,o=carrier,dc=hss";

#[track_caller]
fn has_all(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in\n{text}");
    }
}

#[tokio::test]
async fn people_are_shown_listed_found_and_exported() {
    let hss = Hss::mapped("people").started().await;
    for name in ["erin", "sip:sales@ims.example.org", "+1 555 010 0201", "erin@ims.example.org"] {
        let shown: Value = serde_json::from_str(&hss.cli(&["subscriber", "show", name]).await.ok()).unwrap();
        assert_eq!((&shown["id"], &shown["scscf"]), (&"erin".into(), &"sip:scscf1.ims.example.org".into()));
        assert_eq!(hss.cli(&["subscriber", "find", name]).await.ok().lines().count(), 1, "{name}");
    }
    let listed = hss.cli(&["subscriber", "list"]).await.ok();
    assert_eq!(super::sorted(listed.lines().map(|line| line.split('\t').next().unwrap()).collect()), ["erin", "frank"]);
    let exported = hss.cli(&["subscriber", "export"]).await.ok();
    assert_eq!(exported.lines().count(), 2);
    let before = hss.dump("o=people,dc=hss").await;
    hss.cli(&["subscriber", "import", &hss.write("export.jsonl", exported)]).await.ok();
    assert_eq!(hss.dump("o=people,dc=hss").await, before);
    hss.cli(&["status"]).await.ok();
    has_all(&hss.cli(&["check"]).await.ok(), &["all 2 subscribers can be found and served"]);
}

#[tokio::test]
async fn explain_prints_the_searches_and_the_source_of_each_field() {
    let (mapped, built_in) = tokio::join!(Hss::mapped("carrier").started(), Hss::sample());
    let explained = mapped.cli(&["subscriber", "show", "--explain", GINA]).await.ok();
    let (scscf, profile) =
        (format!("scscf: carScscf of {GINAS_IMS}"), format!("{GINA} ifcs: carIfc of profileId=volte"));
    has_all(&explained, &["ou=identities,o=carrier,dc=hss (subtree, following an alias)", &scscf, &profile]);
    let unknown = mapped.cli(&["subscriber", "show", "--explain", "sip:nobody@ims.example.org"]).await.failure();
    has_all(&unknown, &["impu=sip:nobody@ims.example.org,ou=identities", "there is no subscriber"]);

    let explained = built_in.cli(&["subscriber", "show", "--explain", ALICE]).await.ok();
    has_all(&explained, &[&format!("(hssPublicIdentity={ALICE})"), "scscf: hssScscfName of hssSubscriberId=alice"]);
    mapped.cli(&["check"]).await.ok();
}

#[tokio::test]
async fn only_what_the_mapping_allows_is_written_and_bad_values_are_named() {
    let hss = Hss::mapped("carrier").started().await;
    let before = hss.dump("o=carrier,dc=hss").await;
    has_all(&hss.cli(&["subscriber", "set", GINA, "scscf=sip:x.example.org"]).await.failure(), &["scscf", "writable"]);
    has_all(&hss.cli(&["subscriber", "delete", "1001"]).await.failure(), &["mapping", "1001"]);
    has_all(&hss.import(&[sample("bob")]).await.failure(), &["mapping", "bob"]);
    assert_eq!(hss.dump("o=carrier,dc=hss").await, before);

    hss.cli(&["subscriber", "set", GINA, "stn-sr=15550100999"]).await.ok();
    assert_eq!(hss.connect("as1").await.pull(GINA, 27, &[]).await.texts("STN-SR"), ["15550100999"]);

    hss.replace(&format!("impu={GINA},{GINAS_IMS}"), "carRegState", &["9"]).await;
    let shown = hss.cli(&["subscriber", "show", "1001"]).await;
    has_all(&shown.stderr, &["carRegState of", GINAS_IMS]);
    has_all(&shown.ok(), &[GINA]);
    has_all(&hss.cli(&["subscriber", "export"]).await.failure(), &["carRegState", "sip:hugo@"]);
}

#[tokio::test]
async fn a_notify_that_names_the_carriers_entry_is_replayed() {
    let hss = Hss::mapped("carrier").started().await;
    let notify = include_str!("../../../soap/examples/scscf-changed.xml")
        .replace(&subscriber_dn("alice"), GINAS_IMS)
        .replace("hssSubscriber", "carImsService")
        .replace("hssScscfName", "carScscf");
    let replayed = hss.cli(&["replay", &hss.write("notify.xml", notify), "--subscribe", GINA, "12"]).await.ok();
    has_all(&replayed, &["<SCSCFName>sip:scscf2.ims.example.org</SCSCFName>"]);
}
