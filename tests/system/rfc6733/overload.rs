//! Budgets, priorities and the reports of RFC 7683.

use std::time::Duration;

use futures_util::future::join_all;
use hss_fe::internals::diameter::{Avp, AvpList, Client, Message, Settings, dictionary as base};

use super::toy::*;
use super::wire::Wire;

fn held(command: u32, priority: u32) -> Message {
    request(command, "as1", &[HOLD.u32(1), base::DRMP.u32(priority)])
}

fn tight(max_queued_requests: usize, max_queue_wait: Duration) -> Settings {
    Settings { max_concurrent_writes: 1, max_queued_requests, max_queue_wait, peer_share_percent: 100, ..settings() }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_burst_of_thousands_is_served() {
    let hss = Hss::with(Settings { max_queue_wait: PATIENCE, ..settings() }).await;
    let (client, _) = Client::connect(&hss.endpoint(), &client_settings("as1")).await.unwrap();
    let burst = join_all((0..5000).map(|_| client.request(held(READ, 10))));
    let release = async {
        eventually("all have come", || hss.node.status().queued == 5000 - 192).await;
        hss.open_gate();
    };
    let (answers, ()) = tokio::join!(burst, release);
    assert!(answers.iter().all(|answer| code(answer.as_ref().unwrap()) == 2001));
}

#[tokio::test]
async fn the_lowest_priority_is_refused_while_reads_and_watchdogs_go_on() {
    let hss = Hss::with(tight(2, PATIENCE)).await;
    let mut wire = Wire::open(&hss, "as1").await;
    let writes = [10, 15, 5, 0].map(|priority| held(WRITE, priority));
    wire.send_bytes(&writes.iter().flat_map(Message::encode).collect::<Vec<_>>()).await;
    let refused = wire.receive().await;
    assert_eq!((code(&refused), refused.hop_by_hop), (3004, writes[1].hop_by_hop));
    assert_eq!(refused.flags, Message::PROXIABLE | Message::ERROR);
    wire.ping().await;
    assert_eq!(code(&wire.ask(&request(READ, "as1", &[])).await), 2001);
    hss.open_gate();
    for served in [0, 3, 2] {
        assert_eq!(wire.receive().await.hop_by_hop, writes[served].hop_by_hop);
    }
    assert_eq!(code(&wire.ask(&writes[1]).await), 2001);
}

#[tokio::test]
async fn a_flooding_peer_leaves_room_for_others_and_its_waits_end() {
    let limits = Settings { max_concurrent_reads: 4, max_queue_wait: Duration::from_millis(50), ..settings() };
    let hss = Hss::with(limits).await;
    let (mut flooder, mut other) = (Wire::open(&hss, "as1").await, Wire::open(&hss, "as2").await);
    flooder.send_bytes(&(0..20).flat_map(|_| held(READ, 0).encode()).collect::<Vec<_>>()).await;
    for _ in 0..17 {
        assert_eq!(code(&flooder.receive().await), 3004);
    }
    assert_eq!(code(&other.ask(&request(READ, "as2", &[])).await), 2001);
}

#[tokio::test]
async fn peers_that_ask_get_a_loss_report_and_its_end() {
    let hss = Hss::with(tight(0, Duration::from_secs(1))).await;
    let mut wire = Wire::open(&hss, "as1").await;
    let supported = [base::OC_SUPPORTED_FEATURES.group(&[base::OC_FEATURE_VECTOR.u64(1)])];
    let report = |answer: Message| -> Option<Vec<Avp>> {
        assert_eq!(answer.avps.find(&base::OC_SUPPORTED_FEATURES), Some(&supported[0]));
        answer.avps.find(&base::OC_OLR).map(|report| report.as_group().unwrap())
    };
    assert_eq!(report(wire.ask(&request(READ, "as1", &supported)).await), None);

    wire.send(&held(WRITE, 0)).await;
    let during = report(wire.ask(&request(WRITE, "as1", &supported)).await).unwrap();
    assert!(number(&during, &base::OC_REDUCTION_PERCENTAGE) > 0 && number(&during, &base::OC_VALIDITY_DURATION) > 0);
    for _ in 0..20 {
        let unasked = wire.ask(&request(READ, "as1", &[])).await;
        assert!(!unasked.avps.iter().any(|avp| avp.is(&base::OC_OLR) || avp.is(&base::OC_SUPPORTED_FEATURES)));
    }

    eventually("the overload ends", || hss.node.status().reduction_percent == 0).await;
    let after = report(wire.ask(&request(READ, "as1", &supported)).await).unwrap();
    assert_eq!(number(&after, &base::OC_VALIDITY_DURATION), 0);
    assert!(after[0].data > during[0].data, "the sequence number rises");
}

#[tokio::test]
async fn only_the_host_that_floods_is_refused_and_gets_a_report_also_behind_a_relay() {
    let supported = base::OC_SUPPORTED_FEATURES.group(&[]);
    for (flooding_link, quiet_link, supports_reports) in
        [("as1", "as2", true), ("dra1", "dra1", true), ("as1", "as2", false)]
    {
        let hss = Hss::with(Settings { max_concurrent_reads: 4, max_queued_requests: 0, ..settings() }).await;
        let (mut flooding, mut quiet) = (Wire::open(&hss, flooding_link).await, Wire::open(&hss, quiet_link).await);
        let mut flood = held(READ, 10);
        flood.avps.extend(supports_reports.then(|| supported.clone()));
        flooding.send_bytes(&flood.encode().repeat(100)).await;
        for _ in 3..100 {
            let answer = flooding.receive().await;
            assert_eq!((code(&answer), answer.avps.find(&base::OC_OLR).is_some()), (3004, supports_reports));
        }
        let answer = quiet.ask(&request(READ, "as2", std::slice::from_ref(&supported))).await;
        assert_eq!((code(&answer), answer.avps.find(&base::OC_OLR)), (2001, None));
        assert_eq!(hss.node.status().reduction_percent > 0, supports_reports);
    }
}

#[tokio::test]
async fn a_request_without_a_priority_has_the_configured_one() {
    for (default_priority, refused) in [(4, 2), (6, 1)] {
        let hss = Hss::with(Settings { default_priority, ..tight(1, PATIENCE) }).await;
        let mut wire = Wire::open(&hss, "as1").await;
        let writes = [held(WRITE, 0), request(WRITE, "as1", &[]), held(WRITE, 5)];
        wire.send_bytes(&writes.iter().flat_map(Message::encode).collect::<Vec<_>>()).await;
        assert_eq!(wire.receive().await.hop_by_hop, writes[refused].hop_by_hop);
    }
}
