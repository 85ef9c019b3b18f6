//! `replay`, with the example notifications and with recordings.

use std::fs;

use super::*;
use crate::harness::*;

/// Each file, a subscription that it concerns, and a part of its PNR.
const EXAMPLES: [(&str, &str, &str); 13] = [
    ("charging-changed", "ALICE 16", ">aaa://ocs3.ims.example.org<"),
    ("dsai-changed", "ALICE 19 --dsai-tag voicemail --server-name sip:as2.ims.example.org", "<DSAI-Value>1<"),
    ("dsai-changed", "ALICE 13 --server-name sip:as2.ims.example.org", "<IFCs></IFCs>"),
    ("filter-criteria-changed", "ALICE 13 --server-name sip:as1.ims.example.org", "<Method>MESSAGE<"),
    ("identity-added", "ALICE 10", ">sip:alice.travel@ims.example.org<"),
    ("ip-address-changed", "BOB 22", "<IPv4Address>192.0.2.11<"),
    ("psi-deactivated", "sip:conference@ims.example.org 18", "<PSIActivation>0<"),
    ("registration-changed", "ALICE 11", "<IMSUserState>0<"),
    (
        "repository-data-changed",
        "ALICE 0 --service MMTEL-Services",
        ">4</SequenceNumber><ServiceData><diversion active=\"true\"/>",
    ),
    ("repository-data-removed", "ALICE 0 --service MMTEL-Services", "</SequenceNumber></RepositoryData>"),
    ("scscf-changed", "ALICE 12", "<SCSCFName>sip:scscf2.ims.example.org<"),
    ("subscriber-deleted", "BOB 22", "<DeletedIdentities><IMSPublicIdentity>sip:bob@"),
    ("ue-reachable", "BOB 25", "<UEIPReachabilityMME>"),
];

#[tokio::test]
async fn every_example_gives_the_pnr_that_it_promises() {
    for file in fs::read_dir("soap/examples").unwrap().map(|entry| entry.unwrap().path()) {
        assert!(EXAMPLES.iter().any(|(name, ..)| file.file_stem().unwrap() == *name), "{file:?} is not tested");
    }
    let hss = Hss::sample().await;
    for (name, subscription, part) in EXAMPLES {
        let line = format!("replay soap/examples/{name}.xml --json --wait 100ms --subscribe {subscription}");
        let pnrs = pnrs(&run(&hss, &line).await.ok());
        assert_eq!(pnrs.len(), 1, "{name}: {pnrs:?}");
        assert_has(&pnrs[0], part);
    }
    for id in ["alice", "bob", "conferencing"] {
        assert!(subscriptions(&hss, id).await.is_empty(), "{id}");
    }
}

#[tokio::test]
async fn a_folder_is_posted_in_order_and_a_fault_fails_the_run() {
    let hss = Hss::sample().await;
    let notify = fs::read_to_string(SCSCF_CHANGED).unwrap();
    fs::create_dir(hss.path("case")).unwrap();
    let folder = hss.path("case").display().to_string();
    assert_has(run(&hss, &format!("replay {folder}")).await.failure(), "holds no *.xml file");
    hss.write("case/10.XML", &notify);
    hss.write("case/2.xml", notify.replace("\"modify\"", "\"rename\""));
    hss.write("case/README.txt", "not a request");
    let ran = run(&hss, &format!("replay {folder} --rate 50")).await;
    let lines: Vec<&str> = ran.stdout.lines().map(|line| line.strip_prefix(&folder).unwrap()).collect();
    assert!(lines[0].starts_with("/2.xml: 400 Bad Request: ") && lines[0].contains("rename"), "{lines:?}");
    assert_eq!(lines[1..], ["/10.XML: 200 OK"]);
    assert_has(ran.failure(), "1 of 2 requests failed");
    let missing = run(&hss, &format!("replay {SCSCF_CHANGED} missing.xml")).await;
    assert_eq!(missing.stdout, "");
    assert_has(missing.failure(), "cannot read missing.xml");
    assert_has(
        run(&hss, &format!("replay {SCSCF_CHANGED} --recorded-timing")).await.failure(),
        "not named by its time",
    );
    assert_eq!(Ran::of(&mut hss.command(&["replay", "-"]), &notify).await.ok(), "-: 200 OK\n");
}

#[tokio::test]
async fn pnrs_are_compared_with_an_expected_file() {
    let hss = Hss::sample().await;
    let file = hss.path("expected.xml").display().to_string();
    let (one, other) = (SCSCF_CHANGED, "soap/examples/registration-changed.xml");
    let replay = async |files: &[&str], flag: &str| {
        let subscriptions = "--subscribe ALICE 11 --subscribe ALICE 12 --subscribe tel:+15550100001 12";
        run(&hss, &format!("replay {} {subscriptions} {flag} {file}", files.join(" "))).await
    };
    replay(&[one, other], "--write-expected").await.ok();
    assert_has(replay(&[one, other], "--expect").await.stderr, "as expected (3)");
    assert_has(replay(&[other, one], "--expect").await.failure(), "3 expected, 3 received");
    assert_has(replay(&[one, other, other], "--expect").await.failure(), "3 expected, 4 received");
    assert_has(replay(&[one], "--expect").await.failure(), "\n-      <IMSUserState>0</IMSUserState>\n");
    // As a shell's *.xml would name it.
    replay(&[one, &file, other], "--expect").await.ok();
    // The first two come of one request, so either may be first.
    let written = fs::read_to_string(&file).unwrap();
    let swapped =
        written.replacen("tel:+15550100001", "SIP:alice@IMS.example.org", 1).replacen(ALICE, "tel:+15550100001", 1);
    hss.write("expected.xml", utf16(&swapped.replace('\n', "\r\n").replace("  ", "\t"), u16::to_be_bytes));
    replay(&[one, other], "--expect").await.ok();
    hss.write("expected.xml", written.replace("scscf2", "scscf3"));
    let difference = replay(&[one, other], "--expect").await.failure();
    assert_has(difference, "-      <SCSCFName>sip:scscf3.ims.example.org</SCSCFName>\n+      <SCSCFName>sip:scscf2.");
    assert!(subscriptions(&hss, "alice").await.is_empty());
}

#[tokio::test]
async fn a_run_that_stops_early_leaves_no_subscription() {
    let hss = Hss::sample().await;
    let line = format!("replay {SCSCF_CHANGED} --subscribe ALICE 12");
    assert_has(
        run(&hss, &format!("{line} --url http://{}/", fresh_address())).await.failure(),
        "Is the front end running?",
    );
    assert_has(run(&hss, &format!("{line} --subscribe BOB 17")).await.failure(), "5104");
    assert!(subscriptions(&hss, "alice").await.is_empty());
}

#[tokio::test]
async fn the_configured_token_goes_to_the_configured_front_end_alone() {
    let hss = Hss::new().with("ud.token", "\"sesame\"").started().await;
    run(&hss, &format!("replay {SCSCF_CHANGED}")).await.ok();
    let other = hss.beside("other").with("ud.token", "\"sesame\"").started().await;
    let elsewhere = format!("replay {SCSCF_CHANGED} --url {}", other.notify);
    assert_has(run(&hss, &elsewhere).await.failure(), "401 Unauthorized: the token is missing or wrong");
    run(&hss, &format!("{elsewhere} --token-file {}", hss.write("token", "sesame\n"))).await.ok();
}

#[tokio::test]
async fn a_recording_gives_the_same_pnrs_on_another_hss() {
    let mut recording = Hss::new();
    let folder = recording.path("recorded").display().to_string();
    recording.set("ud.record-dir", format!("{folder:?}"));
    recording.start().await;
    let (mut as1, mut live) = (recording.connect("as1").await, Vec::new());
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    for name in ["sip:scscf5.ims.example.org", "sip:scscf6.ims.example.org"] {
        let ldif = format!(
            "dn: {}\nchangetype: modify\nreplace: hssScscfName\nhssScscfName: {name}\n",
            subscriber_dn("alice")
        );
        recording.ldapmodify(&ldif).await.ok();
        live.push(as1.push().await.data().to_owned());
    }
    let fresh = Hss::sample().await;
    let line = format!("replay {folder} --recorded-timing --speed 4 --subscribe ALICE 12 --json");
    assert_eq!(pnrs(&run(&fresh, &line).await.ok()), live);
}

#[tokio::test]
async fn a_request_without_a_pnr_is_explained() {
    let hss = Hss::sample().await;
    let notify = fs::read_to_string(SCSCF_CHANGED).unwrap();
    let expected = hss.path("expected.xml").display().to_string();
    for (request, subscription, reason) in [
        (notify.replace("=alice", "=zoë"), "ALICE 12", "unknown subscriber \"zoë\""),
        (notify.replace("ou=subscribers", "ou=people"), "ALICE 12", "unknown subscriber"),
        (notify.replace("hssScscfName", "hssScscf"), "ALICE 12", "unknown attribute hssScscf"),
        (notify.clone(), "BOB 12", "nobody subscribed"),
        (notify.clone(), "ALICE 11", "no change"),
    ] {
        let file = hss.write("request.xml", request);
        let ran =
            run(&hss, &format!("replay {file} --wait 0 --subscribe {subscription} --write-expected {expected}")).await;
        assert_has(&ran.stderr, &format!("no PNR: {reason}"));
        assert_has(&ran.stderr, "will expect none");
    }
    assert!(!run(&hss, &format!("replay {SCSCF_CHANGED} --subscribe ALICE 12")).await.stderr.contains("no PNR"));
    assert_has(run(&hss, "replay /dev/zero").await.failure(), "larger than");
}

#[tokio::test]
async fn a_recording_with_repeats_always_gives_each_change_once_and_is_not_recorded_again() {
    let mut hss = Hss::new();
    let recorded = hss.path("recorded");
    hss.set("ud.record-dir", format!("{recorded:?}"));
    hss.start().await;
    fs::create_dir(hss.path("case")).unwrap();
    // The directory holds scscf1.
    for (number, scscf) in [2, 2, 1, 1, 2, 1, 1, 3].into_iter().enumerate() {
        let notify = fs::read_to_string(SCSCF_CHANGED).unwrap().replace("scscf1", "former");
        let notify = notify.replace("scscf2", &format!("scscf{scscf}"));
        hss.write(&format!("case/20261221T101500.00{number}000Z-00000{number}.xml"), notify);
    }
    let line = format!(
        "replay {} --recorded-timing --speed 10 --subscribe ALICE 12 --json --wait 50ms",
        hss.path("case").display()
    );
    for _ in 0..5 {
        let pnrs = pnrs(&run(&hss, &line).await.ok());
        let sent: String = pnrs.iter().map(|pnr| &pnr.split_once("sip:scscf").unwrap().1[..1]).collect();
        assert_eq!(sent, "21213");
    }
    hss.cli(&["check"]).await.ok();
    for file in fs::read_dir(recorded).unwrap() {
        let text = fs::read_to_string(file.unwrap().path()).unwrap();
        assert!(!text.contains("former") && text.contains("=alice"), "{text}");
    }
}
