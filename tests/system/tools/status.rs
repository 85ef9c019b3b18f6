//! `status`.

use super::*;
use crate::harness::*;

#[tokio::test]
async fn it_shows_peers_repository_and_backlog() {
    let hss = Hss::sample().await;
    assert_has(run(&hss, "status").await.ok(), "No notification is waiting.");
    run(&hss, "sh subscribe ALICE 0 --service MMTEL-Services").await.ok();
    let as1 = hss.connect("as1").await;
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<pending/>")).await, OK);
    let tables = run(&hss, "status").await.ok();
    let rows: Vec<String> = tables.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    for start in [
        format!("{} is ready", host("hss")),
        format!("{} server open 1 127.", host("as1")),
        format!("{} relay closed 0", host("dra1")),
        format!("ldap://{} writer up", hss.ldap),
        format!("{} 1 ", host("as3")),
    ] {
        assert!(rows.iter().any(|row| row.starts_with(&start)), "{start:?} is not in:\n{tables}");
    }
    assert_eq!(
        json_lines(&run(&hss, &format!("status --json --url http://{}", hss.admin)).await.ok())[0]["ready"],
        true
    );
}

#[tokio::test]
async fn it_fails_without_a_ready_front_end() {
    let mut hss = Hss::new().beside("alone");
    assert_has(run(&hss, "status").await.failure(), "check that the front end runs");
    hss.spawn();
    eventually("the front end answers", async || hss.get("/healthz").await.is_some()).await;
    let said = run(&hss, "status").await.failure();
    assert_has(&said, "NOT READY");
    assert_has(&said, "The backlog is unknown");
}
