//! `sh watch`.

use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Child;
use tokio::time::{sleep, timeout};

use super::*;
use crate::harness::*;

/// A running watch that has subscribed.
async fn watching(hss: &Hss, arguments: &str) -> Child {
    let mut command = hss.command(&words(&format!("sh watch {arguments}")));
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut stderr, mut line) = (BufReader::new(child.stderr.as_mut().unwrap()), String::new());
    timeout(PATIENCE, stderr.read_line(&mut line)).await.unwrap().unwrap();
    assert_has(line, "Watching as");
    child
}

async fn ended(watch: Child) -> Ran {
    let output = timeout(PATIENCE, watch.wait_with_output()).await.unwrap().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { succeeded: output.status.success(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

#[tokio::test]
async fn two_watches_hear_an_update_without_naming_servers() {
    let hss = Hss::sample().await;
    let first = watching(&hss, "ALICE 0 --service MMTEL-Services --count 1").await;
    let second = watching(&hss, "ALICE 0,12 --service MMTEL-Services --one-time --json").await;
    run(&hss, "sh update ALICE 0 --service MMTEL-Services --data <new/>").await.ok();
    let printed = ended(first).await.ok();
    assert!(printed.starts_with(&format!("PNR for {ALICE}\n<Sh-Data>\n")) && printed.contains("<new/>"), "{printed}");
    assert_has(&pnrs(&ended(second).await.ok())[0], "<SequenceNumber>4<");
    assert!(subscriptions(&hss, "alice").await.is_empty());
}

#[tokio::test]
async fn it_unsubscribes_however_it_ends() {
    let hss = Hss::sample().await;
    for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
        let watch = watching(&hss, "ALICE 11,12").await;
        assert_eq!(subscriptions(&hss, "alice").await.len(), 2);
        kill_process(Pid::from_raw(watch.id().unwrap() as i32).unwrap(), signal).unwrap();
        assert_eq!(ended(watch).await.ok(), "");
        assert!(subscriptions(&hss, "alice").await.is_empty());
    }
    assert_has(run(&hss, "sh watch ALICE 12 --timeout 50ms --count 2").await.failure(), "0 of 2 notifications");
    assert_has(run(&hss, "sh watch ALICE 12 --timeout 0.05 --send-data").await.ok(), "sip:scscf1.");
    // The data of one of its two subscriptions goes away.
    let watch = watching(&hss, "ALICE 0,12 --service MMTEL-Services --count 1").await;
    run(&hss, "sh update ALICE 0 --service MMTEL-Services --remove").await.ok();
    ended(watch).await.ok();
    assert!(subscriptions(&hss, "alice").await.is_empty());
    run(&hss, "sh watch ALICE 12 --timeout 0 --keep").await.ok();
    assert!(subscriptions(&hss, "alice").await[0]["expires"].is_null());
}

#[tokio::test]
async fn it_renews_its_subscription_and_a_killed_one_leaves_none_for_long() {
    let hss = Hss::new().with("sh.max-subscription-time", "\"4s\"").started().await;
    let mut watch = watching(&hss, "ALICE 12").await;
    sleep(Duration::from_secs(4)).await;
    eventually("it is still subscribed", async || subscriptions(&hss, "alice").await.len() == 1).await;
    watch.kill().await.unwrap();
    eventually("the subscription expires", async || subscriptions(&hss, "alice").await.is_empty()).await;
}

#[tokio::test]
async fn it_fails_when_the_hss_goes_away() {
    let mut hss = Hss::sample().await;
    let watch = watching(&hss, "ALICE 12").await;
    hss.stop(Signal::TERM).await;
    let said = ended(watch).await.failure();
    assert_has(&said, "link has closed");
    assert_has(&said, "for at most 5m");
}

#[tokio::test]
async fn it_leaves_the_pnrs_of_other_subscriptions_to_the_server_that_made_them() {
    let hss = Hss::sample().await;
    let mut as3 = hss.connect("as3").await;
    assert_eq!(as3.subscribe(ALICE, 12, &[]).await.code(), OK);
    assert_eq!(as3.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.store(ALICE, "other", 0, Some("<a/>")).await, OK);
    let host = host("as3");
    let other_user = watching(&hss, &format!("BOB 12 --origin-host {host}")).await;
    let other_data = watching(&hss, &format!("ALICE 0 --service other --count 1 --json --origin-host {host}")).await;

    hss.move_alice("sip:new").await;
    assert_eq!(as3.push().await.texts("SCSCFName"), ["sip:new"]);
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<theirs/>")).await, OK);
    assert_has(as3.push().await.data(), "<theirs/>");
    assert_eq!(as1.store(ALICE, "other", 1, Some("<ours/>")).await, OK);
    assert_has(&pnrs(&ended(other_data).await.ok())[0], "<ours/>");
    kill_process(Pid::from_raw(other_user.id().unwrap() as i32).unwrap(), Signal::INT).unwrap();
    assert_eq!(ended(other_user).await.ok(), "");
}
