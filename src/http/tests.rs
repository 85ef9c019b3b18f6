use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::{HeaderMap, Request};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Barrier, Semaphore};
use tokio_util::sync::CancellationToken;
use url::Url;

use super::body::{LARGEST_BODIES, OWN_BYTES};
use super::connections::MAX_CONNECTIONS;
use super::*;
use crate::support::secret::Secret;
use crate::support::tls;

const LIMIT: usize = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(30);

async fn bind(guard: Guard) -> Server {
    Server::bind("127.0.0.1:0".parse().unwrap(), guard, LIMIT).await.unwrap()
}

fn echo(server: Server) -> SocketAddr {
    let address = server.local_addr();
    let handler = |request: Request<Bytes>| async { respond(StatusCode::OK, "text/plain", request.into_body()) };
    tokio::spawn(server.serve(handler, CancellationToken::new()));
    address
}

fn url(address: SocketAddr) -> Url {
    format!("http://{address}/").parse().unwrap()
}

fn client() -> Client {
    Client::new(None, None, PATIENCE)
}

/// Writes all of the request before it reads, as simple clients do.
async fn status_of(address: SocketAddr, request: &str) -> String {
    let mut socket = TcpStream::connect(address).await.unwrap();
    socket.write_all(request.as_bytes()).await.unwrap();
    let mut line = [0; 12];
    socket.read_exact(&mut line).await.unwrap();
    String::from_utf8_lossy(&line[9..]).into_owned()
}

#[tokio::test]
async fn limits_are_answered_with_their_status() {
    let address = echo(bind(Guard::default()).await);
    let sized = |length: usize| format!("POST / HTTP/1.1\r\nHost: h\r\nContent-Length: {length}\r\n\r\n");
    let chunked = |length: usize| {
        format!(
            "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{length:x}\r\n{}\r\n0\r\n\r\n",
            "x".repeat(length)
        )
    };
    let cases = [
        (sized(LIMIT) + &"x".repeat(LIMIT), "200"),
        (sized(LIMIT + 1), "413"),
        (sized(8 * LIMIT) + &"x".repeat(8 * LIMIT), "413"),
        (chunked(LIMIT), "200"),
        (chunked(LIMIT + 1), "413"),
        (format!("GET / HTTP/1.1\r\nCookie: {}\r\n\r\n", "x".repeat(40_000)), "431"),
        ("\u{1}nonsense\r\n\r\n".to_owned(), "400"),
    ];
    for (request, status) in cases {
        assert_eq!(status_of(address, &request).await, status, "{:.60}", request);
    }
}

#[tokio::test]
async fn the_guard_refuses_before_the_body_and_can_be_replaced() {
    let server = bind(Guard { token: Some(Secret::new("sesame")), ..Guard::default() }).await;
    let (guard, address) = (server.guard(), echo(server));
    assert_eq!(status_of(address, "POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\n").await, "401");
    let holder = |token: &str| Client::new(None, Some(Secret::new(token)), PATIENCE);
    assert_eq!(holder("sesam").get(&url(address)).await.unwrap().status(), 401);
    let admitted = holder("sesame");
    assert_eq!(admitted.get(&url(address)).await.unwrap().status(), 200);
    guard.store(Arc::new(Guard { addresses: vec!["192.0.2.0/24".parse().unwrap()], ..Guard::default() }));
    assert_eq!(admitted.get(&url(address)).await.unwrap().status(), 403);
}

#[tokio::test]
async fn mutual_tls_admits_only_a_certified_client() {
    let folder = tempfile::tempdir().unwrap();
    let (certificate, key) = (folder.path().join("certificate.pem"), folder.path().join("key.pem"));
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(&certificate, made.cert.pem()).unwrap();
    std::fs::write(&key, made.signing_key.serialize_pem()).unwrap();
    let own = tls::Identity { certificate: &certificate, key: &key };
    let guard = Guard { tls: Some(tls::server(own, Some(&certificate)).unwrap()), ..Guard::default() };
    let url: Url = format!("https://{}/", echo(bind(guard).await)).parse().unwrap();
    let showing = |own| Client::new(Some(tls::client(&certificate, own).unwrap()), None, PATIENCE);
    assert_eq!(showing(Some(own)).post(&url, HeaderMap::new(), "hello".into()).await.unwrap().body(), "hello");
    assert!(showing(None).get(&url).await.is_err());
    assert!(matches!(client().get(&url).await.unwrap_err().cause, Cause::NoAuthority));
}

#[tokio::test]
async fn waiting_connections_make_room_for_a_real_client() {
    let address = echo(bind(Guard::default()).await);
    let mut waiting = Vec::new();
    for start in ["", "POST / HT", "POST / HTTP/1.1\r\nContent-Length: 999999\r\n\r\nx"].iter().cycle() {
        let mut socket = TcpStream::connect(address).await.unwrap();
        socket.write_all(start.as_bytes()).await.unwrap();
        waiting.push(socket);
        if waiting.len() > MAX_CONNECTIONS + 10 {
            break;
        }
    }
    let response = client().post(&url(address), HeaderMap::new(), vec![0; LIMIT].into()).await.unwrap();
    assert_eq!(response.body().len(), LIMIT);
    assert_eq!(waiting[0].read(&mut [0]).await.unwrap(), 0);
}

#[tokio::test]
async fn large_bodies_share_a_budget_that_small_ones_do_not_need() {
    let server = bind(Guard::default()).await;
    let (url, entered) = (url(server.local_addr()), Arc::new(Semaphore::new(0)));
    let counter = entered.clone();
    let handler = move |request: Request<Bytes>| {
        counter.add_permits(1);
        async move {
            if request.body().len() == LIMIT {
                std::future::pending::<()>().await;
            }
            respond(StatusCode::OK, "text/plain", "")
        }
    };
    tokio::spawn(server.serve(handler, CancellationToken::new()));
    let post = |length: usize| {
        let url = url.clone();
        tokio::spawn(async move { client().post(&url, HeaderMap::new(), vec![0; length].into()).await })
    };
    (0..LARGEST_BODIES).for_each(|_| drop(post(LIMIT)));
    entered.acquire_many(LARGEST_BODIES as u32).await.unwrap().forget();
    assert_eq!(post(LIMIT).await.unwrap().unwrap().status(), 503);
    assert_eq!(post(OWN_BYTES).await.unwrap().unwrap().status(), 200);
}

#[tokio::test]
async fn stopping_finishes_the_request_in_flight() {
    let (server, stop, meeting) = (bind(Guard::default()).await, CancellationToken::new(), Arc::new(Barrier::new(2)));
    let (address, inside) = (server.local_addr(), meeting.clone());
    let handler = move |_| {
        let inside = inside.clone();
        async move {
            inside.wait().await;
            inside.wait().await;
            respond(StatusCode::OK, "text/plain", "done")
        }
    };
    let serving = tokio::spawn(server.serve(handler, stop.clone()));
    let mut silent = TcpStream::connect(address).await.unwrap();
    let asking = tokio::spawn(async move { client().get(&url(address)).await });
    meeting.wait().await;
    stop.cancel();
    assert_eq!(silent.read(&mut [0]).await.unwrap(), 0);
    meeting.wait().await;
    assert_eq!(asking.await.unwrap().unwrap().body(), "done");
    serving.await.unwrap();
}

#[tokio::test]
async fn a_pooled_connection_is_reused_and_replaced_when_stale() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, client) = (url(listener.local_addr().unwrap()), client());
    tokio::spawn(async move {
        // Each connection answers twice, and hangs up on its third request.
        for connection in 0.. {
            let (mut socket, _) = listener.accept().await.unwrap();
            for _ in 0..2 {
                assert!(socket.read(&mut [0; 999]).await.unwrap() > 0);
                let response = format!("HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n{connection}");
                socket.write_all(response.as_bytes()).await.unwrap();
            }
            _ = socket.read(&mut [0; 999]).await;
        }
    });
    for connection in ["0", "0", "1"] {
        assert_eq!(client.get(&url).await.unwrap().body(), connection);
    }
}

#[tokio::test]
async fn errors_name_the_url_but_no_password() {
    let mute = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = mute.local_addr().unwrap();
    let url = format!("http://fe:sesame@{address}/ud").parse().unwrap();
    let error = Client::new(None, None, Duration::from_millis(20)).get(&url).await.unwrap_err();
    assert_eq!(error.to_string(), format!("http://fe@{address}/ud: no response within 20ms"));
}
