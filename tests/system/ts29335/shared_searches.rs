//! Pulls that share a search (§6.2) are answered as they would be alone.

use std::fs;

use futures_util::future::join_all;
use hss_fe::internals::openldap::standalone::Installation;
use rustix::process::Signal;
use tokio::process::Command;

use super::ldap_tap::*;
use crate::ts29328::fixture::*;

type Pull = (&'static str, u32, Vec<Avp>);

async fn answer(server: &AppServer, (user, reference, keys): &Pull) -> (u32, String, [Option<String>; 2]) {
    let reply = server.pull(user, *reference, keys).await;
    (reply.code(), reply.data().to_owned(), wildcards(&reply).map(|wildcard| wildcard.map(str::to_owned)))
}

/// Each pull is sent alone, then in bursts of them all.
async fn assert_bursts_change_no_answer(server: &AppServer, pulls: &[Pull]) {
    let mut cases = Vec::new();
    for pull in pulls {
        cases.push((pull, answer(server, pull).await));
    }
    assert!(cases.iter().filter(|(_, (code, data, _))| *code == OK && !data.is_empty()).count() > pulls.len() / 4);
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..10 {
        random.shuffle(&mut cases);
        join_all(cases.iter().map(async |(pull, alone)| assert_eq!(answer(server, pull).await, *alone, "{pull:?}")))
            .await;
    }
}

fn was_shared(tap: &Tap) -> bool {
    tap.sessions().concat().iter().any(|search| search.mentions(ALICE) && search.mentions(BOB))
}

#[tokio::test]
async fn each_pull_of_a_burst_gets_its_own_data() {
    let hss = populate(Hss::new()).await;
    let tap = Tap::before(hss.ldap).await;
    let front_end = hss.beside("hss2").with("ud.ldap", tap.url()).with("sh.deadline", r#""30s""#).started().await;
    let as1 = front_end.connect("as1").await;
    for (user, data) in [(ALICE, "<a/>"), (ALICE_WORK, "<w/>"), (BOB, "<b/>"), (CAROL_ODD, "<c/>"), (ROOM, "<r/>")] {
        assert_eq!(as1.store(user, "other", 0, Some(data)).await, OK);
    }
    let users =
        [ALICE, ALICE_TEL, ALICE_WORK, BOB, BOB_NUMBER, CAROL, CAROL_TEL, CAROL_ODD, PSI, ROOM, EXTENSION, NOBODY];
    let keys = [
        (0, vec![service(MMTEL)]),
        (0, vec![service("other")]),
        (10, vec![]),
        (11, vec![]),
        (12, vec![]),
        (13, vec![server_name("as1")]),
        (17, vec![]),
        (32, vec![]),
    ];
    let pulls = users.iter().flat_map(|user| keys.clone().map(|(reference, keys)| (*user, reference, keys)));
    assert_bursts_change_no_answer(&as1, &pulls.collect::<Vec<_>>()).await;
    assert!(was_shared(&tap));
}

#[tokio::test]
async fn a_size_limit_that_no_pull_reaches_alone_fails_none() {
    let mut hss = Hss::sample().await;
    let slapd = Installation::find(None).unwrap().slapd;
    hss.stop(Signal::TERM).await;
    let usual = fs::read_to_string(hss.path("data/slapd.conf")).unwrap();
    assert!(usual.contains("size=unlimited"));
    let file = hss.write("limited.conf", usual.replace("size=unlimited", "size=2"));
    let arguments = ["-d", "0", "-f", &file, "-h", &format!("ldap://{}", hss.ldap)];
    let _slapd = Command::new(slapd).args(arguments).kill_on_drop(true).spawn().unwrap();
    let tap = Tap::before(hss.ldap).await;
    let front_end = hss.beside("hss2").with("ud.ldap", tap.url()).with("sh.deadline", r#""30s""#).started().await;

    let pulls: Vec<Pull> = [ALICE, BOB].repeat(10).into_iter().map(|user| (user, 0, vec![service(MMTEL)])).collect();
    assert_bursts_change_no_answer(&front_end.connect("as1").await, &pulls).await;
    assert!(was_shared(&tap));
}
