//! The commands, as another implementation reads them and as a peer repeats them.

use std::collections::BTreeSet;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::tap::{Tap, dissect, read_frame};
use crate::ts29328::fixture::*;

#[tokio::test]
async fn tshark_decodes_all_eight_commands() {
    let hss = populate(Hss::new()).await;
    let ((tap, mut as1), as2) = (Tap::connect(&hss, "as1").await, hss.connect("as2").await);
    let all = [sh::client::features(Features::all())];
    assert_eq!(as1.pull(BOB_NUMBER, 17, &all).await.code(), OK);
    assert_eq!(as1.pull(BOB, 0, &[]).await.code(), 5005);
    assert_eq!(as1.store(ROOM, "pin", 0, Some("<a/>")).await, OK);
    let stale = repository("new", 0, Some("<a/>")) + &repository("pin", 9, None);
    assert_eq!(put(&as1, ROOM, 0, &stale, &all).await.code(), 5105);
    let terms = [service("pin"), notif_eff(), avp::SEND_DATA_INDICATION.u32(1), avp::EXPIRY_TIME.time(4_000_000_000)];
    assert_eq!(as1.subscribe(ROOM, 0, &terms).await.code(), OK);
    assert_eq!(as2.store(ROOM, "pin", 1, Some("<b/>")).await, OK);
    as1.push().await;
    as1.client.close().await;

    let frames = tap.frames();
    let sh_only = format!("diameter.applicationId == {}", sh::APPLICATION_ID);
    let listed = dissect(&hss, &frames, &["-Y", &sh_only, "-Tfields", "-e_ws.col.Info"]).await;
    let commands: BTreeSet<&str> = listed.lines().map(|line| line.split_once('(').unwrap().0).collect();
    let names = ["User-Data", "Profile-Update", "Subscribe-Notifications", "Push-Notification"];
    let expected = names.map(|name| [format!("cmd={name} Request"), format!("cmd={name} Answer")]).concat();
    assert_eq!(commands, expected.iter().map(String::as_str).collect());
    // The example of a missing AVP is empty (RFC 6733 §7.1.5), which tshark remarks on.
    let faulty = "!diameter || _ws.malformed || (_ws.expert.severity >= warning && !diameter.avp.no_data)";
    assert_eq!(dissect(&hss, &frames, &["-Y", faulty, "-V"]).await, "");
}

#[tokio::test]
async fn a_retransmitted_update_is_applied_once_by_whichever_front_end_gets_it() {
    let hss = populate(Hss::new()).await;
    let ((tap, as1), mut as2) = (Tap::connect(&hss, "as1").await, hss.connect("as2").await);
    assert_eq!(as2.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<a/>")).await, OK);
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<a/>")).await, 5105);
    as2.push().await;
    as1.client.close().await;

    let frames = tap.frames();
    let (cer, mut pur) = (&frames[0].bytes, frames[2].bytes.clone());
    pur[4] |= Message::RETRANSMITTED;
    let other = hss.beside("hss2").with("sh.deadline", r#""30s""#).started().await;
    for front_end in [&hss, &other] {
        let mut link = TcpStream::connect(front_end.sh).await.unwrap();
        for request in [cer, &pur] {
            link.write_all(request).await.unwrap();
            let answer = Message::decode(read_frame(&mut link).await.unwrap().into()).unwrap();
            assert_eq!(answer.result(), Some(ResultCode::SUCCESS), "{}: {answer:?}", front_end.name);
        }
    }
    as2.stays_quiet().await;
}
