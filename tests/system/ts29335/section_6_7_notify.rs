//! Notify (§6.7, A.3, A.4): as the agent sends it, and as the front end takes it.

use hss_fe::internals::soap::{self, Change, Correlation, Modification, Notify, Object, Subscribe, Values};

use rustix::process::Signal;

use super::section_6_6_subscribe::{send, subscription};
use super::soap_peer::*;
use crate::harness::*;

#[tokio::test]
async fn the_agent_tells_each_service_of_the_entry_and_its_values() {
    let hss = Hss::sample().await;
    let mut front_end = SoapPeer::registered(&hss, "fe").await;
    for name in ["A&B", "HLR-FE"] {
        send(
            &hss,
            &Subscribe { service_name: Some(name.to_owned()), ..subscription("FE", "alice", &[Change::Modify]) },
        )
        .await;
    }
    hss.move_alice("sip:<a>&b").await;
    let ((first, notify), (second, same)) = (front_end.next::<Notify>().await, front_end.next::<Notify>().await);
    assert_eq!([first.service_name.unwrap(), second.service_name.unwrap()], ["A&B", "HLR-FE"]);
    assert!(first.msg_id != second.msg_id && notify == same);
    let [object] = &notify.objects[..] else { panic!("{notify:?}") };
    assert_eq!((object.dn.clone(), object.operation), (Some(subscriber_dn("alice")), Change::Modify));
    assert_eq!(object.object_class.as_deref(), Some("hssSubscriber"));
    let scscf = object.attributes.iter().find(|attribute| attribute.name == "hssScscfName").unwrap();
    assert_eq!(
        (scscf.modification, &scscf.values),
        (Modification::Replace, &Values::Current(vec!["sip:<a>&b".into()]))
    );
}

#[tokio::test]
async fn a_notify_becomes_a_pnr_and_its_header_comes_back_unmodified() {
    let hss = Hss::sample().await;
    let (mut as1, request) = (hss.connect("as1").await, with_unusual_header(NOTIFY));
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    let ((status, response), pnr) = tokio::join!(hss.post_notify(request.as_bytes()), as1.push());
    assert_eq!((status, header_of(&response)), (200, header_of(&request)));
    assert!(response.contains("<env:Body/>"));
    assert_eq!(pnr.texts("SCSCFName"), ["sip:scscf2.ims.example.org"]);
}

#[tokio::test]
async fn a_malformed_notify_gets_a_fault_and_no_pnr() {
    let hss = Hss::sample().await;
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    let deep = "<a>".repeat(10_000);
    let cases = [
        ("</notification>", "", 400, "not well-formed"),
        (r#"DN="hssSubscriberId=alice,ou=subscribers,dc=hss""#, "", 400, "no DN"),
        (r#""modify""#, r#""rename""#, 400, "operation"),
        ("hssSubscriberId=", "", 400, "not a DN"),
        ("udc/notification", "udc/subscription", 400, "one notification"),
        ("<afterValue>", &deep, 400, "deeper than"),
        (">1001<", ">1x<", 400, "msgId"),
        ("<env:Envelope", "<!DOCTYPE a [<!ENTITY b 'c'>]><env:Envelope", 400, "DOCTYPE"),
        ("</env:Header>", r#"<x:a xmlns:x="urn:x" env:mustUnderstand="1"/></env:Header>"#, 500, "not understood"),
    ];
    expect_faults(hss.notify, NOTIFY, &cases).await;
    for (body, status, code) in [("", 400, "Sender"), ("{}", 400, "Sender"), ("<a/>", 500, "VersionMismatch")] {
        let response = hss.post_notify(body.as_bytes()).await;
        assert!(response.0 == status && response.1.contains(code), "{response:?}");
    }
    as1.stays_quiet().await;
}

#[tokio::test]
async fn an_object_without_a_dn_is_skipped() {
    let hss = Hss::sample().await;
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    let request = NOTIFY.replacen("<object ", r#"<object operation="none"/><object "#, 1);
    let ((status, _), pnr) = tokio::join!(hss.post_notify(request.as_bytes()), as1.push());
    assert_eq!((status, pnr.texts("SCSCFName")), (200, vec!["sip:scscf2.ims.example.org"]));
}

#[tokio::test]
async fn a_late_notify_sends_no_older_value_unless_it_is_replayed() {
    let hss = Hss::sample().await;
    let mut as1 = hss.connect("as1").await;
    hss.move_alice("sip:scscf3.ims.example.org").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    assert_eq!(hss.post_notify(NOTIFY.as_bytes()).await.0, 200);
    as1.stays_quiet().await;
    let (replayed, pnr) = tokio::join!(hss.cli(&["replay", "soap/examples/scscf-changed.xml"]), as1.push());
    assert!(replayed.succeeded && pnr.texts("SCSCFName") == ["sip:scscf2.ims.example.org"]);
}

#[tokio::test]
async fn the_audit_tells_a_subscription_on_the_whole_tree() {
    let mut hss = Hss::sample().await;
    let mut front_end = SoapPeer::registered(&hss, "fe").await;
    let mut whole = subscription("fe", "", &[Change::Delete]);
    whole.requested[0].dn = Some("ou=subscribers,dc=hss".to_owned());
    send(&hss, &whole).await;
    hss.stop(Signal::TERM).await;
    hss.start().await;
    let object = front_end.next::<Notify>().await.1.objects.remove(0);
    assert_eq!((object.dn, object.operation), (whole.requested[0].dn.clone(), Change::None));
}

#[tokio::test]
async fn a_notify_for_the_whole_tree_has_every_subscription_compared() {
    let hss = Hss::sample().await;
    // The agent hears of no subscription, and so sends no Notify.
    let other = hss.beside("other").with("ud.subscribe-url", "[]").started().await;
    let mut as1 = other.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    hss.move_alice("sip:scscf3.ims.example.org").await;
    let dn = Some("ou=subscribers,dc=hss".to_owned());
    let objects = vec![Object { object_class: None, dn, operation: Change::None, attributes: Vec::new() }];
    assert_eq!(other.post_notify(&soap::envelope(&Correlation::default(), &Notify { objects })).await.0, 200);
    assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:scscf3.ims.example.org"]);
}
