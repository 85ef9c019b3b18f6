//! The daily commands, and that none of them removes anything without saying so.

use serde_json::{Value, json};

use super::import::{piped, says, shown};
use crate::harness::*;

const HEADER: &str = "id,impi,imsi,msisdn,impu\n";
const PHONE: &str = "alice,alice-phone@ims.example.org,001010000000001";
const OTHERS: &str = "sip:alice@ims.example.org sip:alice.family@ims.example.org sip:001010000000001@ims.example.org";

async fn subscriber(hss: &Hss, words: &[&str]) -> Ran {
    hss.cli(&[&["subscriber"], words].concat()).await
}

#[tokio::test]
async fn a_row_keeps_the_rest_and_tells_what_it_removes() {
    let hss = Hss::sample().await;
    let before = shown(&hss, "alice").await;
    let same = format!("{HEADER}{PHONE},15550100001,{OTHERS} tel:+15550100001\n");
    assert_eq!(piped(&hss, &[], &same).await.ok(), "0 created, 0 changed, 1 unchanged, 0 refused\n");
    let renumbered = same.replace("15550100001", "15550100009");
    let removal = "alice: public-identities[tel:+15550100001]: removed\n";
    let addition = "alice: public-identities[tel:+15550100009]: added\n";
    says(
        &piped(&hss, &["--dry-run"], &renumbered).await.ok(),
        &[removal, addition, r#""15550100001" -> "15550100009""#],
    );
    let replaced = piped(&hss, &["--dry-run", "--replace"], &renumbered).await.ok();
    says(&replaced, &["[alice-tablet@ims.example.org]: removed", "ifcs[10]: removed", "scscf: removed"]);
    assert_eq!(shown(&hss, "alice").await, before);
    says(&piped(&hss, &[], &renumbered).await.ok(), &[removal, "1 changed"]);
    let after = shown(&hss, "+1 555 010 0009").await;
    for kept in ["/scscf", "/private-identities/1", "/public-identities/0"] {
        assert_eq!(after.pointer(kept), before.pointer(kept));
    }
}

#[tokio::test]
async fn a_dry_run_knows_that_a_merge_releases_nothing_unnamed() {
    let hss = Hss::sample().await;
    let file = format!("{HEADER}dave,dave,,15550100001,sip:dave@h\n{PHONE},,\n");
    let moved = file.replace(",,\n", ",15550100009,\n");
    for flags in [&["--dry-run"][..], &[]] {
        says(&piped(&hss, flags, &file).await.failure(), &["line 2: the MSISDN 15550100001", "1 unchanged, 1 refused"]);
        says(&piped(&hss, flags, &moved).await.ok(), &["0 refused"]);
    }
}

#[tokio::test]
async fn results_come_by_line_as_data() {
    let hss = Hss::sample().await;
    let ran =
        piped(&hss, &["--merge", "--json"], "{\"id\": \"bob\", \"scscf\": \"sip:s\"}\n{\"id\": \"nobody\"}\n").await;
    let lines: Vec<Value> = ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(lines[0]["differences"], json!([{"field": "scscf", "before": null, "after": "sip:s"}]));
    assert_eq!((&lines[1]["line"], &lines[1]["outcome"]), (&json!(2), &json!("refused")));
    assert_eq!(lines[2]["totals"], json!({"created": 0, "changed": 1, "unchanged": 0, "refused": 1}));
}

#[tokio::test]
async fn a_value_that_cannot_be_read_is_never_dropped_silently() {
    let hss = Hss::sample().await;
    let dn = format!("hssPrivateIdentity=bob@{REALM},{}", subscriber_dn("bob"));
    hss.ldapmodify(&format!("dn: {dn}\nchangetype: modify\nreplace: hssCsState\nhssCsState: asleep\n")).await.ok();
    says(&subscriber(&hss, &["set", "bob", "scscf=sip:s"]).await.failure(), &["cannot be read", "hssCsState"]);
    says(&hss.import(&[shown(&hss, "bob").await]).await.ok(), &["unreadable-value: removed", "hssCsState"]);
}

#[tokio::test]
async fn what_show_and_export_print_imports_unchanged() {
    let hss = Hss::sample().await;
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    let alice = shown(&hss, "alice").await;
    assert!(alice["subscriptions"].is_array());
    says(&hss.import(&[alice]).await.ok(), &["1 unchanged"]);
    let table = subscriber(&hss, &["export", "--format", "csv"]).await.ok();
    says(&table, &[r#","=""001010000000011""","#]);
    says(&piped(&hss, &[], &table).await.ok(), &["4 unchanged"]);
    let mut empty = Hss::new();
    empty.words = vec!["standalone"];
    empty.start().await;
    says(&piped(&empty, &[], &table).await.ok(), &["4 created"]);
    assert_eq!(subscriber(&empty, &["export", "--format", "csv"]).await.ok().len(), table.len());
}

#[tokio::test]
async fn any_name_finds_its_subscriber() {
    let hss = Hss::sample().await;
    for name in
        ["alice", "001010000000011", "alice-phone@IMS.example.org", "alice.work@ims.example.org", "001 555 010 0001"]
    {
        says(&subscriber(&hss, &["find", name]).await.ok(), &["alice\t15550100001\tsip:alice@"]);
    }
    assert_eq!(shown(&hss, "tel:+1-555-010-0002").await["id"], "bob");
    assert_eq!(shown(&hss, "sip:room-7@ims.example.org").await["id"], "conferencing");
    for name in ["", "*", "ali", "é)(", &"x".repeat(3000)] {
        says(&subscriber(&hss, &["find", name]).await.failure(), &["no subscriber has"]);
    }
    piped(&hss, &[], &format!("{HEADER}twin,twin,'15550100002,,sip:twin@h\n")).await.ok();
    assert_eq!(subscriber(&hss, &["find", "15550100002"]).await.ok().lines().count(), 2);
    says(&subscriber(&hss, &["show", "15550100002"]).await.failure(), &["several", "twin", "bob"]);
    assert_eq!(subscriber(&hss, &["list", "--json"]).await.ok().lines().count(), 5);
    let some = subscriber(&hss, &["list", "--limit", "2"]).await;
    assert!(some.stdout.lines().count() == 2 && some.stderr.contains("there are more"), "{some:?}");
}

#[tokio::test]
async fn set_changes_one_field_and_subscribers_are_told() {
    let hss = Hss::sample().await;
    let (mut as1, as2) = (hss.connect("as1").await, hss.connect("as2").await);
    assert_eq!((as1.subscribe(ALICE, 12, &[]).await.code(), as2.subscribe(BOB, 12, &[]).await.code()), (OK, OK));
    let mut expected = shown(&hss, "alice").await;
    says(&subscriber(&hss, &["set", "alice", "scscf=sip:dry", "--dry-run"]).await.ok(), &["-> \"sip:dry\""]);
    subscriber(&hss, &["set", "001010000000011", "scscf=sip:new", "stn-sr=1555"]).await.ok();
    assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:new"]);
    expected["private-identities"][1]["stn-sr"] = json!("1555");
    for list in ["private-identities", "public-identities"] {
        assert_eq!(shown(&hss, "alice").await[list], expected[list]);
    }
    let listed = async |words: &[&str]| subscriber(&hss, &[&["subscriptions"], words].concat()).await.ok();
    assert_eq!(listed(&[]).await.lines().count(), 2);
    for words in [&["--server", "AS2.ims.example.org"][..], &["15550100002"]] {
        let lines = listed(words).await;
        assert!(
            lines.starts_with(&format!("{}\tbob\t{BOB}\t12\t", host("as2"))) && lines.lines().count() == 1,
            "{lines}"
        );
    }
    assert_eq!(listed(&["bob", "--server", &host("as1")]).await, "");
}

#[tokio::test]
async fn every_write_is_one_audit_line_without_its_values() {
    let mut hss = Hss::new().with("log.format", "'json'").with("log.level", "'error'");
    let file = hss.path("audit.log");
    hss.set("log.audit-file", format!("{file:?}"));
    hss.start().await;
    std::fs::remove_file(&file).unwrap();
    subscriber(&hss, &["set", "bob", "trace=confidential", "additional-msisdns=[\"15550177777\"]", "--remove", "csrn"])
        .await
        .ok();
    subscriber(&hss, &["set", "bob", "trace=other", "--dry-run"]).await.ok();
    piped(&hss, &[], &format!("{HEADER}dave,dave,,15550177778,sip:dave@h\nbob,bob@{REALM},,,\n")).await.ok();
    subscriber(&hss, &["delete", "dave"]).await.ok();
    let log = std::fs::read_to_string(&file).unwrap();
    assert!(!log.contains("confidential") && !log.contains("1555017777"), "{log}");
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let column = |name: &str| lines.iter().map(|line| line[name].as_str().unwrap_or("")).collect::<Vec<_>>();
    assert_eq!(column("action"), ["set", "import", "delete"]);
    assert_eq!((column("target"), column("subscriber")), (vec!["audit"; 3], vec!["bob", "dave", "dave"]));
    assert!(column("who")[0].contains("uid "));
    assert_eq!(
        column("fields")[0],
        "private-identities.additional-msisdns,private-identities.csrn,public-identities.trace"
    );
    assert_eq!(column("removed")[0], "private-identities.csrn");
    hss.set("log.level", "'info,audit=off'");
    subscriber(&hss, &["delete", "bob"]).await.ok();
    assert_eq!(std::fs::read_to_string(&file).unwrap(), log);
}
