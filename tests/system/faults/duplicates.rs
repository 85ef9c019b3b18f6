//! A retransmission at another front end is answered, and not carried out again (RFC 6733 §3).

use hss_fe::internals::diameter::Message;
use hss_fe::internals::sh::{self, dictionary as avp};

use crate::harness::*;

const PSI: &str = "sip:conference@ims.example.org";

/// The answer, and the request as a relay would send it again.
async fn send(server: &AppServer, request: Message) -> (u32, Message) {
    let answer = Reply(server.client.request(request.clone()).await.unwrap());
    (
        answer.code(),
        Message { flags: request.flags | Message::RETRANSMITTED, end_to_end: answer.0.end_to_end, ..request },
    )
}

fn activation(server: &AppServer, user: &str, active: bool) -> Message {
    server.request(sh::PUR, user, 18, &[avp::USER_DATA.text(&sh::client::psi_document(active))])
}

#[tokio::test]
async fn an_update_is_not_repeated_however_many_followed_and_even_if_it_changed_nothing() {
    let hss = Hss::sample().await;
    let other = hss.beside("other").started().await;
    let (as1, elsewhere) = (hss.connect("as1").await, other.connect("as1").await);
    for later_writes in [1, 21] {
        assert_eq!(send(&as1, activation(&as1, PSI, true)).await.0, OK);
        let (_, again) = send(&as1, activation(&as1, PSI, true)).await;
        for number in 0..later_writes {
            assert_eq!(send(&as1, activation(&as1, PSI, number % 2 == 1)).await.0, OK);
        }
        assert_eq!(send(&elsewhere, again).await.0, OK);
        assert_eq!(as1.pull(PSI, 18, &[]).await.texts("PSIActivation"), ["0"]);
    }
}

#[tokio::test]
async fn the_same_document_for_another_identity_is_no_duplicate() {
    const WORK: &str = "sip:alice.work@ims.example.org";
    let hss = Hss::sample().await;
    let other = hss.beside("other").started().await;
    let (as1, elsewhere) = (hss.connect("as1").await, other.connect("as1").await);
    let document = [avp::USER_DATA.text(&sh::client::repository_document("new", 0, Some("<a/>")))];
    let (_, mut again) = send(&as1, as1.request(sh::PUR, ALICE, 0, &document)).await;
    let session = again.avps[0].clone();
    again.avps = as1.request(sh::PUR, WORK, 0, &document).avps;
    again.avps[0] = session;
    assert_eq!(send(&elsewhere, again).await.0, OK);
    assert_eq!(as1.pull(WORK, 0, &[service("new")]).await.texts("ServiceData"), ["<a/>"]);
}

#[tokio::test]
async fn neither_kind_of_snr_undoes_a_later_one() {
    let hss = Hss::sample().await;
    let other = hss.beside("other").started().await;
    let (as1, elsewhere) = (hss.connect("as1").await, other.connect("as1").await);
    for (first, later) in [(1, 0), (1, 0), (0, 1)] {
        let snr = |kind| as1.request(sh::SNR, ALICE, 12, &[avp::SUBS_REQ_TYPE.u32(kind)]);
        let (_, again) = send(&as1, snr(first)).await;
        assert_eq!([send(&as1, snr(later)).await.0, send(&elsewhere, again).await.0], [OK; 2]);
        let stored = hss.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(hssDataReference=12)").await;
        assert_eq!(stored.is_empty(), later == 1);
    }
}
