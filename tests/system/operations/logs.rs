//! What the log says, and what it must never say.

use hss_fe::internals::diameter::dictionary as base;
use hss_fe::internals::sh::{self, dictionary as avp};
use rustix::process::Signal;
use serde_json::Value;

use crate::harness::*;

/// An HSS, and a front end beside it whose output is nothing but its log.
async fn logging(format: &str, level: &str) -> (Hss, Hss) {
    let hss = Hss::sample().await;
    let front_end =
        hss.beside("hss2").with("log.format", format!("{format:?}")).with("log.level", format!("{level:?}"));
    (hss, front_end.started().await)
}

fn events(hss: &Hss) -> Vec<Value> {
    let log = hss.log();
    let whole_lines = log.rsplit_once('\n').unwrap().0.lines();
    whole_lines.map(|line| serde_json::from_str(line).expect(line)).collect()
}

async fn ask_in_session(server: &AppServer, session: &str, mut request: hss_fe::internals::diameter::Message) -> u32 {
    request.avps[0] = base::SESSION_ID.text(session);
    Reply(server.client.request(request).await.unwrap()).code()
}

#[tokio::test]
async fn a_span_ties_the_session_id_to_the_ldap_operations() {
    let (_hss, front_end) = logging("json", "debug").await;
    let as1 = front_end.connect("as1").await;
    let data = avp::USER_DATA.text(&sh::client::repository_document(MMTEL, 4, Some("<new/>")));
    let (pull, update) = tokio::join!(
        ask_in_session(&as1, "as1;pull", as1.request(sh::UDR, BOB, 11, &[])),
        ask_in_session(&as1, "as1;update", as1.request(sh::PUR, ALICE, 0, &[data])),
    );
    assert_eq!((pull, update), (OK, OK));
    let events = events(&front_end);
    let of = |session: &'static str| events.iter().filter(move |event| event["span"]["session"] == session);
    let messages = |session| of(session).map(|event| event["message"].as_str().unwrap()).collect::<Vec<_>>();
    assert_eq!(messages("as1;pull"), ["LDAP search", "answered"]);
    assert!(of("as1;pull").next().unwrap()["filter"].as_str().unwrap().contains(BOB));
    let update = messages("as1;update");
    assert!(["LDAP search", "LDAP write", "answered"].iter().all(|step| update.contains(step)), "{update:?}");
}

#[tokio::test]
async fn errors_name_the_identity_at_the_usual_level() {
    let (hss, front_end) = logging("json", "info").await;
    let as1 = front_end.connect("as1").await;
    assert_eq!(as1.pull(ALICE, 11, &[]).await.code(), OK);
    assert_eq!(as1.pull("tel:+1-555-999", 11, &[]).await.code(), 5001);
    send_signal(hss.slapd_pid(), Signal::STOP);
    assert_eq!(as1.pull(BOB, 11, &[]).await.code(), 5012);
    let named = |identity: &str| events(&front_end).into_iter().find(|event| event["identity"] == identity);
    assert_eq!(named(ALICE), None);
    assert!(named("tel:+1555999").unwrap()["result"].as_str().unwrap().contains("5001"));
    let failure = named(BOB).unwrap();
    assert_eq!(failure["level"], "WARN");
    assert!(failure["span"]["session"].as_str().unwrap().starts_with("as1."));
}

#[tokio::test]
async fn no_peer_can_forge_or_flood_a_line() {
    const FORGERY: &str = "\r\nFORGED\u{1b}[2K\u{85}\u{2028}\"";
    for format in ["text", "json"] {
        let (_hss, front_end) = logging(format, "debug").await;
        let as1 = front_end.connect("as1").await;
        let pull = as1.request(sh::UDR, ALICE, 11, &[]);
        ask_in_session(&as1, &format!("as1;{FORGERY}"), pull.clone()).await;
        ask_in_session(&as1, &"long;".repeat(20_000), pull.clone()).await;
        let mut forged = pull;
        let identity = avp::USER_IDENTITY.group(&[avp::PUBLIC_IDENTITY.text(&format!("sip:a{FORGERY}@b"))]);
        *forged.avps.iter_mut().find(|each| each.code == identity.code).unwrap() = identity.clone();
        assert_ne!(ask_in_session(&as1, "as1;identity", forged).await, OK);
        as1.subscribe(ALICE, 0, &[service(FORGERY)]).await;
        _ = AppServer::connect(&format!("tcp://{}", front_end.sh), &format!("a{FORGERY}"), None).await;
        let notify = super::project_file("soap/examples/scscf-changed.xml").replace("dc=hss", "dc=x&#10;FORGED");
        front_end.post_notify(notify.as_bytes()).await;

        let log = front_end.log();
        assert!(log.contains("FORGED") && !log.contains(['\r', '\u{1b}']), "{log}");
        assert!(log.lines().all(|line| line.len() < 2000));
        match format {
            "json" => assert!(events(&front_end).iter().all(|event| event["timestamp"].is_string())),
            _ => assert!(log.lines().all(|line| line.starts_with("20") && !line.contains(['\u{85}', '\u{2028}']))),
        }
    }
}

#[tokio::test]
async fn user_data_is_logged_only_when_asked_for_and_secrets_never() {
    let mut hss = Hss::new().with("ud.token", r#""the-token""#).started().await;
    let (mut as1, as2) = (hss.connect("as1").await, hss.connect("as2").await);
    assert!(!hss.log().contains("LDAP search"));
    assert_eq!(as1.subscribe(ALICE, 0, &[service(MMTEL)]).await.code(), OK);
    for (sequence, is_logged) in [(4, false), (5, true)] {
        hss.set("log.level", r#""trace""#);
        hss.set("log.user-data", is_logged);
        let reloads = || hss.log().matches("the configuration is reloaded").count();
        let before = reloads();
        hss.signal(Signal::HUP);
        eventually("it reloads", async || reloads() > before).await;
        assert_eq!(as2.store(ALICE, MMTEL, sequence, Some("<to>private</to>")).await, OK);
        assert!(as1.push().await.data().contains("private"));
        assert!(as1.pull(ALICE, 0, &[service(MMTEL)]).await.data().contains("private"));
        assert_eq!(as2.store(ALICE, MMTEL, 1, Some("<to>private</to>")).await, 5105);
        assert_eq!(as2.store(ALICE, MMTEL, 9, Some("<to>private & broken")).await, 5100);
        assert_eq!(hss.log().contains("private"), is_logged);
    }
    let log = hss.log() + &hss.get("/status").await.unwrap().1 + &hss.get("/metrics").await.unwrap().1;
    assert!(log.contains("LDAP search") && !log.contains("the-token"));
    for account in ["front-end", "agent", "provisioning"] {
        let password = std::fs::read_to_string(hss.path(&format!("data/credentials/{account}.password"))).unwrap();
        assert!(!log.contains(&password));
    }
}

#[tokio::test]
async fn a_reload_names_the_keys_that_it_cannot_apply() {
    let (_hss, mut front_end) = logging("json", "info").await;
    front_end.set("sh.deadline", "'2s'");
    front_end.set("ud.transactions", "'multi-entry'");
    front_end.set("admin.listen", format!("'{}'", fresh_address()));
    assert!(front_end.reload().await);
    assert!(events(&front_end).iter().any(|event| event["keys"] == "admin.listen, ud.transactions"));
}

#[tokio::test]
async fn refusals_of_the_base_protocol_are_logged() {
    let (_hss, front_end) = logging("json", "info").await;
    let as1 = front_end.connect("as1").await;
    let mut request = as1.request(sh::UDR, ALICE, 11, &[]);
    *request.avps.iter_mut().find(|avp| avp.is(&base::DESTINATION_REALM)).unwrap() =
        base::DESTINATION_REALM.text("far");
    assert_eq!(ask_in_session(&as1, "as1;astray", request).await, 3003);
    let logged = events(&front_end).into_iter().find(|event| event["span"]["session"] == "as1;astray").unwrap();
    assert!(logged["result"].as_str().unwrap().contains("3003") && logged["server"] == host("as1"), "{logged}");
}

#[tokio::test]
async fn each_pur_is_an_audit_line_at_any_level() {
    let (_hss, front_end) = logging("json", "error").await;
    let as1 = front_end.connect("as1").await;
    assert_eq!(as1.store(ALICE, MMTEL, 4, Some("<confidential/>")).await, OK);
    assert_eq!(as1.store(ALICE, MMTEL, 9, Some("<confidential/>")).await, 5105);
    let events = events(&front_end);
    assert!(events.len() == 2 && !front_end.log().contains("confidential"), "{events:?}");
    for (event, result) in events.iter().zip(["2001", "5105"]) {
        let fields = ["target", "who", "identity", "references", "services"].map(|name| event[name].as_str().unwrap());
        assert_eq!(fields, ["audit", &host("as1"), ALICE, "0", MMTEL]);
        assert!(event["outcome"].as_str().unwrap().contains(result), "{event}");
    }
}
