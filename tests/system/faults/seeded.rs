//! The fault test, and the proof that it can fail.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::history::{Answer, Violation};
use super::nemesis::{Fault, Site, schedule};
use super::rig::*;
use super::workload::Workload;
use crate::harness::*;

const USERS: usize = 12;
/// Between two faults, so that each meets work in flight.
const UPDATES_BETWEEN: usize = 20;

#[tokio::test]
async fn nothing_is_lost() {
    suffer_faults(Model::BuiltIn).await;
}

#[tokio::test]
async fn the_carriers_tree_loses_nothing() {
    suffer_faults(Model::Carrier).await;
}

async fn suffer_faults(model: Model) {
    let (seed, least_faults) = (setting("FAULTS_SEED", 1), setting("FAULTS_COUNT", Fault::ALL.len()));
    let between = setting("FAULTS_UPDATES", 0_usize).div_ceil(least_faults.max(1)).max(UPDATES_BETWEEN);
    let (cluster, started) = (Cluster::single_on(model, USERS).await, Instant::now());
    let (slapd, mut sites, mut crashes) = (&cluster.writers[0], Site::pair(&cluster).await, 0);
    let addresses = [0, 1].map(|index| sites[index].diameter.address);
    let mut workload = Workload::start_on(model, seed, USERS, addresses, provisioning(&cluster.tools)).await;
    let run = async {
        for (number, (fault, site, lasting)) in schedule(seed).take(least_faults).enumerate() {
            let before = workload.acknowledged();
            println!(
                "{:.1?}: {before} updates; fault {}: {fault:?} at {site} for {lasting:?}",
                started.elapsed(),
                number + 1
            );
            sites[site].suffer(fault, slapd, lasting).await;
            workload.goes_on_for(between).await;
        }
        workload.finish().await
    };
    // A client that dies in the middle of a transaction can take slapd with it.
    let supervising = async {
        loop {
            crashes += usize::from(slapd.revive());
            sleep(Duration::from_millis(100)).await;
        }
    };
    let violations = tokio::select! { violations = run => violations, never = supervising => never };
    let history = workload.history();
    let [acknowledged, refused, unknown] =
        [Answer::Acknowledged, Answer::Refused, Answer::Unknown].map(|answer| history.count(answer));
    println!(
        "seed {seed}, {:.0?}: {least_faults} faults, {crashes} crashes of slapd; PURs: {acknowledged} acknowledged, \
         {refused} refused, {unknown} unknown; {} outside writes; {} PNRs; {} violations",
        started.elapsed(),
        history.writes.iter().filter(|write| write.server.is_none()).count(),
        history.pushes.len(),
        violations.len(),
    );
    assert_eq!(violations, []);
    assert!(history.pushes.len() > USERS);
}

/// Turns the RFC 4528 control into an unknown one that is not critical, which slapd ignores.
fn strip_assertions(_: Flow, bytes: &mut Vec<u8>) -> Verdict {
    const ASSERTION: &[u8] = b"1.3.6.1.1.12\x01\x01\xff";
    if let Some(start) = bytes.windows(ASSERTION.len()).position(|window| window == ASSERTION) {
        bytes.splice(start..start + ASSERTION.len(), *b"1.3.6.1.1.99\x01\x01\x00");
    }
    Verdict::Pass
}

#[tokio::test]
async fn without_assertions_the_checker_finds_two_winners_and_lost_updates() {
    let cluster = Cluster::single(1).await;
    let proxy = Proxy::editing(cluster.tools.ldap, || strip_assertions).await;
    let unguarded = |name| {
        cluster.tools.beside(name).with("ud.ldap", urls(&[proxy.address], "ldap")).with("ud.subscribe-url", "[]")
    };
    let (a, b) = tokio::join!(unguarded("a").started(), unguarded("b").started());
    let mut workload = Workload::start(1, 1, [a.sh, b.sh], provisioning(&cluster.tools)).await;
    let has_two_winners = |violation: &Violation| matches!(violation, Violation::TwoWinners(..));
    eventually("two writers win", async || workload.violations().await.iter().any(has_two_winners)).await;
    workload.stop_writing().await;
    let violations = workload.violations().await;
    assert!(violations.iter().any(has_two_winners));
    assert!(violations.iter().any(|violation| matches!(violation, Violation::AcknowledgedButLost(..))));
}
