//! What a PUR is told when its commit goes wrong, and slapd under many transactions.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::join_all;
use hss_fe::internals::ldap::{Edit, Update};
use hss_fe::internals::repository::{Commit, ErrorKind, Services, WriteToken};
use rustix::process::Signal;
use tokio::time::Instant;

use super::rig::*;
use crate::harness::*;

const UNABLE_TO_COMPLY: u32 = 5012;

/// The first commit of value 1 meets `verdict`, on its way there or back. Then the PUR must succeed, once.
async fn settles(lost: Flow, verdict: Verdict) {
    let hss = Hss::sample().await;
    provision(&hss, 1).await;
    let is_armed = Arc::new(AtomicBool::new(true));
    let trap = is_armed.clone();
    let editor = move || {
        let (trap, mut has_value, mut has_sprung) = (trap.clone(), false, false);
        move |flow, bytes: &mut Vec<u8>| {
            has_value |= flow == Flow::ToServer && contains(bytes, value(1));
            has_sprung |= has_value && contains(bytes, END_TRANSACTION) && trap.swap(false, Relaxed);
            if has_sprung && flow == lost { verdict } else { Verdict::Pass }
        }
    };
    let proxy = Proxy::editing(hss.ldap, editor).await;
    let other = hss.beside("other").with("ud.ldap", urls(&[proxy.address], "ldap")).with("sh.deadline", "'6s'");
    let other = other.started().await;
    let (as1, mut as2) = (other.connect("as1").await, other.connect("as2").await);
    subscribe_to_data(&as2, 0).await;
    let version = async || outside(&hss).directory.entry(&subscriber_dn("user0"), soon()).await.unwrap().unwrap();
    let before: u64 = version().await.parsed("hssVersion").unwrap();
    assert_eq!(count(&as1, 0, 1).await, OK);
    assert!(!is_armed.load(Relaxed));
    assert_eq!((pulled(&as1, 0).await, version().await.parsed("hssVersion")), (1, Some(before + 1)));
    assert_eq!(sequence_of(&as2.push().await), 1);
    as2.stays_quiet().await;
}

#[tokio::test]
async fn a_commit_whose_link_closes_before_the_answer_is_read_back() {
    settles(Flow::ToClient, Verdict::Close).await;
}

#[tokio::test]
async fn a_commit_whose_answer_vanishes_is_read_back() {
    settles(Flow::ToClient, Verdict::Swallow).await;
}

#[tokio::test]
async fn a_commit_that_never_arrived_is_made_again() {
    settles(Flow::ToServer, Verdict::Swallow).await;
}

#[tokio::test]
async fn a_pur_that_has_missed_a_new_subscription_starts_again() {
    let hss = Hss::sample().await;
    provision(&hss, 1).await;
    let (store, as1) = (outside(&hss), hss.connect("as1").await);
    let before = store.read("user0", Services::All, soon()).await.unwrap().unwrap();
    let mut after = before.subscriber.clone();
    after.public_identities[0].repository_data[0].sequence = 1;
    subscribe_to_data(&as1, 0).await;
    let token = WriteToken { request: "token".to_owned(), details: String::new(), seconds: 0 };
    let outcome = store.commit(Commit::new(&before, Some((&after, &token)), Vec::new()), soon()).await;
    assert_eq!(outcome.unwrap_err().kind, ErrorKind::Conflict);
}

#[tokio::test]
async fn a_transaction_whose_start_is_late_is_still_ended() {
    let hss = Hss::sample().await;
    provision(&hss, 1).await;
    let (slapd, ends) = (hss.slapd_pid(), Arc::new(AtomicUsize::new(0)));
    let counted = ends.clone();
    let editor = move || {
        let ends = counted.clone();
        move |flow, bytes: &mut Vec<u8>| {
            if flow == Flow::ToServer && contains(bytes, START_TRANSACTION) {
                send_signal(slapd, Signal::STOP);
            }
            ends.fetch_add(usize::from(flow == Flow::ToServer && contains(bytes, END_TRANSACTION)), Relaxed);
            Verdict::Pass
        }
    };
    let proxy = Proxy::editing(hss.ldap, editor).await;
    let store = outside(&hss.beside("tools").with("ud.ldap", urls(&[proxy.address], "ldap")));
    store.directory.connect().await.unwrap();
    let edits = vec![Edit::replace("hssScscfName", [scscf(1)])];
    let update = Update::Modify { dn: subscriber_dn("user0"), edits, assertion: None };
    assert!(store.directory.write(vec![update], Instant::now() + Duration::from_secs(1)).await.is_err());
    send_signal(slapd, Signal::CONT);
    eventually("the transaction is ended", async || ends.load(Relaxed) == 1).await;
    store.directory.finish_writes().await;
    assert_eq!(hss.connect("as1").await.pull(&user(0), 12, &[]).await.texts("SCSCFName"), [scscf(0)]);
    assert_eq!(hss.slapd_pid(), slapd);
}

#[tokio::test]
async fn a_full_map_is_an_error_answer_that_loses_nothing() {
    let mut hss = Hss::new().with("standalone.max-size-bytes", 4 << 20).started().await;
    provision(&hss, 1).await;
    let (as1, as2) = (hss.connect("as1").await, hss.connect("as2").await);
    subscribe_to_data(&as2, 0).await;
    as2.client.close().await;
    assert_eq!(count(&as1, 0, 1).await, OK);
    let (large, mut stored) = (value("x".repeat(100_000)), 0);
    let refusal = loop {
        match as1.store(&user(0), &format!("large{stored}"), 0, Some(&large)).await {
            OK => stored += 1,
            code => break code,
        }
    };
    assert!(refusal == UNABLE_TO_COMPLY && stored > 0, "{refusal} after {stored}");
    logs(&hss, "map is full").await;
    let holds_just_those = async |server: &AppServer| {
        for number in 0..=stored {
            let uda = server.pull(&user(0), 0, &[service(&format!("large{number}"))]).await;
            assert_eq!((uda.code(), uda.data().contains(&large)), (OK, number < stored));
        }
    };
    holds_just_those(&as1).await;
    assert!(hss.stop(Signal::TERM).await.success());
    hss.set("standalone.max-size-bytes", 64 << 20);
    hss.start().await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    holds_just_those(&as1).await;
    assert_eq!(sequence_of(&as2.push().await), 1);
    assert_eq!(as1.store(&user(0), &format!("large{stored}"), 0, Some(&large)).await, OK);
}

#[tokio::test]
async fn a_notice_of_disconnection_ends_the_link() {
    const NOTICE: &[u8] = b"\x30\x24\x02\x01\x00\x78\x1f\x0a\x01\x34\x04\x00\x04\x00\x8a\x161.3.6.1.4.1.1466.20036";
    let hss = Hss::sample().await;
    let is_armed = Arc::new(AtomicBool::new(true));
    // The notice takes the place of the first answer that holds alice's S-CSCF. RFC 4511 §4.4.1 then ends the link.
    let editor = move || {
        let is_armed = is_armed.clone();
        move |_, bytes: &mut Vec<u8>| {
            if !(contains(bytes, "sip:scscf1") && is_armed.swap(false, Relaxed)) {
                return Verdict::Pass;
            }
            *bytes = NOTICE.to_vec();
            Verdict::PassAndClose
        }
    };
    let proxy = Proxy::editing(hss.ldap, editor).await;
    let other = hss.beside("other").with("ud.ldap", urls(&[proxy.address], "ldap")).started().await;
    let uda = other.connect("as1").await.pull(ALICE, 12, &[]).await;
    assert_eq!(uda.texts("SCSCFName"), ["sip:scscf1.ims.example.org"]);
    logs(&other, "Notice of Disconnection").await;
}

async fn survives_concurrent_updates(threads: u32) {
    const USERS: usize = 32;
    let hss = Hss::new().with("standalone.slapd-threads", threads).with("sh.deadline", "'30s'").started().await;
    provision(&hss, USERS).await;
    let (slapd, as1, left) =
        (hss.slapd_pid(), hss.connect("as1").await, AtomicUsize::new(setting("FAULTS_PURS", 1000)));
    let writer = async |number| {
        let mut sequence = 0;
        while left.try_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok() {
            sequence += 1;
            assert_eq!(count(&as1, number, sequence).await, OK);
        }
        let uda = as1.pull(&user(number), 0, &[service(SERVICE)]).await;
        assert_eq!(uda.texts("ServiceData"), [value(sequence)]);
    };
    join_all((0..USERS).map(writer)).await;
    assert_eq!(hss.slapd_pid(), slapd);
    assert!(!hss.log().contains("slapd has ended"));
}

#[tokio::test]
async fn slapd_survives_concurrent_updates_with_3_threads() {
    survives_concurrent_updates(3).await;
}

#[tokio::test]
async fn slapd_survives_concurrent_updates_with_16_threads() {
    survives_concurrent_updates(16).await;
}
