//! A PNR is sent once when nothing fails, and until it is answered when something does.

use std::time::Duration;

use futures_util::TryStreamExt;
use futures_util::future::join_all;
use hss_fe::internals::config::{Account, Config};
use hss_fe::internals::diameter::ResultCode;
use hss_fe::internals::repository::{ErrorKind, Subscription};
use hss_fe::internals::sh;
use rustix::process::Signal;
use tokio::time::Instant;

use super::rig::*;
use crate::harness::*;

const CHANGES: u16 = 40;

async fn running(users: usize) -> Hss {
    let hss = Hss::sample().await;
    provision(&hss, users).await;
    hss
}

/// Takes PNRs up to the one with `last`. They may merge, but neither repeat nor go back.
async fn learns_in_order(server: &mut AppServer, last: u16, number_in: impl Fn(&Reply) -> u16) {
    let mut known = 0;
    while known < last {
        let next = number_in(&server.push().await);
        assert!(next > known, "{next} came after {known}");
        known = next;
    }
    server.stays_quiet().await;
}

fn scscf_of(reply: &Reply) -> u16 {
    reply.texts("SCSCFName")[0].trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap()
}

#[tokio::test]
async fn each_of_many_quick_updates_gets_one_pnr() {
    let hss = running(1).await;
    // It takes some of the Notify requests, and must find nothing to add.
    let other = hss.beside("other").started().await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    subscribe_to_data(&other.connect("as2").await, 0).await;
    let writing = async {
        for sequence in 1..=CHANGES {
            assert_eq!(count(&as1, 0, sequence).await, OK);
        }
    };
    let hearing = async {
        for sequence in 1..=CHANGES {
            assert_eq!(sequence_of(&as2.push().await), sequence);
        }
    };
    tokio::join!(writing, hearing);
    as2.stays_quiet().await;
    nothing_is_pending(&hss).await;
}

#[tokio::test]
async fn a_change_during_the_last_pnr_gets_one_pnr_from_any_source() {
    let hss = running(1).await;
    let other = hss.beside("other").started().await;
    let (writers, mut as2) = ([hss.connect("as1").await, other.connect("as1").await], other.connect("as2").await);
    subscribe_to_data(&as2, 0).await;
    let (dn, mut unanswered) = (data_dn(&outside(&hss), "user0").await, None::<Reply>);
    for sequence in 1..=CHANGES {
        match writers.get(usize::from(sequence % 3)) {
            Some(writer) => assert_eq!(count(writer, 0, sequence).await, OK),
            None => {
                let ldif = format!(
                    "dn: {dn}\nchangetype: modify\nreplace: hssSequenceNumber\nhssSequenceNumber: {sequence}\n"
                );
                hss.ldapmodify(&ldif).await.ok();
            }
        }
        if let Some(pnr) = unanswered {
            as2.client.answer(sh::client::acknowledge(&pnr.0, &as2.origin, ResultCode::SUCCESS)).await;
        }
        let pnr = as2.push_answered((sequence == CHANGES).then_some(ResultCode::SUCCESS)).await;
        assert_eq!(sequence_of(&pnr), sequence);
        unanswered = Some(pnr);
    }
    as2.stays_quiet().await;
}

#[tokio::test]
async fn a_burst_through_another_front_end_or_by_ldap_ends_on_the_final_value() {
    let hss = running(1).await;
    let other = hss.beside("other").started().await;
    let (as1, mut as2) = (hss.connect("as1").await, other.connect("as2").await);
    subscribe_to_data(&as2, 0).await;
    subscribe_to_scscf(&as2, 0).await;
    let writing = async {
        for sequence in 1..=CHANGES {
            assert_eq!(count(&as1, 0, sequence).await, OK);
        }
    };
    tokio::join!(writing, learns_in_order(&mut as2, CHANGES, sequence_of));
    let ldif: String = (1..=CHANGES).map(|id| move_to("user0", id)).collect();
    tokio::join!(hss.ldapmodify(&ldif), learns_in_order(&mut as2, CHANGES, scscf_of)).0.ok();
}

#[tokio::test]
async fn a_refused_pnr_is_retried_after_ever_longer_pauses() {
    let hss = running(1).await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    subscribe_to_data(&as2, 0).await;
    let started = Instant::now();
    assert_eq!(count(&as1, 0, 1).await, OK);
    for least in [0, 500, 1500] {
        assert_eq!(sequence_of(&as2.push_answered(Some(ResultCode::TOO_BUSY)).await), 1);
        assert!(started.elapsed() >= Duration::from_millis(least));
    }
    assert_eq!(sequence_of(&as2.push().await), 1);
    assert!(started.elapsed() >= Duration::from_millis(3500));
    nothing_is_pending(&hss).await;
    as2.stays_quiet().await;
}

#[tokio::test]
async fn an_unanswered_pnr_is_retried_also_after_a_restart_and_by_another_front_end() {
    let hss = running(1).await;
    let mut other = hss.beside("other").started().await;
    let mut as2 = other.connect("as2").await;
    subscribe_to_data(&as2, 0).await;
    assert_eq!(count(&other.connect("as1").await, 0, 1).await, OK);
    for _ in 0..2 {
        assert_eq!(sequence_of(&as2.push_answered(None).await), 1);
    }
    other.stop(Signal::KILL).await;
    other.start().await;
    as2 = other.connect("as2").await;
    assert_eq!(sequence_of(&as2.push_answered(None).await), 1);
    other.stop(Signal::KILL).await;
    as2 = hss.connect("as2").await;
    assert_eq!(sequence_of(&as2.push().await), 1);
    nothing_is_pending(&hss).await;
    as2.stays_quiet().await;
}

#[tokio::test]
async fn an_absent_server_gets_only_the_final_values() {
    // More than one sweep finds.
    const USERS: usize = 70;
    let hss = Hss::new().with("sh.deadline", "'30s'").started().await;
    provision(&hss, USERS).await;
    let (as1, as2) = (hss.connect("as1").await, hss.connect("as2").await);
    for number in 0..USERS {
        subscribe_to_data(&as2, number).await;
    }
    as2.client.close().await;
    for (sequence, number) in (1..=2).flat_map(|sequence| (0..USERS).map(move |number| (sequence, number))) {
        assert_eq!(count(&as1, number, sequence).await, OK);
    }
    let (mut as2, mut told) = (hss.connect("as2").await, std::collections::HashSet::new());
    for _ in 0..USERS {
        let pnr = as2.push().await;
        assert_eq!(sequence_of(&pnr), 2);
        assert!(told.insert(sh::client::user_identity(&pnr.0).unwrap().to_string()));
    }
    as2.stays_quiet().await;
}

#[tokio::test]
async fn a_servers_own_update_withdraws_what_was_queued_for_it_and_frees_the_claim() {
    let hss = running(1).await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    subscribe_to_data(&as2, 0).await;
    assert_eq!(count(&as1, 0, 1).await, OK);
    let first = as2.push_answered(None).await;
    assert_eq!((count(&as1, 0, 2).await, count(&as2, 0, 3).await), (OK, OK));
    as2.client.answer(sh::client::acknowledge(&first.0, &as2.origin, ResultCode::SUCCESS)).await;
    as2.stays_quiet().await;
    let claimed = async || hss.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(hssClaim=*)").await;
    eventually("the claim is released", async || claimed().await.is_empty()).await;
}

#[tokio::test]
async fn a_queued_change_is_not_sent_once_the_server_knows_a_later_one() {
    let hss = Hss::sample().await;
    let other = hss.beside("hss2").started().await;
    let (as1, mut as2) = (hss.connect("as1").await, hss.connect("as2").await);
    assert_eq!(as2.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<sent/>")).await, OK);
    let held = as2.push_answered(None).await;
    assert_eq!(as1.store(ALICE, MMTEL, 5, Some("<queued/>")).await, OK);
    let elsewhere = other.connect("as2").await;
    assert_eq!(elsewhere.store(ALICE, MMTEL, 6, Some("<own/>")).await, OK);
    elsewhere.client.close().await;
    assert_eq!(as1.store(ALICE, MMTEL, 7, Some("<last/>")).await, OK);
    as2.client.answer(sh::client::acknowledge(&held.0, &as2.origin, ResultCode::SUCCESS)).await;
    assert_eq!(as2.push().await.texts("SequenceNumber"), ["7"]);
}

#[tokio::test]
async fn a_group_of_saves_is_stored_whole_or_after_one_lost_race_not_at_all() {
    const USERS: usize = 5;
    let hss = running(USERS).await;
    let as1 = hss.connect("as1").await;
    for number in 0..USERS {
        subscribe_to_scscf(&as1, number).await;
    }
    // Its own reconciliations would race with these writes.
    hss.signal(Signal::STOP);
    let store = Config::load(Some(&hss.config())).unwrap().store(Account::FrontEnd, None).unwrap();
    let read = async || {
        let mut all: Vec<Subscription> = store.all_subscriptions(None).await.unwrap().try_collect().await.unwrap();
        all.sort_by_key(|each| each.subscriber.clone());
        all
    };
    let save = async |mut all: Vec<Subscription>, flag: bool| {
        all.iter_mut().for_each(|each| each.sent_unverified = flag);
        let outcomes = join_all(all.iter().map(|each| store.save_in_group(each, soon()))).await;
        outcomes.into_iter().map(|outcome| outcome.err().map(|error| error.kind)).collect::<Vec<_>>()
    };
    let flags = async || read().await.iter().map(|each| each.sent_unverified).collect::<Vec<_>>();
    assert_eq!(save(read().await, true).await, [None; USERS]);
    let (stale, mut raced) = (read().await, read().await.remove(3));
    raced.removed_with = Some(1);
    store.save(&raced, soon()).await.unwrap();
    assert_eq!(save(stale, false).await, [Some(ErrorKind::Conflict); USERS]);
    assert_eq!(flags().await, [true; USERS]);
}
