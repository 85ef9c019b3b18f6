//! Accepts connections, and hands their requests to a handler.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use bytes::Bytes;
use http_body_util::{Either, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use rustls::ServerConfig;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use super::Guard;
use super::body::{BodyReader, Refusal};
use super::connections::{Connection, Connections, Phase};
use super::handler::{Handler, ResponseBody, Streams, WholeBodies};
use super::streamed::Streamed;
use crate::support::log_limit::Throttle;

const MAX_HEADER_BYTES: usize = 32 << 10;
const BUFFER_BYTES: usize = 64 << 10;
const BACKLOG: u32 = 1024;
/// How long running handlers get to finish when the server stops.
const DRAIN_TIME: Duration = Duration::from_secs(5);
/// Closing with unread data sends a reset, and the client would not see our refusal (RFC 9112 §9.6).
const LINGER_TIME: Duration = Duration::from_secs(2);
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

/// Refused clients must not be able to fill the log.
static REFUSAL_LINES: Throttle = Throttle::new();

/// TCP, with or without TLS.
trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    guard: Arc<ArcSwap<Guard>>,
    max_body: usize,
}

impl Server {
    pub async fn bind(address: SocketAddr, guard: Guard, max_body: usize) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let listener = socket.listen(BACKLOG)?;
        Ok(Self { address: listener.local_addr()?, listener, guard: Arc::new(ArcSwap::from_pointee(guard)), max_body })
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// A guard stored here applies to the next request. With TLS, that request has to come on a new connection.
    pub fn guard(&self) -> Arc<ArcSwap<Guard>> {
        self.guard.clone()
    }

    /// Serves until `stop`, then finishes the requests in flight.
    pub async fn serve<H, F>(self, handler: H, stop: CancellationToken)
    where
        H: Fn(Request<Bytes>) -> F + Send + Sync + 'static,
        F: Future<Output = Response<Bytes>> + Send + 'static,
    {
        let bodies = BodyReader::new(self.max_body);
        self.accept(WholeBodies { handler, bodies }, stop).await;
    }

    /// Like [`Self::serve`], for a handler that bounds the size and time of bodies itself.
    pub async fn serve_streams<H, F, B>(self, handler: H, stop: CancellationToken)
    where
        H: Fn(Request<Incoming>, SocketAddr) -> F + Send + Sync + 'static,
        F: Future<Output = Response<B>> + Send,
        B: ResponseBody,
    {
        self.accept(Streams(handler), stop).await;
    }

    async fn accept(self, handler: impl Handler, stop: CancellationToken) {
        let service = Arc::new(Service { handler, guard: self.guard, stop });
        let (mut connections, mut tasks) = (Connections::default(), JoinSet::new());
        while let Some(accepted) = service.stop.run_until_cancelled(self.listener.accept()).await {
            while tasks.try_join_next().is_some() {}
            match accepted {
                Ok((socket, peer)) => match connections.admit(service.guard.load().admits_address(peer.ip())) {
                    Some(connection) => drop(tasks.spawn(service.clone().run(socket, peer, connection))),
                    None => debug!(%peer, "no room for another HTTP connection"),
                },
                Err(error) => {
                    warn!(listener = %self.address, %error, "cannot accept an HTTP connection");
                    sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                }
            }
        }
        drop(self.listener);
        if timeout(DRAIN_TIME, async { while tasks.join_next().await.is_some() {} }).await.is_err() {
            warn!(listener = %self.address, requests = tasks.len(), "stopped with HTTP requests unanswered");
        }
    }
}

struct Service<H> {
    handler: H,
    guard: Arc<ArcSwap<Guard>>,
    stop: CancellationToken,
}

impl<H: Handler> Service<H> {
    async fn run(self: Arc<Self>, socket: TcpStream, peer: SocketAddr, connection: Arc<Connection>) {
        tokio::select! {
            biased;
            ended = self.serve_connection(socket, peer, &connection) => if let Err(error) = ended {
                debug!(%peer, %error, "an HTTP connection failed");
            },
            () = connection.expired(&self.stop) => debug!(%peer, "closed a waiting HTTP connection"),
        }
    }

    async fn serve_connection(
        &self,
        socket: TcpStream,
        peer: SocketAddr,
        connection: &Arc<Connection>,
    ) -> io::Result<()> {
        socket.set_nodelay(true)?;
        let tls = self.guard.load().tls.clone();
        let mut stream: Box<dyn Stream> = match tls.clone() {
            Some(config) => Box::new(TlsAcceptor::from(config).accept(socket).await?),
            None => Box::new(socket),
        };
        let ended = self.serve_requests(&mut stream, tls.as_ref(), peer, connection).await;
        let lingering = async {
            _ = stream.shutdown().await;
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        };
        _ = timeout(if self.stop.is_cancelled() { Duration::ZERO } else { LINGER_TIME }, lingering).await;
        ended.map_err(io::Error::other)
    }

    async fn serve_requests(
        &self,
        stream: &mut dyn Stream,
        tls: Option<&Arc<ServerConfig>>,
        peer: SocketAddr,
        connection: &Arc<Connection>,
    ) -> hyper::Result<()> {
        let service = service_fn(|request| async move {
            if self.guard.load().tls.as_ref().map(Arc::as_ptr) != tls.map(Arc::as_ptr) {
                return Err("its client was admitted under certificates that have been replaced");
            }
            let response = self.answer(request, peer, connection).await;
            let response = response.map(|response| response.map(Either::Left)).unwrap_or_else(|refusal| {
                if REFUSAL_LINES.allows(Instant::now()) {
                    warn!(%peer, %refusal, "refused an HTTP request");
                }
                refusal.response().map(|body| Either::Right(Full::new(body)))
            });
            connection.enter(Phase::Idle);
            Ok(response.map(|body| Streamed { body, connection: connection.clone() }))
        });
        let mut builder = http1::Builder::new();
        // With half_close, a client that hangs up does not cancel its handler midway.
        builder.half_close(true).max_buf_size(BUFFER_BYTES).max_header_size(MAX_HEADER_BYTES).header_read_timeout(None);
        let mut serving = pin!(builder.serve_connection(TokioIo::new(stream), service));
        if let Some(ended) = self.stop.run_until_cancelled(serving.as_mut()).await {
            return ended;
        }
        serving.as_mut().graceful_shutdown();
        serving.await
    }

    async fn answer(
        &self,
        request: Request<Incoming>,
        peer: SocketAddr,
        connection: &Connection,
    ) -> Result<Response<H::Body>, Refusal> {
        let guard = self.guard.load_full();
        if !guard.admits_address(peer.ip()) {
            return Err(Refusal::Address(peer.ip()));
        }
        if !guard.admits_credentials(request.headers()) {
            return Err(Refusal::Token);
        }
        self.handler.handle(request, peer, connection).await
    }
}
