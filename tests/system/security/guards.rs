//! Who may post Subscribe and Notify.

use std::fs;
use std::net::SocketAddr;

use hss_fe::internals::http::Client;
use hss_fe::internals::support::secret::Secret;
use hss_fe::internals::support::tls;
use hyper::HeaderMap;

use crate::harness::*;
use crate::ts29335::soap_peer::{NOTIFY, SUBSCRIBE};

fn with_token(token: Option<&str>) -> Client {
    Client::new(None, token.map(Secret::new), PATIENCE)
}

/// The status of a Subscribe and of a Notify, where one comes.
async fn statuses(hss: &Hss, client: &Client, scheme: &str, headers: &HeaderMap) -> [Option<u16>; 2] {
    let post = async |listener: SocketAddr, body: &'static str| {
        let url = format!("{scheme}://{listener}/").parse().unwrap();
        client.post(&url, headers.clone(), body.into()).await.ok().map(|response| response.status().as_u16())
    };
    [post(hss.agent, SUBSCRIBE).await, post(hss.notify, NOTIFY).await]
}

async fn expect(hss: &Hss, client: &Client, scheme: &str, status: Option<u16>) {
    assert_eq!(statuses(hss, client, scheme, &HeaderMap::new()).await, [status; 2]);
}

/// An SNR and a change in the directory, which need both directions of SOAP.
async fn notifies(hss: &Hss) {
    let mut as1 = hss.connect("as1").await;
    assert_eq!(as1.subscribe(ALICE, 12, &[]).await.code(), OK);
    hss.move_alice("sip:guarded").await;
    assert_eq!(as1.push().await.texts("SCSCFName"), ["sip:guarded"]);
}

/// No machine has the address, so whatever happens nothing is exposed.
#[tokio::test]
async fn off_loopback_neither_listener_starts_unguarded() {
    for (command, key, list) in
        [("serve", "ud.notify-listen", "ud.notify-addresses"), ("udr-agent", "agent.listen", "agent.addresses")]
    {
        let exposed = || Hss::new().with(key, r#""192.0.2.1:8080""#);
        for command in [command, "standalone"] {
            let refusal = exposed().cli(&[command]).await.failure();
            assert!([key, list, "anybody could post"].iter().all(|words| refusal.contains(words)), "{refusal}");
        }
        for (guard, value) in [("ud.token", r#""a-token""#), (list, r#"["192.0.2.0/24"]"#)] {
            let refusal = exposed().with(guard, value).cli(&[command]).await.failure();
            assert!(refusal.contains("cannot listen on 192.0.2.1"), "{refusal}");
        }
    }
}

#[tokio::test]
async fn a_token_guards_both_listeners_and_is_replaced_in_both_or_neither() {
    let hss = Hss::new();
    let file = hss.write("token", "first\n");
    let mut hss = hss.with("ud.token-file", format!("{file:?}")).started().await;
    for (token, status) in [(None, 401), (Some("firs"), 401), (Some("first1"), 401), (Some("first"), 200)] {
        expect(&hss, &with_token(token), "http", Some(status)).await;
    }
    fs::write(file, "second").unwrap();
    // Only the front end reads this file.
    hss.set("ud.bind-password-file", r#""/nowhere""#);
    assert!(!hss.reload().await);
    expect(&hss, &with_token(Some("first")), "http", Some(200)).await;

    hss.set("ud.bind-password-file", format!("{:?}", hss.path("data/credentials/front-end.password")));
    assert!(hss.reload().await);
    expect(&hss, &with_token(Some("first")), "http", Some(401)).await;
    notifies(&hss).await;
}

#[tokio::test]
async fn an_address_list_guards_each_listener() {
    let (elsewhere, here) = (r#"["192.0.2.0/24"]"#, r#"["192.0.2.7", "127.0.0.0/8"]"#);
    let mut hss = Hss::new().with("ud.notify-addresses", elsewhere).with("agent.addresses", elsewhere).started().await;
    expect(&hss, &with_token(None), "http", Some(403)).await;
    hss.set("ud.notify-addresses", here);
    hss.set("agent.addresses", here);
    assert!(hss.reload().await);
    notifies(&hss).await;
}

#[tokio::test]
async fn a_web_page_cannot_post_to_loopback() {
    let headers = HeaderMap::from_iter([(hyper::header::ORIGIN, "https://example.org".parse().unwrap())]);
    assert_eq!(statuses(&Hss::sample().await, &with_token(None), "http", &headers).await, [Some(403); 2]);
}

#[tokio::test]
async fn client_certificates_guard_both_listeners_until_their_authority_is_withdrawn() {
    let (pki, foreign, hss) = (Pki::new(), Pki::new(), Hss::new());
    let [notify, subscribe] = [hss.notify, hss.agent].map(|listener| format!(r#""https://{listener}/""#));
    let hss = pki.equip(hss, "ud").with("ud.notify-url", notify).with("ud.subscribe-url", subscribe);
    let mut hss = hss.with("ud.tls-client-ca", pki.quoted("ca.pem")).started().await;
    let client = |trusted: &Pki, issuer: &Pki, file| {
        let tls = issuer.with_identity(file, |own| tls::client(&trusted.path("ca.pem"), own).unwrap());
        Client::new(Some(tls), None, PATIENCE)
    };
    for stranger in [client(&pki, &pki, None), client(&pki, &foreign, Some("hss")), client(&foreign, &pki, Some("hss"))]
    {
        expect(&hss, &stranger, "https", None).await;
    }
    expect(&hss, &with_token(None), "http", None).await;
    let member = client(&pki, &pki, Some("hss"));
    expect(&hss, &member, "https", Some(200)).await;
    assert!(hss.reload().await);
    expect(&hss, &member, "https", Some(200)).await;
    notifies(&hss).await;

    // The member's connections are still open.
    hss.set("ud.tls-client-ca", foreign.quoted("ca.pem"));
    assert!(hss.reload().await);
    expect(&hss, &member, "https", None).await;
}
