//! The mirror pair and the read replica of deploy/replication.

use hss_fe::internals::ldap::{Edit, Filter, Update};
use hss_fe::internals::repository::Services;
use hss_fe::internals::repository::schema::touch;
use rustix::process::Signal;

use super::rig::*;
use super::workload::Workload;
use crate::harness::*;

async fn front_end(cluster: &Cluster, name: &str) -> Hss {
    cluster.tools.beside(name).with("ud.ldap", cluster.pair()).started().await
}

async fn agent(cluster: &Cluster) -> Hss {
    let mut agent = cluster.agent("agent", true).with("ud.ldap", cluster.pair());
    Cluster::start_agent(&mut agent).await;
    agent
}

async fn writes_to(front_end: &Hss, writer: &Slapd) {
    eventually(&format!("{} writes to {}", front_end.name, writer.url()), async || {
        let status: serde_json::Value = serde_json::from_str(&front_end.get("/status").await.unwrap().1).unwrap();
        let is_active = |server: &serde_json::Value| server["url"] == writer.url() && server["role"] == "writer";
        status["ready"] == true && status["repository"].as_array().unwrap().iter().any(is_active)
    })
    .await;
}

/// A change that replicas get after all that went before.
async fn flush(cluster: &Cluster, id: u32) {
    cluster.tools.ldapmodify(&move_to("user0", id)).await.ok();
    cluster.converges().await;
}

#[tokio::test]
async fn contended_updates_leave_provider_and_replicas_identical() {
    const USERS: usize = 4;
    let cluster = Cluster::replicated(USERS).await;
    let (_agent, a, b) = tokio::join!(agent(&cluster), front_end(&cluster, "a"), front_end(&cluster, "b"));
    let mut workload = Workload::start(1, USERS, [a.sh, b.sh], provisioning(&cluster.tools)).await;
    workload.goes_on_for(setting("FAULTS_CONTENDED", 300)).await;
    assert_eq!(workload.finish().await, []);
    let lost_races = workload.history().count(super::history::Answer::Refused);
    println!("{} updates acknowledged, {lost_races} refused", workload.acknowledged());
    assert!(lost_races > 0);
    cluster.converges().await;
}

#[tokio::test]
async fn the_second_writer_takes_over_and_keeps_its_place_until_told() {
    let cluster = Cluster::replicated(1).await;
    let (_agent, a, b) = tokio::join!(agent(&cluster), front_end(&cluster, "a"), front_end(&cluster, "b"));
    let (as1, mut as2, [first, second]) = (a.connect("as1").await, b.connect("as2").await, &cluster.writers);
    subscribe_to_data(&as2, 0).await;
    subscribe_to_scscf(&as2, 0).await;
    let mut goes_on = async |writer: &Slapd, number: u16| {
        tokio::join!(writes_to(&a, writer), writes_to(&b, writer));
        assert_eq!(count(&as1, 0, number).await, OK);
        assert_eq!(sequence_of(&as2.push().await), number);
        let mut tools = cluster.tools.beside("tools");
        tools.ldap = writer.address;
        tools.ldapmodify(&move_to("user0", number)).await.ok();
        assert_eq!(as2.push().await.texts("SCSCFName"), [scscf(number)]);
        nothing_is_pending(&tools).await;
        Cluster::same(writer, &cluster.replica).await;
    };
    goes_on(first, 1).await;
    cluster.converges().await;
    first.kill();
    goes_on(second, 2).await;
    first.start().await;
    cluster.converges().await;
    goes_on(second, 3).await;
    let mut tools = cluster.tools.beside("tools");
    tools.ldap = second.address;
    tools
        .ldapmodify("dn: cn=hss-fe,dc=hss\nchangetype: modify\nreplace: hssActiveWriter\nhssActiveWriter: 100 1\n")
        .await
        .ok();
    goes_on(first, 4).await;
    cluster.converges().await;
}

#[tokio::test]
async fn a_front_end_that_alone_loses_the_writer_moves_all_without_two_winners() {
    const USERS: usize = 2;
    let cluster = Cluster::replicated(USERS).await;
    let (link, second) = (Proxy::to(cluster.writers[0].address).await, &cluster.writers[1]);
    let a = cluster.tools.beside("a").with("ud.ldap", urls(&[link.address, second.address], "ldap")).started();
    let (_agent, a, b) = tokio::join!(agent(&cluster), a, front_end(&cluster, "b"));
    // The outside writer has no health checks of its own, like a long import.
    let directory = provisioning(&cluster.tools.beside("tools").with("ud.ldap", cluster.pair()));
    let mut workload = Workload::start(1, USERS, [a.sh, b.sh], directory).await;
    workload.goes_on_for(50).await;
    link.cut();
    tokio::join!(writes_to(&a, second), writes_to(&b, second));
    workload.goes_on_for(50).await;
    assert_eq!(workload.finish().await, []);
    cluster.converges().await;
}

#[tokio::test]
async fn pulls_read_a_replica_while_updates_and_subscriptions_read_the_writer() {
    let cluster = Cluster::single(1).await;
    cluster.replica.start().await;
    Cluster::same(&cluster.writers[0], &cluster.replica).await;
    // The second writer never ran, so the replica falls behind while it cannot reach the first.
    cluster.replica.kill();
    let conf = cluster.tools.path("replica/replica.conf");
    let unreachable = fresh_address().to_string();
    std::fs::write(
        &conf,
        std::fs::read_to_string(&conf).unwrap().replace(&cluster.tools.ldap.to_string(), &unreachable),
    )
    .unwrap();
    cluster.replica.start().await;
    let a = cluster.tools.beside("a").with("ud.read-replicas", urls(&[cluster.replica.address], "ldap"));
    let a = a.with("ud.subscribe-url", "[]").started().await;
    let as1 = a.connect("as1").await;
    assert_eq!((count(&as1, 0, 1).await, count(&as1, 0, 2).await), (OK, OK));
    assert_eq!(pulled(&as1, 0).await, 0);
    let with_data = [service(SERVICE), hss_fe::internals::sh::dictionary::SEND_DATA_INDICATION.u32(1)];
    assert_eq!(sequence_of(&as1.subscribe(&user(0), 0, &with_data).await), 2);
    cluster.replica.signal(Signal::STOP);
    assert_eq!(pulled(&as1, 0).await, 2);
    cluster.replica.kill();
    assert_eq!(pulled(&as1, 0).await, 2);
}

#[tokio::test]
async fn a_referral_is_reported() {
    let cluster = Cluster::replicated(1).await;
    let a = cluster.tools.beside("a").with("ud.ldap", urls(&[cluster.replica.address], "ldap")).started().await;
    let as1 = a.connect("as1").await;
    assert_eq!((count(&as1, 0, 1).await, pulled(&as1, 0).await), (5012, 0));
    logs(&a, &format!("the repository refers to {}", cluster.writers[0].url())).await;
    cluster.converges().await;
}

fn failing() -> Update {
    touch(&subscriber_dn("user0"), Some(Filter::everything().negated()))
}

#[tokio::test]
async fn replicas_forget_whatever_a_failed_transaction_changed_added_or_deleted() {
    let cluster = Cluster::replicated(2).await;
    let store = outside(&cluster.tools);
    let stored = store.read("user1", Services::All, soon()).await.unwrap().unwrap();
    let replaced = |from: &str, to: &str| {
        let wanted = serde_json::to_string(&stored.subscriber).unwrap().replace(from, to);
        let wanted: hss_fe::internals::subscriber::Subscriber = serde_json::from_str(&wanted).unwrap();
        store.mapping.replacement((wanted.id == "user1").then_some(&stored), &wanted).unwrap()
    };
    let emptying = store.mapping.deletion(&stored).unwrap().remove(0);
    let (changed, renamed, created) =
        (replaced(&value(0), &value(1)), replaced(SERVICE, "other"), replaced("user1", "new"));
    for (id, updates) in (1..).zip([changed, renamed, emptying, created]) {
        assert!(updates.len() > 1);
        let error = store.directory.write([updates, vec![failing()]].concat(), soon()).await.unwrap_err();
        assert!(error.is_conflict(), "{error}");
        flush(&cluster, id).await;
        assert!(store.read("new", Services::All, soon()).await.unwrap().is_none());
        assert_eq!(store.read("user1", Services::All, soon()).await.unwrap().unwrap().subscriber, stored.subscriber);
    }
}

#[tokio::test]
async fn a_repair_that_fails_is_made_later() {
    let cluster = Cluster::replicated(2).await;
    // The link closes as its second transaction, the repair, begins.
    let editor = || {
        let mut starts = 0;
        move |flow, bytes: &mut Vec<u8>| {
            starts += usize::from(flow == Flow::ToServer && contains(bytes, START_TRANSACTION));
            if starts > 1 { Verdict::Close } else { Verdict::Pass }
        }
    };
    let proxy = Proxy::editing(cluster.tools.ldap, editor).await;
    let store = outside(&cluster.tools.beside("tools").with("ud.ldap", urls(&[proxy.address], "ldap")));
    let edits = vec![Edit::replace("hssScscfName", [scscf(666)])];
    let updates = vec![Update::Modify { dn: subscriber_dn("user1"), edits, assertion: None }, failing()];
    assert!(store.directory.write(updates, soon()).await.unwrap_err().is_conflict());
    eventually("the replica is misled", async || cluster.replica.contents().await.concat().contains(&scscf(666))).await;
    tokio::select! {
        () = store.directory.keep_checking_health() => unreachable!(),
        () = cluster.converges() => {}
    }
}

#[tokio::test]
async fn a_deletion_reaches_replicas_also_one_that_was_away() {
    let cluster = Cluster::replicated(3).await;
    cluster.tools.cli(&["subscriber", "delete", "user1"]).await.ok();
    cluster.converges().await;
    cluster.replica.kill();
    cluster.tools.cli(&["subscriber", "delete", "user2"]).await.ok();
    cluster.replica.start().await;
    cluster.converges().await;
    let left = cluster.replica.contents().await.concat();
    assert!(left.contains("user0") && !left.contains("user1") && !left.contains("user2"), "{left}");
}

#[tokio::test]
async fn a_deletion_reaches_a_replica_that_was_away_while_the_writer_crashed() {
    let cluster = Cluster::single(3).await;
    let [writer, _] = &cluster.writers;
    cluster.replica.start().await;
    Cluster::same(writer, &cluster.replica).await;
    cluster.replica.kill();
    cluster.tools.cli(&["subscriber", "delete", "user2"]).await.ok();
    writer.kill();
    writer.start().await;
    cluster.tools.ldapmodify(&move_to("user0", 1)).await.ok();
    cluster.replica.start().await;
    Cluster::same(writer, &cluster.replica).await;
    assert!(!cluster.replica.contents().await.concat().contains("user2"));
}
