//! `ud.durability`, `ud.max-replica-lag` and `switchover` on the mirror pair, which has no etcd.

use rustix::process::Signal;

use super::rig::*;
use crate::harness::*;

#[tokio::test]
async fn nothing_is_acknowledged_or_pushed_until_a_second_server_holds_it() {
    let cluster = Cluster::replicated(1).await;
    let replicated = |hss: Hss| hss.with("ud.ldap", cluster.pair()).with("ud.durability", "'replicated'");
    let mut agent = replicated(cluster.agent("agent", true));
    Cluster::start_agent(&mut agent).await;
    let hss = replicated(cluster.front_end("a")).started().await;
    let (as1, mut as2, standby) = (hss.connect("as1").await, hss.connect("as2").await, &cluster.writers[1]);
    subscribe_to_data(&as2, 0).await;
    assert_eq!(count(&as1, 0, 1).await, OK);
    standby.signal(Signal::STOP);
    assert!(standby.contents().await.concat().contains("hssSequenceNumber: 1"));
    standby.signal(Signal::CONT);
    assert_eq!(sequence_of(&as2.push().await), 1);
    nothing_is_pending(&cluster.tools).await;
    assert!(hss.cli(&["status"]).await.ok().contains("Writes are protected"));

    standby.signal(Signal::STOP);
    assert_eq!(count(&as1, 0, 2).await, 5012);
    assert_eq!(as1.subscribe(&user(0), 12, &[]).await.code(), 5012);
    assert!(hss.import(&[sample("alice")]).await.failure().contains("second server"));
    assert!(hss.cli(&["status"]).await.stdout.contains("Writes are refused: no second server"));
    assert!(as2.pushes.is_empty());
    standby.signal(Signal::CONT);
    counts(&as1, 0, 2).await;
    assert_eq!(sequence_of(&as2.push().await), 2);
}

#[tokio::test]
async fn a_replica_that_has_lost_its_providers_gets_no_reads() {
    let cluster = Cluster::replicated(1).await;
    let hss = (cluster.front_end("a").with("ud.subscribe-url", "[]").with("ud.max-replica-lag", "'2s'"))
        .with("ud.read-replicas", urls(&[cluster.replica.address], "ldap"));
    let hss = hss.started().await;
    let gets_reads = async |expected: bool| {
        eventually(&format!("the replica's serves_reads is {expected}"), async || {
            let status: serde_json::Value = serde_json::from_str(&hss.get("/status").await.unwrap().1).unwrap();
            status["repository"][1]["up"] == true && status["repository"][1]["serves_reads"] == expected
        })
        .await;
    };
    gets_reads(true).await;
    let conf = std::fs::read_to_string(&cluster.replica.conf).unwrap();
    let restart = async |conf: &str| {
        cluster.replica.kill();
        std::fs::write(&cluster.replica.conf, conf).unwrap();
        cluster.replica.start().await;
    };
    restart(&conf.replace("credentials=", "credentials=wrong")).await;
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.store(&user(0), "new", 0, Some("<new/>")).await, OK);
    gets_reads(false).await;
    assert_eq!(as1.pull(&user(0), 0, &[service("new")]).await.texts("ServiceData"), ["<new/>"]);
    restart(&conf).await;
    gets_reads(true).await;
}

#[tokio::test]
async fn a_switchover_moves_the_writer_of_a_pair_only_to_a_server_that_is_up() {
    let cluster = Cluster::replicated(1).await;
    let hss = cluster.front_end("a").with("ud.ldap", cluster.pair()).with("ud.subscribe-url", "[]").started().await;
    let as1 = hss.connect("as1").await;
    assert_eq!(count(&as1, 0, 1).await, OK);
    assert!(hss.cli(&["switchover"]).await.ok().starts_with(&cluster.writers[1].url()));
    cluster.writers[0].kill();
    counts(&as1, 0, 2).await;
    assert!(hss.cli(&["switchover"]).await.failure().contains("no standby follows"));
    assert!(cluster.tools.cli(&["switchover"]).await.failure().contains("lists one server"));
}
