//! `hss-fe subscriber`, end to end.

use std::collections::BTreeMap;
use std::process::Stdio;

use hss_fe::internals::openldap::standalone::Installation;
use hss_fe::internals::sh::dictionary as avp;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use crate::harness::*;

fn person(id: &str, users: &[&str]) -> Value {
    let publics: Vec<Value> = users.iter().map(|user| json!({"uri": format!("sip:{user}@{REALM}")})).collect();
    json!({"id": id, "private-identities": [{"impi": format!("{id}@{REALM}")}], "public-identities": publics})
}

fn lines(subscribers: &[Value]) -> String {
    subscribers.iter().map(|subscriber| format!("{subscriber}\n")).collect()
}

pub async fn piped(hss: &Hss, flags: &[&str], input: &str) -> Ran {
    Ran::of(hss.command(&["subscriber", "import", "-"]).args(flags), input).await
}

async fn exported(hss: &Hss) -> BTreeMap<String, Value> {
    let text = hss.cli(&["subscriber", "export"]).await.ok();
    let documents = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    documents.map(|document| (document["id"].as_str().unwrap().to_owned(), document)).collect()
}

pub async fn shown(hss: &Hss, name: &str) -> Value {
    serde_json::from_str(&hss.cli(&["subscriber", "show", name]).await.ok()).unwrap()
}

#[track_caller]
pub fn says(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "not all of {parts:?} in\n{text}");
}

#[tokio::test]
async fn every_format_gives_the_same_subscribers() {
    let hss = Hss::sample().await;
    let both = [person("dave", &["dave", "d"]), person("erin", &["erin"])];
    let dry = piped(&hss, &["--dry-run"], &lines(&both)).await.ok();
    assert_eq!((&*dry, exported(&hss).await.len()), ("dry run: 2 to create, 0 to change, 0 unchanged, 0 refused\n", 4));
    assert_eq!(hss.import(&both).await.ok(), "2 created, 0 changed, 0 unchanged, 0 refused\n");
    let dave = format!("dave;dave@{REALM};sip:dave@{REALM} sip:d@{REALM}\r\n");
    let csv = format!("\u{FEFF}ID;IMPI;IMPU\r\n{dave}\r\nerin;erin@{REALM};sip:erin@{REALM}\r\n");
    for text in [lines(&both), serde_json::to_string_pretty(&both).unwrap(), csv.clone()] {
        says(&piped(&hss, &[], &text).await.ok(), &["0 changed, 2 unchanged"]);
        says(&hss.cli(&["subscriber", "import", &hss.write("file", &text)]).await.ok(), &["0 changed, 2 unchanged"]);
    }
    says(&piped(&hss, &[], &(csv + &dave)).await.ok(), &["3 unchanged, 0 refused"]);
    assert_eq!(shown(&hss, "sip:d@ims.example.org").await, both[0]);
}

#[tokio::test]
async fn bad_records_are_named_and_the_others_imported() {
    let hss = Hss::sample().await;
    let (mut short, mut long) = (person("short", &["short"]), person("long", &["long"]));
    (short["private-identities"][0]["imsi"], long["id"]) = (json!("00101"), json!(",".repeat(128)));
    let file = lines(&[
        person("é", &["dave"]),
        short,
        person("thief", &["alice"]),
        person("twin", &["dave"]),
        person("é", &["other"]),
        long,
        person("erin", &["erin"]),
    ]);
    let problems = [
        "standard input: line 2: private-identities[0].imsi:",
        r#"line 3: the public identity sip:alice@ims.example.org of "thief" already belongs to "alice""#,
        r#"line 4: the public identity sip:dave@ims.example.org of "twin" already belongs to "é", on line 1"#,
        r#"line 5: id: "é" is also on line 1"#,
        "line 6: id: it has 384 bytes",
        "5 refused",
    ];
    says(&piped(&hss, &["--dry-run"], &file).await.failure(), &problems);
    says(&piped(&hss, &[], &file).await.failure(), &problems);
    let before = exported(&hss).await;
    assert_eq!(before.keys().collect::<Vec<_>>(), ["alice", "bob", "conferencing", "erin", "pbx", "é"]);
    says(&hss.import(&[person("ｅrin", &["wide"])]).await.failure(), &["another spelling"]);
    assert_eq!(exported(&hss).await, before);
}

#[tokio::test]
async fn identities_move_between_subscribers_in_any_order() {
    let hss = Hss::sample().await;
    hss.import(&[person("a", &["1"]), person("b", &["2"]), person("c", &["3"])]).await.ok();
    let shifted = [person("new", &["1"]), person("a", &["2"]), person("b", &["3"]), person("c", &["4"])];
    says(&piped(&hss, &["--dry-run"], &lines(&shifted)).await.ok(), &["1 to create, 3 to change"]);
    says(&hss.import(&shifted).await.ok(), &["1 created, 3 changed"]);
    let back = [person("new", &["0"]), person("a", &["1"]), person("b", &["2"])];
    says(&hss.import(&back).await.ok(), &["3 changed"]);
    assert_eq!(shown(&hss, "sip:2@ims.example.org").await["id"], "b");
    let swapped = lines(&[person("a", &["2"]), person("b", &["1"])]);
    for flags in [&["--dry-run"][..], &[]] {
        says(&piped(&hss, flags, &swapped).await.failure(), &["If they exchange values", "2 refused"]);
    }
}

#[tokio::test]
async fn private_identities_are_replaced_and_exchange_their_numbers() {
    let (hss, mut dave) = (Hss::sample().await, person("dave", &["dave"]));
    let device =
        |impi: &str, n: u8| json!({"impi": impi, "imsi": format!("00101777{n}"), "msisdn": format!("1777{n}")});
    for devices in [
        json!([device("old", 1)]),
        json!([device("new", 1)]),
        json!([device("new", 1), device("other", 2)]),
        json!([device("new", 2), device("other", 1)]),
        json!([device("third", 2)]),
    ] {
        dave["private-identities"] = devices;
        hss.import(std::slice::from_ref(&dave)).await.ok();
        assert_eq!(shown(&hss, "dave").await, dave);
    }
    assert!(!hss.ldapsearch("provisioning", &subscriber_dn("dave"), "(objectClass=*)").await.contains("placeholder"));
}

#[tokio::test]
async fn repository_data_is_replaced_only_when_asked() {
    let hss = Hss::sample().await;
    let (mut as1, alice) = (hss.connect("as1").await, lines(&[sample("alice")]));
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<own/>")).await, OK);
    assert_eq!(as1.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
    says(&piped(&hss, &[], &alice).await.ok(), &["1 unchanged"]);
    says(&piped(&hss, &["--overwrite"], &alice).await.ok(), &["1 changed"]);
    assert_eq!(as1.push().await.texts("SequenceNumber"), ["3"]);
    let subscription = &shown(&hss, "15550100001").await["subscriptions"][0];
    assert_eq!((&subscription["server"], &subscription["service"]), (&json!(host("as1")), &json!(MMTEL)));
}

#[tokio::test]
async fn a_cx_profile_serves_user_identities_that_have_no_criteria() {
    let hss = Hss::sample().await;
    let profile = "<IMSSubscription><ServiceProfile>\n<InitialFilterCriteria>\n <Priority>7</Priority>\n \
        <ApplicationServer><ServerName>sip:tas</ServerName></ApplicationServer>\n</InitialFilterCriteria>\n\
        </ServiceProfile></IMSSubscription>";
    let file = lines(&[sample("alice"), sample("conferencing")]);
    says(&piped(&hss, &["--ifcs", &hss.write("cx.xml", profile)], &file).await.ok(), &["1 changed, 1 unchanged"]);
    let (as1, server) = (hss.connect("as1").await, [avp::SERVER_NAME.text("sip:tas")]);
    assert_eq!(as1.pull("tel:+15550100001", 13, &server).await.texts("Priority"), ["7"]);
    assert_eq!(as1.pull(ALICE, 13, &server).await.texts("Priority"), [""; 0]);
}

fn awkward() -> Vec<Value> {
    let long = "+".repeat(73);
    let ids = ["a,b=c+d", "#1", "\"q\" <x>;\\", "*)(cn=*", "Zoë 李", "ALICE", "placeholder", "-x", "007", &long];
    let services = ["", " ", "a b", "A B", "a  b", "*", "ü,=+\\\"", "line\nbreak", &"s".repeat(3000)];
    let mut data = services.map(|service| json!({"service": service, "sequence": 65535, "data": " <a>é\r\n</a>"}));
    data.sort_by_key(|datum| datum["service"].as_str().unwrap().to_owned());
    let subscriber = |(number, id): (usize, &str)| {
        json!({"id": id, "private-identities": [{"impi": format!("{number}+\"x\",{}@{REALM}", "i".repeat(170))}],
            "public-identities": [{"uri": format!("sip:{number}+;a=b,é@{REALM}"), "trace": "t", "repository-data": data}]})
    };
    ids.into_iter().enumerate().map(subscriber).collect()
}

#[tokio::test]
async fn awkward_names_survive_export_deletion_and_import() {
    let hss = Hss::sample().await;
    hss.import(&awkward()).await.ok();
    let (before, backup) = (exported(&hss).await, hss.cli(&["subscriber", "export"]).await.ok());
    awkward().iter().for_each(|wanted| assert_eq!(before[wanted["id"].as_str().unwrap()], *wanted));
    for id in before.keys() {
        Ran::of(hss.command(&["subscriber", "delete"]).args(["--", id]), "").await.ok();
    }
    assert_eq!(hss.ldapsearch("provisioning", "ou=subscribers,dc=hss", "(hssSubscriberId=*)").await, "");
    says(&piped(&hss, &[], &backup).await.ok(), &["14 created"]);
    assert_eq!(exported(&hss).await, before);
}

#[tokio::test]
async fn the_ldif_loads_with_slapadd_and_is_what_an_import_would_write() {
    let mut hss = Hss::new();
    hss.words = vec!["standalone"];
    hss.start().await;
    hss.stop(Signal::TERM).await;
    let file = lines(&[awkward(), ["alice", "bob", "conferencing", "pbx"].map(sample).into()].concat());
    let mut slapadd = Command::from(Installation::find(None).unwrap().tool("add"));
    slapadd.args(["-q", "-w", "-b", "dc=hss", "-f"]).arg(hss.path("data/slapd.conf"));
    Ran::of(&mut slapadd, &piped(&hss, &["--ldif"], &file).await.ok()).await.ok();
    hss.start().await;
    says(&piped(&hss, &["--overwrite"], &file).await.ok(), &["0 created, 0 changed, 14 unchanged"]);
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<a/>")).await, OK);
    assert_eq!(as1.pull("sip:room-7@ims.example.org", 12, &[]).await.code(), OK);
}

#[tokio::test]
async fn an_interrupted_import_is_finished_by_running_it_again() {
    let hss = Hss::sample().await;
    let people: Vec<Value> = (0..120).map(|n| format!("user{n}")).map(|id| person(&id, &[&id])).collect();
    let mut command = hss.command(&["subscriber", "import", "-"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    // Input is taken in chunks, which the blank lines fill.
    input.write_all((lines(&people[..100]) + &"\n".repeat(1 << 16)).as_bytes()).await.unwrap();
    eventually("it is under way", async || hss.cli(&["subscriber", "show", "user9"]).await.succeeded).await;
    kill_process(Pid::from_raw(child.id().unwrap() as i32).unwrap(), Signal::INT).unwrap();
    says(&String::from_utf8_lossy(&child.wait_with_output().await.unwrap().stderr), &["interrupted", "again"]);
    let done = exported(&hss).await.len() - 4;
    says(&hss.import(&people).await.ok(), &[&format!("{} created, 0 changed, {done} unchanged", 120 - done)]);
}

#[tokio::test]
async fn what_an_interrupted_deletion_leaves_is_no_subscriber() {
    let hss = Hss::sample().await;
    let remains = |id: &str| {
        let dn = subscriber_dn(id);
        format!(
            "dn: {dn}\nchangetype: add\nobjectClass: hssSubscriber\n\n\
             dn: cn=placeholder,{dn}\nchangetype: add\nobjectClass: organizationalRole\n\n"
        )
    };
    hss.ldapmodify(&(remains("gone") + &remains("back"))).await.ok();
    assert_eq!(exported(&hss).await.len(), 4);
    says(&hss.cli(&["subscriber", "show", "gone"]).await.failure(), &["no subscriber"]);
    says(&hss.import(&[person("back", &["back"])]).await.ok(), &["1 created"]);
    assert_eq!(hss.connect("as1").await.store("sip:back@ims.example.org", "s", 0, Some("<a/>")).await, OK);
    for id in ["gone", "back"] {
        hss.cli(&["subscriber", "delete", id]).await.ok();
        says(&hss.cli(&["subscriber", "delete", id]).await.failure(), &["no subscriber"]);
    }
}

#[tokio::test]
async fn a_terminal_gets_a_progress_bar() {
    let hss = Hss::new();
    let file = hss.write("people.jsonl", lines(&[person("dave", &["dave"])]));
    let line = format!("{} subscriber import --ldif {file} >/dev/null", env!("CARGO_BIN_EXE_hss-fe"));
    let mut script = Command::new("script");
    let shown = Ran::of(script.args(["-qec", &line, "/dev/null"]).env("TERM", "xterm"), "").await.ok();
    says(&shown, &[" left", "1 written"]);
}
