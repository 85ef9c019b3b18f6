//! The cluster of deploy/cluster, one behaviour at a time.

use std::process::Stdio;
use std::time::Duration;

use hss_fe::internals::cluster::{Phase, State};
use hss_fe::internals::ldap::{Edit, LdapError, SyncSession, Update};
use hss_fe::internals::repository::{ErrorKind, Services};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::json;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;
use tokio::time::Instant;

use super::rig::*;
use crate::harness::*;

async fn shows(front_end: &Hss, words: &str) {
    eventually(&format!("status shows {words:?}"), async || {
        let shown = front_end.cli(&["status"]).await.stdout;
        shown.split_whitespace().collect::<Vec<_>>().join(" ").contains(words)
    })
    .await;
}

fn was_reloaded(quorum: &Quorum, server: usize) -> bool {
    quorum.tools.path(&quorum.nodes[server].name).join("diverged").exists()
}

#[tokio::test]
async fn a_switchover_keeps_every_server_and_shows_in_the_status() {
    let quorum = Quorum::start(1, &[]).await;
    let (front_end, tools) = (&quorum.front_ends[0], &quorum.tools);
    let (as1, servers) = (front_end.connect("as1").await, provisioning(front_end).writers);
    counts(&as1, 0, 1).await;
    assert!(tools.cli(&["switchover", "--to", "4"]).await.failure().contains("ud.ldap lists only"));
    assert!(tools.cli(&["switchover", "--force"]).await.failure().contains("no election waits"));
    let third = provisioning(tools).writers[2].to_string();
    assert_eq!(tools.cli(&["switchover", "--to", &third]).await.ok(), format!("{third} is the writer.\n"));
    shows(front_end, &format!("{} writer up", servers[2])).await;
    shows(front_end, &format!("{} standby up", servers[0])).await;
    shows(front_end, "Writes are protected").await;
    counts(&as1, 0, 2).await;
    quorum.converges().await;
    assert!(!was_reloaded(&quorum, 0));
    assert!(front_end.get("/metrics").await.unwrap().1.contains("hss_fe_writes_protected 1"));
    front_end.cli(&["check"]).await.ok();
}

#[tokio::test]
async fn without_etcd_pulls_go_on_and_updates_wait_even_for_an_empty_one() {
    let mut quorum = Quorum::start(1, &[]).await;
    counts(&quorum.front_ends[0].connect("as1").await, 0, 1).await;
    quorum.members.iter().for_each(|member| member.kill());
    quorum.front_ends[1].stop(Signal::TERM).await;
    quorum.front_ends[1].start().await;
    for front_end in &quorum.front_ends {
        shows(front_end, "Writes are refused: no member of etcd.endpoints answers").await;
        assert!(front_end.get("/metrics").await.unwrap().1.contains("hss_fe_etcd_lost 1"));
        let as1 = front_end.connect("as1").await;
        assert_eq!((count(&as1, 0, 2).await, pulled(&as1, 0).await), (5012, 1));
    }
    quorum.wipe_etcd();
    counts(&quorum.front_ends[1].connect("as1").await, 0, 2).await;
    quorum.converges().await;
}

const BIG_BYTES: usize = 500_000;

/// Gives a file with a subscriber of 12 entries.
fn big_subscriber(tools: &Hss) -> String {
    let text = value("x".repeat(BIG_BYTES / 10));
    let data = |number| json!({ "service": format!("s{number}"), "sequence": 0, "data": text });
    let identity = json!({ "uri": user(7), "repository-data": Vec::from_iter((0..10).map(data)) });
    let subscriber = json!({ "id": "big", "private-identities": [{ "impi": "big" }], "public-identities": [identity] });
    tools.write("big.json", subscriber.to_string())
}

async fn big_entries(quorum: &Quorum, server: usize) -> usize {
    quorum.contents(server).await.iter().filter(|entry| entry.contains("=big,")).count()
}

#[tokio::test]
async fn the_new_writer_completes_a_transaction_that_arrived_in_part() {
    let mut quorum = Quorum::start(1, &[]).await;
    let writer = quorum.whole().await;
    // The journal holds all of the data once, and then half of the entries pass.
    quorum.replication_limit.set(BIG_BYTES * 3 / 2);
    let (tools, file) = (&quorum.tools, big_subscriber(&quorum.tools));
    let mut import = tools.command(&["subscriber", "import", &file]).stderr(Stdio::null()).spawn().unwrap();
    let entries = async |server| big_entries(&quorum, server).await;
    eventually("a part arrives", async || entries((writer + 1) % 3).await > 3).await;
    import.kill().await.unwrap();
    let whole = entries(writer).await;
    assert!(entries((writer + 1) % 3).await < whole && entries((writer + 2) % 3).await < whole);
    quorum.wipe(writer).await;
    quorum.replication_limit.lift();
    quorum.nodes[writer].spawn();
    quorum.converges().await;
    assert_eq!(big_entries(&quorum, writer).await, whole);
}

#[tokio::test]
async fn standbys_whose_refresh_brought_half_a_transaction_wait_for_the_writer() {
    let mut quorum = Quorum::start(1, &[("ud.durability", "'local'")]).await;
    let writer = quorum.whole().await;
    let standbys = [(writer + 1) % 3, (writer + 2) % 3];
    for standby in standbys {
        quorum.kill(standby).await;
    }
    quorum.tools.cli(&["subscriber", "import", &big_subscriber(&quorum.tools)]).await.ok();
    let whole = big_entries(&quorum, writer).await;
    quorum.replication_limit.set(BIG_BYTES / 2);
    for standby in standbys {
        quorum.nodes[standby].spawn();
        eventually("a part arrives", async || big_entries(&quorum, standby).await > 3).await;
    }
    quorum.kill(writer).await;
    let is_stuck = |phase: &Phase| matches!(phase, Phase::Election(election) if election.reports.len() == 2);
    quorum.state_when("both standbys have reported, and neither wins", |state| is_stuck(&state.phase)).await;
    shows(&quorum.front_ends[0], "has no refresh half done").await;
    quorum.replication_limit.lift();
    quorum.nodes[writer].spawn();
    quorum.converges().await;
    assert_eq!(big_entries(&quorum, standbys[0]).await, whole);
}

#[tokio::test]
async fn the_journal_of_a_rolled_back_transaction_overwrites_no_later_write() {
    let quorum = Quorum::start(2, &[]).await;
    let (writer, store) = (quorum.whole().await, outside(&quorum.tools));
    store.directory.connect().await.unwrap();
    let replace =
        |dn: String, name, text| Update::Modify { dn, edits: vec![Edit::replace(name, [text])], assertion: None };
    let moving = |id, to| replace(subscriber_dn(id), "hssScscfName", scscf(to));
    let updates = json!([moving("user0", 1), moving("user1", 1)]).to_string();
    // Its slapd goes on, without the heartbeat that would outdate the journal.
    quorum.nodes[writer].signal(Signal::STOP);
    for update in [replace("cn=journal,cn=hss-fe,dc=hss".to_owned(), "hssJournal", updates), moving("user0", 2)] {
        store.directory.write_alone(update, soon()).await.unwrap();
    }
    let is_replaced = |state: &State| state.term().unwrap().writer != writer + 1 && state.phase == Phase::Writing;
    quorum.state_when("another server writes", is_replaced).await;
    quorum.nodes[writer].signal(Signal::CONT);
    quorum.converges().await;
    let contents = quorum.contents(writer).await;
    let user0 = contents.iter().find(|entry| entry.contains("hssSubscriberId: user0")).unwrap();
    assert!(user0.contains(&scscf(2)), "{user0}");
}

#[tokio::test]
async fn no_part_of_a_subscriber_with_a_taken_identity_is_replicated() {
    let quorum = Quorum::start(2, &[]).await;
    let store = outside(&quorum.tools);
    store.directory.connect().await.unwrap();
    // Without the search for clashes, as if another client had taken the value just after it.
    let replace = async |number, devices| {
        let (id, identities) = (format!("user{number}"), json!([{ "uri": user(number) }]));
        let wanted = json!({ "id": id, "private-identities": devices, "public-identities": identities });
        let stored = store.read(&id, Services::All, soon()).await.unwrap();
        store.replace(stored.as_ref(), &serde_json::from_value(wanted).unwrap(), soon()).await
    };
    let (imsi, external) = ("001010000000001", ["meter@example.org"]);
    replace(0, json!([{ "impi": "owner", "imsi": imsi, "external-identifiers": external }])).await.unwrap();
    let link = store.directory.open_link(soon()).await.unwrap();
    let mut replica = SyncSession::start(link, &store.tree.subscribers, "", &[], soon()).await.unwrap();
    while !replica.next().await.unwrap().refresh_done {}

    let taken = [
        json!({ "impi": "owner" }),
        json!({ "impi": "other", "imsi": imsi }),
        json!({ "impi": "other", "external-identifiers": external }),
    ];
    for (existing_or_new, device) in taken.iter().flat_map(|device| [(1, device), (2, device)]) {
        assert_eq!(replace(existing_or_new, json!([device])).await.unwrap_err().kind, ErrorKind::BadData, "{device}");
    }
    replace(0, json!([{ "impi": "owner" }, { "impi": "second", "imsi": imsi }])).await.unwrap();
    let mut sent = Vec::new();
    while !sent.contains(&subscriber_dn("user0")) {
        sent.extend(replica.next().await.unwrap().change.map(|(_, entry)| entry.dn));
    }
    assert_eq!(sent, [store.tree.subscribers.clone(), subscriber_dn("user0")]);
    quorum.converges().await;
}

#[tokio::test]
async fn what_only_the_old_writer_held_is_never_sent_or_read_and_is_put_aside() {
    let quorum = Quorum::start(1, &[]).await;
    let (as1, mut as2) = (quorum.front_ends[0].connect("as1").await, quorum.front_ends[0].connect("as2").await);
    subscribe_to_data(&as2, 0).await;
    let writer = quorum.whole().await;
    quorum.harm(Proxy::stall, |route| route.is_replication() && route.to == writer);
    assert_eq!(as1.store(&user(0), SERVICE, 1, Some("<lost/>")).await, 5012);
    quorum.state_when("another server writes", |state| state.term().unwrap().writer != writer + 1).await;
    quorum.harm(Proxy::cut, |route| route.is_replication() && route.to == writer);
    counts(&as1, 0, 1).await;
    assert_eq!(as2.push().await.texts("ServiceData"), [value(1)]);
    quorum.mend();
    quorum.converges().await;
    assert!(was_reloaded(&quorum, writer));
}

#[tokio::test]
async fn a_write_that_waits_through_a_failover_is_not_acknowledged() {
    let quorum = Quorum::start(1, &[]).await;
    let (writer, store) = (quorum.whole().await, outside(&quorum.tools));
    store.directory.connect().await.unwrap();
    quorum.harm(Proxy::cut, |route| route.is_replication() && route.to == writer);
    let edits = vec![Edit::replace("hssScscfName", [scscf(1)])];
    let update = Update::Modify { dn: subscriber_dn("user0"), edits, assertion: None };
    let outcome = store.directory.write_alone(update, Instant::now() + Duration::from_secs(10)).await;
    quorum.state_when("another server writes", |state| state.term().unwrap().writer != writer + 1).await;
    assert_eq!(outcome, Err(LdapError::NotReplicated));
}

#[tokio::test]
async fn after_the_loss_of_two_servers_only_force_elects_the_third() {
    let mut quorum = Quorum::start(1, &[]).await;
    let as1 = quorum.front_ends[0].connect("as1").await;
    counts(&as1, 0, 1).await;
    quorum.converges().await;
    assert_eq!(quorum.whole().await, 0);
    quorum.wipe(1).await;
    quorum.wipe(0).await;
    quorum.nodes[..2].iter_mut().for_each(Hss::spawn);
    let all_have_reported = |phase: &Phase| matches!(phase, Phase::Election(election) if election.reports.len() == 3);
    quorum.state_when("all have reported", |state| all_have_reported(&state.phase)).await;
    shows(&quorum.front_ends[0], "waits for a server that holds every acknowledged write").await;
    assert!(quorum.tools.cli(&["switchover", "--force", "--to", "1"]).await.failure().contains("usable data"));
    quorum.tools.cli(&["switchover", "--force"]).await.ok();
    assert_eq!(quorum.whole().await, 2);
    counts(&as1, 0, 2).await;
}

#[tokio::test]
async fn a_cluster_starts_anew_from_a_backup() {
    let mut quorum = Quorum::start(1, &[]).await;
    let as1 = quorum.front_ends[0].connect("as1").await;
    counts(&as1, 0, 1).await;
    let conf = quorum.tools.path(&quorum.nodes[quorum.whole().await].name).join("slapd.conf");
    let backup = quorum.tools.write("backup.ldif", slapcat(&conf).await);
    counts(&as1, 0, 2).await;
    quorum.kill(1).await;
    assert!(quorum.nodes[1].cli(&["udr-node", "--init", &backup]).await.failure().contains("has data already"));
    for server in [0, 2, 1] {
        quorum.wipe(server).await;
    }
    quorum.nodes[1].cli(&["udr-node", "--init", &backup]).await.ok();
    quorum.wipe_etcd();
    quorum.nodes.iter_mut().for_each(Hss::spawn);
    assert_eq!(quorum.whole().await, 1);
    eventually("the backup is served", async || {
        let uda = as1.pull(&user(0), 0, &[service(SERVICE)]).await;
        uda.code() == OK && sequence_of(&uda) == 1
    })
    .await;
    counts(&as1, 0, 2).await;
}

#[tokio::test]
async fn the_script_runs_a_cluster_that_survives_its_writer() {
    let _turn = turn_for_a_cluster().await;
    let (folder, program) = (tempfile::tempdir().unwrap(), env!("CARGO_BIN_EXE_hss-fe"));
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    let mut command = Command::new("scripts/run-cluster");
    command.arg(folder.path()).arg(program).env("CLUSTER_NET", format!("127.{}.{low}", 128 | (high ^ middle)));
    let mut script = command.process_group(0).stdout(Stdio::piped()).spawn().unwrap();
    let group = Pid::from_raw(script.id().unwrap() as i32).unwrap();
    let _ending = scopeguard::guard((), |()| _ = kill_process_group(group, Signal::KILL));
    let mut lines = BufReader::new(script.stdout.take().unwrap()).lines();
    assert!(lines.next_line().await.unwrap().unwrap().starts_with("The cluster is ready"));
    let run = async |words: &str| {
        let mut command = Command::new(program);
        Ran::of(command.args(words.split(' ')).env("HSS_FE_CONFIG", folder.path().join("hss-fe.toml")), "").await
    };
    let update = async |data| run(&format!("sh update {ALICE} 0 --service {MMTEL} --data {data}")).await.succeeded;
    run("switchover --to 2").await.ok();
    eventually("an update succeeds", async || update("<before/>").await).await;
    eventually("both standbys are up", async || run("status").await.stdout.matches("standby  up").count() == 2).await;
    let node = std::fs::read_to_string(folder.path().join("node-2.pid")).unwrap();
    send_signal(Pid::from_raw(node.trim().parse().unwrap()).unwrap(), Signal::TERM);
    eventually("the writer is down", async || run("status").await.stdout.contains("standby  down")).await;
    eventually("an update succeeds again", async || update("<after/>").await).await;
    send_signal(group, Signal::TERM);
    assert!(script.wait().await.unwrap().success());
}
