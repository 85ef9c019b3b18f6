//! The far side of Subscribe and Notify: a front end for the agent, or a repository for the front end.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use bytes::Bytes;
use hss_fe::internals::http::{self, Guard, Server};
use hss_fe::internals::soap::{self, Body, Correlation};
use hss_fe::internals::xml;
use hyper::{Request, StatusCode};
use tokio::process::Command;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::harness::*;

pub const SUBSCRIBE: &str = include_str!("../../../soap/subscribe.xml");
pub const NOTIFY: &str = include_str!("../../../soap/examples/scscf-changed.xml");

pub struct SoapPeer {
    pub address: SocketAddr,
    status: Arc<AtomicU16>,
    requests: UnboundedReceiver<Request<Bytes>>,
}

impl SoapPeer {
    pub async fn new() -> Self {
        let server = Server::bind(fresh_address(), Guard::default(), soap::MAX_BODY).await.unwrap();
        let (received, requests) = unbounded_channel();
        let peer = Self { address: server.local_addr(), status: Arc::new(200.into()), requests };
        let status = peer.status.clone();
        let handler = move |request| {
            let status = StatusCode::from_u16(status.load(Relaxed)).unwrap();
            _ = received.send(request);
            async move { http::respond(status, "text/plain", "") }
        };
        tokio::spawn(server.serve(handler, CancellationToken::new()));
        peer
    }

    /// A front end that the agent knows by this identifier.
    pub async fn registered(hss: &Hss, id: &str) -> Self {
        let peer = Self::new().await;
        let (dn, url) = (format!("hssFrontEndId={id},ou=front-ends,dc=hss"), peer.url());
        let ldif = format!("dn: {dn}\nobjectClass: hssFrontEnd\nhssFrontEndId: {id}\nhssNotifyUrl: {url}\n");
        hss.ldap_tool("ldapadd", "front-end", &[], &ldif).await.ok();
        peer
    }

    pub fn url(&self) -> String {
        format!("http://{}/", self.address)
    }

    pub fn answer_with(&self, status: u16) {
        self.status.store(status, Relaxed);
    }

    /// The next request, which must be SOAP 1.2 and valid against the schemas.
    pub async fn next<B: Body>(&mut self) -> (Correlation, B) {
        let request = timeout(PATIENCE, self.requests.recv()).await.expect("no request came").unwrap();
        assert_eq!(request.method(), "POST");
        assert_eq!(request.headers()["content-type"], "application/soap+xml; charset=utf-8");
        let text = str::from_utf8(request.body()).unwrap();
        let root = xml::parse(text).unwrap();
        assert_eq!(&*root.namespace, "http://www.w3.org/2003/05/soap-envelope");
        let only_child = |part| &text[root.child(part).unwrap().children[0].span.clone()];
        let header = only_child("Header").replacen(' ', &format!(r#" xmlns:env="{}" "#, root.namespace), 1);
        for (schema, element) in [("correlation", &*header), (B::ELEMENT, only_child("Body"))] {
            let schema = format!("{}/soap/{schema}.xsd", env!("CARGO_MANIFEST_DIR"));
            Ran::of(Command::new("xmllint").args(["--noout", "--schema", &schema, "-"]), element).await.ok();
        }
        soap::parse(request.body(), None).unwrap()
    }

    pub fn has_had_no_more(&self) -> bool {
        self.requests.is_empty()
    }
}

/// The request with a header that no writer of ours would produce.
pub fn with_unusual_header(request: &str) -> String {
    request.replace("<hb:msgId>", "<!-- kept --><hb:msgId >\t+00").replace(r#""true""#, "'1'")
}

pub fn header_of(document: &str) -> &str {
    &document[document.find("<env:Header").unwrap()..document.find("</env:Header>").unwrap()]
}

/// Posts each of these changes to a sound request, and wants a fault that names the cause and repeats the header.
pub async fn expect_faults(listener: SocketAddr, sound: &str, cases: &[(&str, &str, u16, &str)]) {
    for (from, to, status, cause) in cases {
        let request = with_unusual_header(&sound.replace(from, to));
        let response = Hss::post(listener, request.as_bytes()).await;
        let reason = soap::fault_reason(response.1.as_bytes()).unwrap_or_default();
        assert!(response.0 == *status && reason.contains(cause), "{to}: {response:?}");
        assert_eq!(header_of(&response.1), header_of(&request));
    }
}
