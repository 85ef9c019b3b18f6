//! How a PNR finds its server, and what becomes of a request that is sent twice.

use hss_fe::internals::diameter::{Message, ResultCode, dictionary as base};
use hss_fe::internals::sh::{self, dictionary as avp};
use rustix::process::Signal;

use super::toy::code;
use super::wire::{Wire, sh_request};
use crate::harness::*;

/// It cannot be derived from the server's name, nor from the front end's or the relay's realm.
const FAR_REALM: &str = "visited.example.net";

async fn with_two_relays() -> Hss {
    Hss::new()
        .with("relay", format!("[{{ host = {:?} }}, {{ host = {:?} }}]", host("dra1"), host("dra2")))
        .started()
        .await
}

async fn subscribe(wire: &mut Wire) {
    assert_eq!(code(&wire.ask(&sh_request(sh::SNR, FAR_REALM, 12, &[avp::SUBS_REQ_TYPE.u32(0)])).await), OK);
}

async fn expect_pnr(wire: &mut Wire, scscf: &str) -> Message {
    let pnr = Reply(wire.expect(sh::PNR).await);
    assert_eq!(pnr.texts("SCSCFName"), [scscf]);
    assert_eq!(pnr.0.text(&base::DESTINATION_HOST), Some(&*host("as1")));
    assert_eq!(pnr.0.text(&base::DESTINATION_REALM), Some(FAR_REALM));
    pnr.0
}

async fn arrives_on(hss: &Hss, wire: &mut Wire, scscf: &str) {
    hss.move_alice(scscf).await;
    let pnr = expect_pnr(wire, scscf).await;
    wire.reply(&pnr, ResultCode::SUCCESS).await;
    let pending = async || hss.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(hssPendingFor=*)").await;
    eventually("the PNA is recorded", async || pending().await.is_empty()).await;
}

#[tokio::test]
async fn a_pnr_goes_directly_else_by_its_relay_else_by_another() {
    let mut hss = with_two_relays().await;
    subscribe(&mut Wire::open_at(hss.sh, "dra2").await).await;
    // The relay and the realm are in the repository, not in the process.
    hss.stop(Signal::TERM).await;
    hss.start().await;
    let mut wires = Vec::new();
    for name in ["dra1", "dra2", "as1"] {
        wires.push(Wire::open_at(hss.sh, name).await);
    }
    while let Some(mut best) = wires.pop() {
        arrives_on(&hss, &mut best, &format!("sip:scscf-{}", wires.len())).await;
        for other in &mut wires {
            other.ping().await;
        }
    }
}

#[tokio::test]
async fn a_pending_pnr_is_retransmitted_to_another_relay_and_to_a_peer_that_returns() {
    let hss = with_two_relays().await;
    let (mut other, mut own) = (Wire::open_at(hss.sh, "dra1").await, Wire::open_at(hss.sh, "dra2").await);
    subscribe(&mut own).await;
    hss.move_alice("sip:new").await;
    let first = expect_pnr(&mut own, "sip:new").await;
    assert_eq!(first.flags & Message::RETRANSMITTED, 0);
    let is_retransmission = |pnr: Message| {
        let flags = first.flags | Message::RETRANSMITTED;
        assert_eq!(pnr, Message { flags, hop_by_hop: pnr.hop_by_hop, ..first.clone() });
    };
    drop(own);
    is_retransmission(other.expect(sh::PNR).await);
    drop(other);
    is_retransmission(Wire::open_at(hss.sh, "as1").await.expect(sh::PNR).await);
}

#[tokio::test]
async fn a_retransmitted_pur_is_applied_once() {
    let hss = Hss::sample().await;
    let data = avp::USER_DATA.text(&sh::client::repository_document(MMTEL, 4, Some("<once/>")));
    let pur = sh_request(sh::PUR, REALM, 0, &[data]);
    let again = Message { flags: pur.flags | Message::RETRANSMITTED, hop_by_hop: 7, ..pur.clone() };
    let first = Wire::open_at(hss.sh, "as1").await.ask(&pur).await;
    assert_eq!(code(&first), OK);
    assert_eq!(Wire::open_at(hss.sh, "dra1").await.ask(&again).await, Message { hop_by_hop: 7, ..first });

    // Another front end learns from the repository that it has been applied.
    let second = hss.beside("hss2").started().await;
    assert_eq!(code(&Wire::open_at(second.sh, "dra1").await.ask(&again).await), OK);
    let stored = second.connect("as2").await.pull(ALICE, 0, &[service(MMTEL)]).await;
    assert_eq!(stored.texts("SequenceNumber"), ["4"]);
}
