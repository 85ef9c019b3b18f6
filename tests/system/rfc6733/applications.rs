//! Two applications on one node.

use std::sync::atomic::Ordering;

use hss_fe::internals::diameter::dictionary::{self as base, command};
use hss_fe::internals::diameter::{Avp, AvpList, Message, PeerSettings, ResultCode, Route, Settings};
use tokio::time::Instant;

use super::toy::*;
use super::wire::{Wire, capabilities, dialled_peer};

const RELAY: u32 = 0xffff_ffff;

fn other(command: u32, from: &str) -> Message {
    Message { application: OTHER.id, ..request(command, from, &[]) }
}

fn advertised(message: &Message) -> Vec<u32> {
    let groups = message.avps.all(&base::VENDOR_SPECIFIC_APPLICATION_ID).flat_map(Avp::as_group);
    groups.map(|members| number(&members, &base::AUTH_APPLICATION_ID)).collect()
}

async fn offer(hss: &Hss, name: &str, ids: &[u32]) -> (Wire, Message) {
    let mut wire = Wire::connect(hss, name).await;
    let offered: Vec<_> = ids.iter().map(|&id| base::AUTH_APPLICATION_ID.u32(id)).collect();
    let cea = wire.ask(&wire.base_request(command::CAPABILITIES_EXCHANGE, &capabilities(&offered))).await;
    (wire, cea)
}

#[tokio::test]
async fn only_what_is_both_allowed_and_offered_is_served() {
    let (hss, both) = (Hss::usual().await, [APPLICATION.id, OTHER.id]);
    assert_eq!(code(&offer(&hss, "as1", &[OTHER.id]).await.1), 5010);
    for (name, offered, allowed, results) in [
        ("as1", &both[..], &both[..1], [2001, 3007]),
        ("mme1", &[RELAY], &both[1..], [3007, 2001]),
        ("dra1", &[RELAY], &both, [2001, 2001]),
        ("dra2", &both[1..], &both, [3007, 2001]),
    ] {
        let (mut wire, cea) = offer(&hss, name, offered).await;
        assert_eq!((&advertised(&cea)[..], cea.avps.all(&base::SUPPORTED_VENDOR_ID).count()), (allowed, 1));
        let answers = [wire.ask(&request(READ, name, &[])).await, wire.ask(&other(READ, name)).await];
        assert_eq!(answers.each_ref().map(code), results, "{name}");
    }
    assert_eq!((hss.handled(), hss.other.handled.load(Ordering::SeqCst)), (2, 3));
    assert_eq!(*hss.toy.opened.lock().unwrap(), [(host("as1"), false), (host("dra1"), true)]);
    assert_eq!(*hss.other.refused.lock().unwrap(), [ResultCode::APPLICATION_UNSUPPORTED]);
}

#[tokio::test]
async fn behind_a_relay_a_configured_host_keeps_to_its_applications() {
    let hss = Hss::usual().await;
    let (mut relay, _) = offer(&hss, "dra1", &[RELAY]).await;
    for (name, results) in [("AS1", [2001, 5003]), ("mme1", [5003, 2001]), ("unlisted", [2001, 2001])] {
        let answers = [relay.ask(&request(READ, name, &[])).await, relay.ask(&other(READ, name)).await];
        assert_eq!(answers.each_ref().map(code), results, "{name}");
    }
    assert_eq!(code(&relay.ask(&other(WRITE, "mme1")).await), 3001);
    hss.node.reload(&settings(), vec![peer("dra1"), peer("unlisted")]).unwrap();
    assert_eq!(code(&relay.ask(&other(READ, "unlisted")).await), 5003);
}

#[tokio::test]
async fn a_request_takes_only_a_link_with_its_application() {
    let (hss, mme) = (Hss::usual().await, host("mme1"));
    let _without = Wire::open(&hss, "dra1").await;
    assert!(!hss.node.can_reach(OTHER.id, &mme));
    let (mut with, _) = offer(&hss, "dra2", &[RELAY]).await;
    assert!(!hss.node.can_reach(APPLICATION.id, &mme) && !hss.node.can_reach(OTHER.id, &host("as1")));
    let route = Route { host: &mme, relay: Some(&host("dra1")) };
    let (answer, ()) = tokio::join!(hss.node.request(other(PUSH, "hss"), route, Instant::now() + PATIENCE), async {
        let push = with.expect(PUSH).await;
        with.reply(&push, ResultCode::SUCCESS).await;
    });
    assert_eq!(code(&answer.unwrap()), 2001);
}

#[tokio::test]
async fn a_dialled_peer_is_offered_its_applications_and_disconnected_when_they_change() {
    let (listener, server) = dialled_peer("as1").await;
    let hss = Hss::start(settings(), vec![server.clone()]).await;
    let (mut wire, cer) = Wire::accept(&listener, "as1").await;
    assert_eq!(advertised(&cer), [APPLICATION.id]);
    wire.reply(&cer, ResultCode::SUCCESS).await;
    wire.ping().await;
    hss.node.reload(&settings(), vec![PeerSettings { applications: peer("dra").applications, ..server }]).unwrap();
    wire.expect(command::DISCONNECT_PEER).await;
    drop(wire);
    assert_eq!(advertised(&Wire::accept(&listener, "as1").await.1), [APPLICATION.id, OTHER.id]);
}

#[tokio::test]
async fn a_request_that_releases_its_slot_delays_no_other() {
    let hss = Hss::with(Settings { max_concurrent_reads: 1, max_queue_wait: PATIENCE, ..settings() }).await;
    let (mut wire, slow) = (Wire::open(&hss, "as1").await, request(READ, "as1", &[RELEASE.u32(1), HOLD.u32(1)]));
    wire.send_bytes(&slow.encode().repeat(3)).await;
    assert_eq!(code(&wire.ask(&request(READ, "as1", &[])).await), 2001);
    assert_eq!(hss.node.status().in_flight, 3);
    hss.open_gate();
    eventually("all have ended", || hss.node.status().in_flight == 0).await;
    assert_eq!(wire.receive().await.hop_by_hop, slow.hop_by_hop);
}
