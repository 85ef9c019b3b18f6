//! The proof that a cluster loses no acknowledged update, and the proof that this test can fail.

use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;
use strum::VariantArray;
use tokio::time::{Instant, sleep};

use super::history::{Answer, Violation};
use super::rig::*;
use super::workload::Workload;
use crate::harness::*;

const USERS: usize = 12;
/// Between two faults, so that each meets work in flight.
const UPDATES_BETWEEN: usize = 20;
/// More than can have been under way when a fault began.
const UPDATES_DURING: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, VariantArray)]
enum Fault {
    KillWriter,
    WipeWriter,
    CrashWritersSlapd,
    FreezeWriter,
    FreezeWritersSlapd,
    /// With its etcd member and one site of clients on its side.
    IsolateWriter,
    /// It gets requests, and nothing that it sends arrives.
    MuteWriter,
    /// It can open connections, and nobody can reach it.
    DeafenWriter,
    /// The clients still reach it.
    CutWriterFromStandbys,
    WipeStandby,
    Switchover,
    KillEtcdMember,
    IsolateEtcdMember,
    KillTwoEtcdMembers,
    WipeWriterAndKillEtcdMember,
    WipeWriterWhileStandbyLags,
    KillWriterWhileFrontEndIsFrozen,
    WipeWriterAndKillStandby,
}

impl Fault {
    /// Otherwise a majority is missing.
    fn lets_writes_go_on(self) -> bool {
        !matches!(self, Self::KillTwoEtcdMembers | Self::WipeWriterAndKillStandby)
    }
}

/// Returns once the fault is lifted. Where writes can go on, that is only after they have.
async fn suffer(quorum: &mut Quorum, workload: &Workload, fault: Fault, writer: usize, rng: &mut Rng) {
    let (standby, member, site) = ((writer + rng.usize(1..3)) % 3, rng.usize(..3), rng.usize(..2));
    let lasting = Duration::from_millis(rng.u64(50..1000));
    let wait = async || {
        match fault.lets_writes_go_on() {
            true => workload.goes_on_for(UPDATES_DURING).await,
            false => sleep(3 * lasting).await,
        }
        sleep(lasting).await;
    };
    let is_into_writer = |route: &Route| route.to == writer && route.from != writer;
    let (mut dead_nodes, mut dead_members) = (Vec::new(), Vec::new());
    match fault {
        Fault::KillWriter | Fault::KillWriterWhileFrontEndIsFrozen => {
            if fault != Fault::KillWriter {
                quorum.front_ends[site].signal(Signal::STOP);
            }
            quorum.kill(writer).await;
            dead_nodes.push(writer);
        }
        Fault::WipeWriter | Fault::WipeWriterAndKillEtcdMember => {
            dead_members.extend((fault != Fault::WipeWriter).then_some(member));
            quorum.wipe(writer).await;
            dead_nodes.push(writer);
        }
        Fault::WipeWriterWhileStandbyLags => {
            quorum.harm(Proxy::stall, |route| route.is_replication() && route.from == standby);
            workload.goes_on_for(UPDATES_DURING).await;
            quorum.wipe(writer).await;
            quorum.harm(Proxy::cut, |route| route.is_replication() && route.from == standby);
            sleep(lasting).await;
            quorum.mend();
            dead_nodes.push(writer);
        }
        Fault::WipeWriterAndKillStandby => {
            quorum.kill(standby).await;
            quorum.wipe(writer).await;
            dead_nodes.extend([writer, standby]);
        }
        Fault::WipeStandby => {
            quorum.wipe(standby).await;
            dead_nodes.push(standby);
        }
        Fault::CrashWritersSlapd => send_signal(quorum.slapd_pid(writer).await, Signal::KILL),
        Fault::FreezeWritersSlapd => send_signal(quorum.slapd_pid(writer).await, Signal::STOP),
        Fault::FreezeWriter => quorum.nodes[writer].signal_group(Signal::STOP),
        Fault::IsolateWriter => {
            let side = |host| host == writer || host == SITES[site];
            quorum.harm(Proxy::stall, |route| side(route.from) != side(route.to));
        }
        Fault::MuteWriter => {
            quorum.harm(Proxy::mute, is_into_writer);
            quorum.harm(Proxy::stall, |route| route.from == writer && route.to != writer);
        }
        Fault::DeafenWriter => quorum.harm(Proxy::stall, is_into_writer),
        Fault::CutWriterFromStandbys => quorum.harm(Proxy::cut, |route| route.is_replication() && route.to == writer),
        Fault::Switchover => {
            let words = ["switchover", "--to", &(standby + 1).to_string()];
            eventually("the switchover succeeds", async || quorum.tools.cli(&words).await.succeeded).await;
        }
        Fault::KillEtcdMember => dead_members.push(member),
        Fault::KillTwoEtcdMembers => dead_members.extend([member, (member + 1) % 3]),
        Fault::IsolateEtcdMember => quorum.harm(Proxy::stall, |route| {
            route.protocol == Protocol::EtcdPeer && (route.from == member || route.to == member)
        }),
    }
    dead_members.iter().for_each(|member| quorum.members[*member].kill());
    wait().await;
    quorum.mend();
    quorum.nodes[writer].signal_group(Signal::CONT);
    quorum.front_ends[site].signal(Signal::CONT);
    dead_members.into_iter().for_each(|member| quorum.members[member].start());
    dead_nodes.into_iter().for_each(|server| quorum.nodes[server].spawn());
}

/// Gives the longest time without an acknowledged update while `work` ran.
async fn longest_pause(workload: &Workload, work: impl Future) -> Duration {
    let (mut longest, mut count, mut changed) = (Duration::ZERO, workload.acknowledged(), Instant::now());
    let watching = async {
        loop {
            sleep(Duration::from_millis(20)).await;
            longest = longest.max(changed.elapsed());
            if std::mem::replace(&mut count, workload.acknowledged()) != count {
                changed = Instant::now();
            }
        }
    };
    tokio::select! { _ = work => {}, () = watching => {} }
    longest
}

async fn workload_on(quorum: &Quorum, seed: u64) -> Workload {
    Workload::start(seed, USERS, [0, 1].map(|site| quorum.front_ends[site].sh), provisioning(&quorum.tools)).await
}

#[tokio::test]
async fn failover_loses_nothing() {
    let (seed, faults) = (setting("FAULTS_SEED", 1), setting("FAULTS_COUNT", Fault::VARIANTS.len()));
    let each = setting("FAULTS_UPDATES", 0_usize).div_ceil(faults.max(1));
    let (mut quorum, started, mut rng) = (Quorum::start(USERS, &[]).await, Instant::now(), Rng::with_seed(seed));
    let (mut workload, mut round) = (workload_on(&quorum, seed).await, Vec::new());
    workload.add_writer_on_first_front_end(seed);
    for number in 1..=faults {
        if round.is_empty() {
            round.extend(Fault::VARIANTS);
            rng.shuffle(&mut round);
        }
        workload.goes_on_for(UPDATES_BETWEEN.max((number * each).saturating_sub(workload.acknowledged()))).await;
        let (fault, writer) = (round.pop().unwrap(), quorum.whole().await);
        print!(
            "{:.1?}: {} updates; fault {number}: {fault:?} with writer {}",
            started.elapsed(),
            workload.acknowledged(),
            writer + 1
        );
        let suffering = async {
            suffer(&mut quorum, &workload, fault, writer, &mut rng).await;
            quorum.whole().await;
            workload.goes_on_for(UPDATES_DURING).await;
        };
        println!("; writes paused for {:.1?}", longest_pause(&workload, suffering).await);
    }
    let violations = workload.finish().await;
    let (answers, pushes) = {
        let history = workload.history();
        (
            [Answer::Acknowledged, Answer::Refused, Answer::Unknown].map(|answer| history.count(answer)),
            history.pushes.len(),
        )
    };
    let [acknowledged, refused, unknown] = answers;
    println!(
        "seed {seed}, {:.0?}: {faults} faults; PURs: {acknowledged} acknowledged, {refused} refused, {unknown} unknown; \
         {pushes} PNRs; {} violations",
        started.elapsed(),
        violations.len(),
    );
    assert_eq!(violations, []);
    assert!(pushes > USERS);
    quorum.converges().await;
}

#[tokio::test]
async fn nothing_is_lost_when_the_writers_clock_is_set_back() {
    let mut quorum = Quorum::start(USERS, &[]).await;
    let (writer, behind, library) = (1, quorum.tools.write("behind", ""), quorum.tools.path("clock.so"));
    compile_library("faults/rig/clock.c", &library);
    quorum.kill(writer).await;
    quorum.nodes[writer].environment =
        vec![("LD_PRELOAD", library.display().to_string()), ("CLOCK_BEHIND", behind.clone())];
    quorum.nodes[writer].spawn();
    let mut workload = workload_on(&quorum, 1).await;
    for millis in [100, 900] {
        quorum.whole().await;
        eventually("it writes", async || quorum.tools.cli(&["switchover", "--to", "2"]).await.succeeded).await;
        workload.goes_on_for(UPDATES_BETWEEN).await;
        let term = quorum.state_when("there is a term", |_| true).await.term().unwrap().number;
        std::fs::File::options().write(true).open(&behind).unwrap().set_len(millis).unwrap();
        quorum.state_when("the term ends", |state| state.term().unwrap().number > term).await;
        workload.goes_on_for(UPDATES_DURING).await;
    }
    assert_eq!(workload.finish().await, []);
    quorum.converges().await;
}

#[tokio::test]
async fn with_the_default_durability_the_checker_finds_two_winners_and_lost_updates() {
    let quorum = Quorum::start(USERS, &[("ud.durability", "'local'")]).await;
    let (mut workload, writer) = (workload_on(&quorum, 1).await, quorum.whole().await);
    workload.goes_on_for(UPDATES_BETWEEN).await;
    quorum.harm(Proxy::cut, |route| route.is_replication() && route.to == writer);
    quorum.state_when("another server writes", |state| state.term().unwrap().writer != writer + 1).await;
    quorum.mend();
    quorum.whole().await;
    let has_two_winners = |violation: &Violation| matches!(violation, Violation::TwoWinners(..));
    eventually("a sequence number is granted twice", async || workload.violations().await.iter().any(has_two_winners))
        .await;
    workload.stop_writing().await;
    assert!(
        workload.violations().await.iter().any(|violation| matches!(violation, Violation::AcknowledgedButLost(..)))
    );
}
