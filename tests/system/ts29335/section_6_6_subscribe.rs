//! Subscribe (§6.6, A.1, A.2): as the front end sends it, and as the agent takes it.

use hss_fe::internals::sh::dictionary as avp;
use hss_fe::internals::soap::{self, Change, Correlation, Notify, RequestedData, Subscribe};
use jiff::Timestamp;

use super::soap_peer::*;
use crate::harness::*;

const EVERY_CHANGE: [Change; 3] = [Change::Add, Change::Modify, Change::Delete];

pub fn subscription(front_end: &str, subscriber: &str, conditions: &[Change]) -> Subscribe {
    let data = RequestedData { dn: Some(subscriber_dn(subscriber)), conditions: conditions.into(), object_class: None };
    Subscribe { front_end: front_end.to_owned(), requested: vec![data], ..Subscribe::default() }
}

pub async fn send(hss: &Hss, request: &Subscribe) {
    let response = Hss::post(hss.agent, &soap::envelope(&Correlation::default(), request)).await;
    assert_eq!(response.0, 200, "{}", response.1);
}

/// Changes alice, and waits until the agent has dealt with that: it sends a subscriber's changes in order.
async fn change_and_settle(hss: &Hss) {
    let id = format!("witness-{}", fresh_address().port());
    let mut witness = SoapPeer::registered(hss, &id).await;
    send(hss, &subscription(&id, "alice", &[Change::Modify])).await;
    for round in 0..2 {
        hss.move_alice(&format!("sip:{id}-{round}")).await;
        witness.next::<Notify>().await;
    }
    send(hss, &Subscribe { unsubscribe: true, ..subscription(&id, "alice", &[Change::Modify]) }).await;
}

#[tokio::test]
async fn the_front_end_subscribes_for_a_server_and_unsubscribes_after_it() {
    let (hss, mut repository) = (Hss::sample().await, SoapPeer::new().await);
    let front_end = hss.beside("hss2").with("ud.subscribe-url", format!("{:?}", repository.url())).started().await;
    let (as1, expiry) = (front_end.connect("as1").await, Timestamp::now().as_second() + 3600);
    assert_eq!(as1.subscribe(ALICE, 12, &[avp::EXPIRY_TIME.time(expiry)]).await.code(), OK);
    let (_, begun) = repository.next::<Subscribe>().await;
    let (service_name, original_entity) = (begun.service_name.clone(), Some(host("as1")));
    let usual = subscription(&host("hss2"), "alice", &EVERY_CHANGE);
    assert_eq!(begun, Subscribe { service_name, original_entity, expiry: Some(expiry), any_front_end: true, ..usual });

    assert_eq!(as1.unsubscribe(ALICE, 12, &[]).await.code(), OK);
    assert_eq!(repository.next::<Subscribe>().await.1, Subscribe { unsubscribe: true, expiry: None, ..begun });
}

#[tokio::test]
async fn an_snr_fails_and_stores_nothing_unless_some_repository_agrees() {
    let (hss, first, second) = (Hss::sample().await, SoapPeer::new().await, SoapPeer::new().await);
    let urls = format!("{:?}", [first.url(), second.url()]);
    let front_end = hss.beside("hss2").with("ud.subscribe-url", urls).started().await;
    let as1 = front_end.connect("as1").await;
    first.answer_with(503);
    for (status, result) in [(500, 5012), (400, 5012), (302, 5012), (200, OK)] {
        assert_eq!(hss.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(hssServerRealm=*)").await, "");
        second.answer_with(status);
        assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), result);
    }
    assert_ne!(hss.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(hssServerRealm=*)").await, "");
}

#[tokio::test]
async fn the_response_has_the_header_unmodified_and_an_empty_body() {
    let (hss, request) = (Hss::sample().await, with_unusual_header(SUBSCRIBE));
    let (status, response) = Hss::post(hss.agent, request.as_bytes()).await;
    assert_eq!((status, header_of(&response)), (200, header_of(&request)));
    assert!(response.contains("<env:Body/>"));
}

#[tokio::test]
async fn a_bad_subscribe_gets_a_fault_and_stores_nothing() {
    let hss = Hss::sample().await;
    let outside = r#"<requestedData DN="ou=accounts,dc=hss"><notificationCondition>add</notificationCondition>
        </requestedData></subscription>"#;
    let cases = [
        ("</subscription>", "", 400, "not well-formed"),
        ("</subscription>", outside, 400, "ou=accounts"),
        ("frontEndID", "frontEnd", 400, "frontEndID"),
        (">hss.ims.example.org<", "><", 400, "frontEndID"),
        (">add<", ">rename<", 400, "notificationCondition"),
        ("notifyAnyFE", "notifyAll", 400, "typeOfNotification"),
        ("2035-01-01T", "tomorrow ", 400, "expiryTime"),
        ("HSS-FE", "twenty-one-characters", 400, "longer than 20"),
        ("hssSubscriberId=", "", 400, "not a DN"),
        ("</env:Header>", r#"<x:a xmlns:x="urn:x" env:mustUnderstand="1"/></env:Header>"#, 500, "not understood"),
    ];
    expect_faults(hss.agent, SUBSCRIBE, &cases).await;
    assert_eq!(hss.ldapsearch("agent", "cn=agent,dc=hss", "(hssUdTarget=*)").await, "");
}

#[tokio::test]
async fn an_agent_without_its_directory_blames_itself() {
    let mut agent = Hss::new();
    agent.words = vec!["udr-agent"];
    agent.spawn();
    eventually("the agent listens", async || tokio::net::TcpStream::connect(agent.agent).await.is_ok()).await;
    let (status, response) = Hss::post(agent.agent, SUBSCRIBE.as_bytes()).await;
    assert!(status == 500 && response.contains("env:Receiver"), "{response}");
}

#[tokio::test]
async fn only_the_conditions_entries_and_classes_asked_for_are_notified() {
    let hss = Hss::sample().await;
    let (mut front_end, as1) = (SoapPeer::registered(&hss, "fe").await, hss.connect("as1").await);
    let mut request = subscription("fe", "alice", &[Change::Add, Change::Delete]);
    request.requested[0].object_class = Some("hssRepositoryData".to_owned());
    send(&hss, &request).await;
    assert_eq!(as1.store(BOB, "new", 0, Some("<a/>")).await, OK);
    for (sequence, data, expected) in
        [(0, Some("<a/>"), Some(Change::Add)), (1, Some("<b/>"), None), (2, None, Some(Change::Delete))]
    {
        assert_eq!(as1.store(ALICE, "new", sequence, data).await, OK);
        if let Some(expected) = expected {
            let objects = front_end.next::<Notify>().await.1.objects;
            let seen: Vec<_> =
                objects.iter().map(|object| (object.object_class.as_deref(), object.operation)).collect();
            assert_eq!(seen, [(Some("hssRepositoryData"), expected)]);
        }
        change_and_settle(&hss).await;
        assert!(front_end.has_had_no_more());
    }
}

#[tokio::test]
async fn a_subscription_ends_by_unsubscribe_or_at_its_expiry() {
    let hss = Hss::sample().await;
    let mut front_end = SoapPeer::registered(&hss, "fe").await;
    let lasting =
        Subscribe { expiry: Some(Timestamp::now().as_second() + 3600), ..subscription("fe", "alice", &EVERY_CHANGE) };
    let expired = Subscribe { expiry: Some(Timestamp::now().as_second() - 1), ..lasting.clone() };
    for (round, ending) in [Subscribe { unsubscribe: true, ..lasting.clone() }, expired].iter().enumerate() {
        send(&hss, &lasting).await;
        hss.move_alice(&format!("sip:round-{round}")).await;
        front_end.next::<Notify>().await;
        send(&hss, ending).await;
        change_and_settle(&hss).await;
        assert!(front_end.has_had_no_more());
    }
}

#[tokio::test]
async fn only_notify_any_fe_may_go_to_another_front_end() {
    let hss = Hss::sample().await;
    let mut own = SoapPeer::registered(&hss, "own").await;
    let notifies = async || {
        let metrics = hss.get("/metrics").await.unwrap().1;
        metrics.lines().any(|line| line.contains("notify") && line.contains(r#"status="200""#) && !line.ends_with(" 0"))
    };
    own.answer_with(500);
    send(&hss, &subscription("own", "alice", &EVERY_CHANGE)).await;
    hss.move_alice("sip:first").await;
    assert_eq!(own.next::<Notify>().await.1, own.next::<Notify>().await.1);
    assert!(!notifies().await);

    send(&hss, &Subscribe { any_front_end: true, ..subscription("own", "alice", &EVERY_CHANGE) }).await;
    eventually("the other front end is told", notifies).await;
}

#[tokio::test]
async fn a_front_end_that_is_not_registered_is_sent_nothing() {
    let (hss, stranger) = (Hss::sample().await, SoapPeer::new().await);
    for (id, any_front_end) in [(stranger.url(), false), (stranger.url(), true), (stranger.address.to_string(), false)]
    {
        send(&hss, &Subscribe { any_front_end, ..subscription(&id, "alice", &EVERY_CHANGE) }).await;
    }
    change_and_settle(&hss).await;
    assert!(stranger.has_had_no_more());
    let entry = format!(
        "dn: hssFrontEndId=x,ou=front-ends,dc=hss\nobjectClass: hssFrontEnd\nhssNotifyUrl: {}\n",
        stranger.url()
    );
    for account in ["agent", "provisioning"] {
        assert!(hss.ldap_tool("ldapadd", account, &[], &entry).await.failure().contains("Insufficient access"));
    }
}
