//! The way of our requests to a host, and of a peer's repeated requests.

use std::time::Duration;

use hss_fe::internals::diameter::{
    AvpList, Client, Message, ResultCode, Route, SendError, Settings, dictionary as base,
};
use tokio::time::Instant;

use super::toy::*;
use super::wire::Wire;

#[tokio::test]
async fn a_client_reads_is_pushed_to_and_closes() {
    let hss = Hss::usual().await;
    let mut link = Client::connect(&hss.endpoint(), &client_settings("as1")).await.unwrap();
    assert_eq!(link.0.peer_realm(), REALM);
    assert_ne!(link.0.session_id(), link.0.session_id());
    hss.exchange_with(&mut link, 3 << 20).await;
    link.0.close().await;
    assert_eq!(link.1.recv().await, None);
    assert_eq!(link.0.request(request(READ, "as1", &[])).await, Err(SendError::LinkLost));
    hss.await_state("as1", "closed").await;

    let refusal = Client::connect(&hss.endpoint(), &client_settings("stranger")).await.unwrap_err();
    assert!(refusal.to_string().contains("3010 DIAMETER_UNKNOWN_PEER"), "{refusal}");
}

#[tokio::test]
async fn a_request_fails_over_from_the_newest_link_to_the_last_relay() {
    let hss = Hss::usual().await;
    assert_eq!(hss.push("as1", None, &[]).await.unwrap(), Err(SendError::NoRoute));
    let mut wires = Vec::new();
    for name in ["dra1", "dra2", "as1", "as1"] {
        wires.push(Wire::open(&hss, name).await);
    }
    let sent = hss.push("AS1", Some("dra2"), &[]);
    let first = wires.pop().unwrap().expect(PUSH).await;
    assert_eq!(first.flags, Message::REQUEST | Message::PROXIABLE);
    while let Some(mut wire) = wires.pop() {
        let again = wire.expect(PUSH).await;
        assert_eq!((again.flags, again.end_to_end), (first.flags | Message::RETRANSMITTED, first.end_to_end));
    }
    assert_eq!(sent.await.unwrap(), Err(SendError::LinkLost));
}

#[tokio::test]
async fn a_relay_that_cannot_deliver_makes_way_for_the_next() {
    let hss = Hss::usual().await;
    let (mut other, mut named) = (Wire::open(&hss, "dra1").await, Wire::open(&hss, "dra2").await);
    for (first_word, last_word) in
        [(ResultCode::UNABLE_TO_DELIVER, ResultCode::SUCCESS), (ResultCode::REALM_NOT_SERVED, ResultCode::TOO_BUSY)]
    {
        let sent = hss.push("as1", Some("dra2"), &[]);
        for (wire, result) in [(&mut named, first_word), (&mut other, last_word)] {
            let push = wire.expect(PUSH).await;
            assert_eq!(push.flags & Message::RETRANSMITTED, 0);
            wire.reply(&push, result).await;
        }
        assert_eq!(sent.await.unwrap().unwrap().result(), Some(last_word));
    }

    let sent = hss.push("as1", Some("dra2"), &[]);
    let push = named.expect(PUSH).await;
    named.send(&push.answer(ResultCode::TOO_BUSY, origin("as1"))).await;
    assert_eq!(code(&sent.await.unwrap().unwrap()), 3004);
    other.ping().await;
}

#[tokio::test]
async fn a_request_that_expires_behind_a_full_socket_is_never_sent() {
    let hss = Hss::with(Settings { message_timeout: PATIENCE, ..settings() }).await;
    let mut wire = Wire::open(&hss, "as1").await;
    wire.send(&request(READ, "as1", &[SIZE.u32(15 << 20)])).await;
    wire.stream.peek(&mut [0]).await.unwrap();
    let (route, soon) = (Route { host: &host("as1"), relay: None }, Instant::now() + Duration::from_millis(50));
    assert_eq!(hss.node.request(request(PUSH, "hss", &[]), route, soon).await, Err(SendError::TimedOut));
    assert_eq!(code(&wire.receive().await), 2001);
    wire.ping().await;
}

#[tokio::test]
async fn a_repeated_write_gets_the_first_answer_by_its_own_path() {
    let hss = Hss::usual().await;
    let (mut direct, mut relay) = (Wire::open(&hss, "as1").await, Wire::open(&hss, "dra1").await);
    let write = request(WRITE, "as1", &[HOLD.u32(1)]);
    let proxy = base::PROXY_INFO.group(&[base::PROXY_HOST.text("proxy"), base::PROXY_STATE.text("state")]);
    let avps = [&write.avps[..], std::slice::from_ref(&proxy)].concat();
    let again = Message { flags: write.flags | Message::RETRANSMITTED, hop_by_hop: identifier(), avps, ..write };
    direct.send(&write).await;
    direct.ping().await;
    relay.send(&again).await;
    relay.ping().await;
    hss.open_gate();
    let (first, second) = (direct.receive().await, relay.receive().await);
    let avps = [&first.avps[..], &[proxy]].concat();
    assert_eq!(second, Message { hop_by_hop: again.hop_by_hop, avps, ..first });
    assert_eq!((direct.ask(&write).await, hss.handled()), (first, 1));

    let in_another_session = Message { end_to_end: write.end_to_end, ..request(WRITE, "as1", &[]) };
    assert_eq!(number(&direct.ask(&in_another_session).await.avps, &SERIAL), 1);
    let read = request(READ, "as1", &[]);
    assert_ne!(direct.ask(&read).await.avps.find(&SERIAL), direct.ask(&read).await.avps.find(&SERIAL));
}

#[tokio::test]
async fn only_the_same_content_makes_a_duplicate() {
    let hss = Hss::usual().await;
    let (mut wire, write) = (Wire::open(&hss, "dra1").await, request(WRITE, "as1", &[]));
    let (one, two) = (PAYLOAD.text("one"), PAYLOAD.text("two"));
    let rerouted = vec![one.clone(), base::ROUTE_RECORD.text("dra"), base::DESTINATION_HOST.text(&host("hss"))];
    for (more, serial) in [(vec![one.clone()], 0), (vec![two.clone()], 1), (rerouted, 0), (vec![one, two], 2)] {
        let request = Message { avps: [write.avps.clone(), more].concat(), ..write };
        assert_eq!(number(&wire.ask(&request).await.avps, &SERIAL), serial);
    }
}

#[tokio::test]
async fn a_busy_link_makes_way_for_the_hosts_other_links_and_for_a_relay() {
    let hss = Hss::usual().await;
    let mut wires = [Wire::open(&hss, "dra1").await, Wire::open(&hss, "as1").await, Wire::open(&hss, "as1").await];
    let sent = hss.push("as1", None, &[]);
    for (wire, result) in wires.iter_mut().rev().zip([ResultCode::TOO_BUSY, ResultCode::TOO_BUSY, ResultCode::SUCCESS])
    {
        let push = wire.expect(PUSH).await;
        wire.reply(&push, result).await;
    }
    assert_eq!(code(&sent.await.unwrap().unwrap()), 2001);
}
