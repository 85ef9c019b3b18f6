//! Capabilities, dialling, election, the watchdog and the disconnect.

use std::time::Duration;

use hss_fe::internals::diameter::dictionary::{self as base, command};
use hss_fe::internals::diameter::{AvpList, Client, Message, Node, PeerSettings, ResultCode, Settings};
use tokio::io::AsyncWriteExt;

use super::toy::*;
use super::wire::{Wire, capabilities, dialled_peer};

#[tokio::test]
async fn capabilities_and_watchdog_describe_the_node() {
    let hss = Hss::usual().await;
    let mut wire = Wire::connect(&hss, "AS1").await;
    let cea = wire.ask(&wire.cer()).await;
    assert_eq!((code(&cea), cea.flags, cea.text(&base::ORIGIN_HOST)), (2001, 0, Some("hss.ims.example.org")));
    assert_eq!(cea.avps.find(&base::HOST_IP_ADDRESS).unwrap().data, [0, 1, 127, 0, 0, 1][..]);
    let offered = cea.avps.find(&base::VENDOR_SPECIFIC_APPLICATION_ID).unwrap().as_group().unwrap();
    assert_eq!(offered, [base::VENDOR_ID.u32(10415), base::AUTH_APPLICATION_ID.u32(APPLICATION.id)]);
    let dwa = wire.ask(&wire.base_request(command::DEVICE_WATCHDOG, &[])).await;
    assert_eq!(number(&dwa.avps, &base::ORIGIN_STATE_ID), number(&cea.avps, &base::ORIGIN_STATE_ID));
    assert_eq!(code(&wire.ask(&wire.cer()).await), 2001);
    assert_eq!(*hss.toy.opened.lock().unwrap(), [(host("as1"), false)]);
    assert_eq!((hss.peer("as1").state, hss.peer("as2").state), ("open".into(), "closed".into()));
}

#[tokio::test]
async fn a_cer_is_judged_by_its_host_address_and_applications() {
    let elsewhere = PeerSettings { addresses: vec!["192.0.2.0/24".parse().unwrap()], ..peer("far") };
    let here = PeerSettings { addresses: vec!["127.0.0.0/8".parse().unwrap()], ..peer("as1") };
    let hss = Hss::start(settings(), vec![here, elsewhere, PeerSettings { require_tls: true, ..peer("tls") }]).await;
    let ours = base::AUTH_APPLICATION_ID.u32(APPLICATION.id);
    let grouped = base::VENDOR_SPECIFIC_APPLICATION_ID.group(&[base::VENDOR_ID.u32(1), ours.clone()]);
    for (name, avps, expected) in [
        ("as1", capabilities(&[base::AUTH_APPLICATION_ID.u32(4), grouped]), 2001),
        ("as1", capabilities(&[base::AUTH_APPLICATION_ID.u32(0xffff_ffff)]), 2001),
        ("as1", capabilities(&[base::AUTH_APPLICATION_ID.u32(4)]), 5010),
        ("as1", capabilities(&[ours.clone(), base::INBAND_SECURITY_ID.u32(1)]), 5017),
        ("as1", capabilities(std::slice::from_ref(&ours)).split_off(1), 2001),
        ("as1", vec![ours.clone()], 5005),
        ("line\nbreak", vec![ours.clone()], 5004),
        ("stranger", capabilities(&[]), 3010),
        ("far", capabilities(std::slice::from_ref(&ours)), 3010),
        ("tls", capabilities(&[ours]), 5017),
    ] {
        let mut wire = Wire::connect(&hss, name).await;
        let cea = wire.ask(&wire.base_request(command::CAPABILITIES_EXCHANGE, &avps)).await;
        assert_eq!((code(&cea), cea.flags & Message::ERROR != 0), (expected, expected == 3010), "{name}");
        if expected == 2001 { wire.ping().await } else { wire.expect_close().await }
    }
}

#[tokio::test]
async fn nothing_is_served_before_the_cer_and_all_that_follows_it_is() {
    let hss = Hss::usual().await;
    let mut early = Wire::connect(&hss, "as1").await;
    early.send(&request(READ, "as1", &[])).await;
    early.expect_close().await;
    assert_eq!(hss.handled(), 0);

    let mut eager = Wire::connect(&hss, "as1").await;
    eager.send_bytes(&[eager.cer().encode(), request(READ, "as1", &[HOLD.u32(1)]).encode()].concat()).await;
    eager.stream.shutdown().await.unwrap();
    assert_eq!(eager.receive().await.command, command::CAPABILITIES_EXCHANGE);
    hss.open_gate();
    assert_eq!(code(&eager.receive().await), 2001);
    eager.expect_close().await;
}

#[tokio::test]
async fn a_peer_is_dialled_until_the_right_one_answers_and_again_when_it_is_lost() {
    let (listener, dra) = dialled_peer("dra1").await;
    let hss = Hss::start(Settings { reconnect_interval: Duration::from_millis(50), ..settings() }, vec![dra]).await;
    for (name, result) in [("dra1", ResultCode::UNKNOWN_PEER), ("impostor", ResultCode::SUCCESS)] {
        let (mut wire, cer) = Wire::accept(&listener, name).await;
        wire.reply(&cer, result).await;
        wire.expect_close().await;
    }
    assert!(hss.peer("dra1").last_error.unwrap().contains("calls itself impostor"));
    for _ in 0..2 {
        let (mut wire, cer) = Wire::accept(&listener, "dra1").await;
        wire.reply(&cer, ResultCode::SUCCESS).await;
        assert_eq!(code(&wire.ask(&request(READ, "as9", &[])).await), 2001);
        assert!(hss.node.can_reach(APPLICATION.id, &host("as9")));
    }
}

#[tokio::test]
async fn after_a_failure_a_dialled_link_is_used_only_when_it_has_answered_three_watchdogs() {
    let (listener, dra) = dialled_peer("dra1").await;
    let hss = Hss::start(settings(), vec![dra]).await;
    let (mut broken, cer) = Wire::accept(&listener, "dra1").await;
    broken.reply(&cer, ResultCode::SUCCESS).await;
    broken.send_bytes(b"no Diameter").await;
    let (mut wire, mut request) = Wire::accept(&listener, "dra1").await;
    for _ in 0..3 {
        wire.reply(&request, ResultCode::SUCCESS).await;
        request = wire.expect(command::DEVICE_WATCHDOG).await;
        assert!(!hss.node.can_reach(APPLICATION.id, &host("as9")));
    }
    wire.reply(&request, ResultCode::SUCCESS).await;
    hss.await_state("dra1", "open").await;
}

#[tokio::test]
async fn the_winner_of_an_election_closes_the_connection_that_it_dialled() {
    let (listener, lower) = dialled_peer("as1").await;
    let hss = Hss::start(settings(), vec![lower]).await;
    let (mut ours, _) = Wire::accept(&listener, "as1").await;
    let mut theirs = Wire::open(&hss, "as1").await;
    ours.expect_close().await;
    theirs.ping().await;
    assert_eq!(hss.peer("as1").links, 1);
}

#[tokio::test]
async fn the_loser_of_an_election_keeps_its_own_connection_unless_that_fails() {
    for answered in [true, false] {
        let (listener, higher) = dialled_peer("Zeta").await;
        let hss = Hss::start(settings(), vec![higher]).await;
        let (mut ours, cer) = Wire::accept(&listener, "zeta").await;
        let mut theirs = Wire::connect(&hss, "zeta").await;
        theirs.send(&theirs.cer()).await;
        // The node has read that CER once it has refused a later one.
        let mut later = Wire::connect(&hss, "stranger").await;
        later.ask(&later.cer()).await;
        if answered {
            ours.reply(&cer, ResultCode::SUCCESS).await;
            assert_eq!(code(&theirs.receive().await), 4003);
            ours.ping().await;
        } else {
            drop(ours);
            assert_eq!(code(&theirs.receive().await), 2001);
        }
        assert_eq!(hss.peer("zeta").links, 1);
    }
}

#[tokio::test]
async fn two_nodes_that_dial_each_other_end_with_one_link() {
    for _ in 0..20 {
        let left = Hss::start(settings(), vec![peer("other")]).await;
        let right = Hss::start(Settings { origin_host: host("other"), ..settings() }, vec![peer("hss")]).await;
        for (from, name, to) in [(&left, "other", &right), (&right, "hss", &left)] {
            from.node.reload(&settings(), vec![PeerSettings { connect: Some(to.endpoint()), ..peer(name) }]).unwrap();
        }
        let settled = |hss: &Hss, name| hss.node.status().connections == 1 && hss.peer(name).state == "open";
        eventually("one link is left", || settled(&left, "other") && settled(&right, "hss")).await;
    }
}

#[tokio::test]
async fn a_silent_peer_is_probed_and_its_requests_fail_over() {
    let hss = Hss::with(Settings { watchdog_interval: Duration::from_secs(6), ..settings() }).await;
    let mut silent = Wire::open(&hss, "as1").await;
    let (relay, mut pushes) = Client::connect(&hss.endpoint(), &client_settings("dra1")).await.unwrap();
    let sent = hss.push("as1", None, &[]);
    let first = silent.expect(PUSH).await;
    silent.expect(command::DEVICE_WATCHDOG).await;
    let second = pushes.recv().await.unwrap();
    assert_eq!((second.flags, second.end_to_end), (first.flags | Message::RETRANSMITTED, first.end_to_end));
    assert_eq!(hss.peer("as1").state, "suspect");
    relay.answer(second.answer(ResultCode::SUCCESS, origin("as1"))).await;
    assert_eq!(code(&sent.await.unwrap().unwrap()), 2001);
    silent.ping().await;
    assert_eq!(hss.peer("as1").state, "open");
    assert_eq!(hss.toy.opened.lock().unwrap().len(), 3);
}

#[tokio::test]
async fn a_dpr_is_answered_and_the_link_closes() {
    let hss = Hss::usual().await;
    let mut wire = Wire::open(&hss, "as1").await;
    assert_eq!(code(&wire.ask(&wire.base_request(command::DISCONNECT_PEER, &[])).await), 5005);
    let dpr = wire.base_request(command::DISCONNECT_PEER, &[base::DISCONNECT_CAUSE.u32(0)]);
    assert_eq!(code(&wire.ask(&dpr).await), 2001);
    assert_ne!(hss.peer("as1").state, "open");
    wire.expect_close().await;
}

#[tokio::test]
async fn draining_disconnects_finishes_the_work_and_frees_the_port() {
    let hss = Hss::usual().await;
    let (mut wire, mut nameless) = (Wire::open(&hss, "as1").await, Wire::connect(&hss, "as1").await);
    let (_client, mut pushes) = Client::connect(&hss.endpoint(), &client_settings("as2")).await.unwrap();
    wire.send(&request(WRITE, "as1", &[HOLD.u32(1)])).await;
    wire.ping().await;
    let peer_side = async {
        let dpr = wire.expect(command::DISCONNECT_PEER).await;
        assert_eq!(number(&dpr.avps, &base::DISCONNECT_CAUSE), 0);
        wire.reply(&dpr, ResultCode::SUCCESS).await;
        assert_eq!(code(&wire.ask(&request(READ, "as1", &[])).await), 3004);
        hss.open_gate();
        assert_eq!(code(&wire.receive().await), 2001);
        wire.expect_close().await;
    };
    tokio::time::timeout(PATIENCE, async { tokio::join!(hss.node.drain(PATIENCE * 2), peer_side) }).await.unwrap();
    nameless.expect_close().await;
    assert_eq!((pushes.recv().await, hss.node.status().connections), (None, 0));
    Hss::with(Settings { listen: vec![hss.endpoint()], ..settings() }).await;
}

#[tokio::test]
async fn draining_cuts_off_work_that_does_not_end() {
    let hss = Hss::usual().await;
    let mut wire = Wire::open(&hss, "as1").await;
    wire.send(&request(WRITE, "as1", &[HOLD.u32(1)])).await;
    wire.ping().await;
    hss.node.drain(Duration::from_millis(20)).await;
    assert_eq!(hss.node.status().connections, 0);
}

#[tokio::test]
async fn a_reload_touches_only_the_peers_that_changed() {
    let hss = Hss::usual().await;
    let (mut kept, mut removed) = (Wire::open(&hss, "as1").await, Wire::open(&hss, "as2").await);
    let mut demoted = Wire::open(&hss, "dra1").await;
    assert!(hss.node.reload(&settings(), vec![peer("as1"), peer("as1")]).is_err());
    removed.ping().await;

    let peers = vec![peer("as1"), peer("as3"), PeerSettings { relay: false, ..peer("dra1") }];
    hss.node.reload(&settings(), peers).unwrap();
    let dpr = removed.expect(command::DISCONNECT_PEER).await;
    assert_eq!(number(&dpr.avps, &base::DISCONNECT_CAUSE), 0, "REBOOTING, so that the peer tries again soon");
    assert_eq!(code(&removed.ask(&request(READ, "as2", &[])).await), 3004);
    removed.reply(&dpr, ResultCode::SUCCESS).await;
    removed.expect_close().await;
    kept.ping().await;
    assert_eq!(code(&demoted.ask(&request(READ, "as1", &[])).await), 5003);
    Wire::open(&hss, "as3").await;
}

#[tokio::test]
async fn a_taken_port_stops_the_start() {
    let hss = Hss::usual().await;
    let node = Node::new(Settings { listen: vec![hss.endpoint()], ..settings() }, Vec::new()).unwrap();
    let error = node.start(vec![Hss::toy(APPLICATION)]).await.unwrap_err().to_string();
    assert!(error.starts_with(&format!("diameter.listen: cannot listen on {}", hss.endpoint())), "{error}");
}
