//! A client that talks to exactly the URL it is given: no proxies and no redirects.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{AUTHORIZATION, HOST, HeaderValue};
use hyper::{HeaderMap, Method, Request, Response};
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use url::{Origin, Position, Url};

use super::Stream;
use crate::support::locks::Unpoisoned;
use crate::support::secret::Secret;

const MAX_RESPONSE_BYTES: usize = 16 << 20;
const MAX_IDLE_PER_ORIGIN: usize = 32;
const MAX_ORIGINS: usize = 256;

type Link = SendRequest<Full<Bytes>>;

#[derive(Debug, thiserror::Error)]
#[error("{url}: {cause}")]
pub struct ClientError {
    /// Without any password.
    pub url: String,
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("this is not a usable http:// or https:// URL")]
    Url,
    #[error("the token holds characters that an HTTP header cannot carry")]
    Token,
    #[error("https needs a CA certificate to verify the server, and none is configured")]
    NoAuthority,
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("the TLS handshake failed: {0}")]
    Tls(io::Error),
    #[error("{0}{below}", below = std::error::Error::source(.0).map(|below| format!(": {below}")).unwrap_or_default())]
    Http(hyper::Error),
    #[error("the response is larger than {MAX_RESPONSE_BYTES} bytes")]
    TooLarge,
    #[error("no response within {0:?}")]
    Timeout(Duration),
}

/// Clones share their connections.
#[derive(Clone)]
pub struct Client(Arc<Shared>);

struct Shared {
    tls: Option<Arc<ClientConfig>>,
    token: Option<Secret>,
    timeout: Duration,
    idle: Mutex<HashMap<Origin, Vec<Link>>>,
}

impl Client {
    /// `timeout` covers a whole exchange, from connecting to the response's last byte.
    pub fn new(tls: Option<Arc<ClientConfig>>, token: Option<Secret>, timeout: Duration) -> Self {
        Self(Arc::new(Shared { tls, token, timeout, idle: Mutex::default() }))
    }

    pub async fn post(&self, url: &Url, headers: HeaderMap, body: Bytes) -> Result<Response<Bytes>, ClientError> {
        self.send(Method::POST, url, headers, body).await
    }

    pub async fn get(&self, url: &Url) -> Result<Response<Bytes>, ClientError> {
        self.send(Method::GET, url, HeaderMap::new(), Bytes::new()).await
    }

    async fn send(
        &self,
        method: Method,
        url: &Url,
        headers: HeaderMap,
        body: Bytes,
    ) -> Result<Response<Bytes>, ClientError> {
        let exchange = async { self.exchange(url, self.request(method, url, headers, body)?).await };
        let outcome = tokio::time::timeout(self.0.timeout, exchange).await;
        outcome.unwrap_or(Err(Cause::Timeout(self.0.timeout))).map_err(|cause| {
            let mut shown = url.clone();
            _ = shown.set_password(None);
            ClientError { url: shown.into(), cause }
        })
    }

    fn request(&self, method: Method, url: &Url, headers: HeaderMap, body: Bytes) -> Result<Request<Bytes>, Cause> {
        if !matches!(url.scheme(), "http" | "https") {
            return Err(Cause::Url);
        }
        let builder = Request::builder().method(method).uri(&url[Position::BeforePath..Position::AfterQuery]);
        let builder = builder.header(HOST, &url[Position::BeforeHost..Position::AfterPort]);
        let mut request = builder.body(body).map_err(|_| Cause::Url)?;
        request.headers_mut().extend(headers);
        if let Some(token) = &self.0.token {
            let mut value = HeaderValue::try_from(format!("Bearer {}", token.expose())).map_err(|_| Cause::Token)?;
            value.set_sensitive(true);
            request.headers_mut().insert(AUTHORIZATION, value);
        }
        Ok(request)
    }

    async fn exchange(&self, url: &Url, request: Request<Bytes>) -> Result<Response<Bytes>, Cause> {
        let origin = url.origin();
        // The server may have closed a pooled connection at any moment, so its failure says nothing yet.
        if let Some(mut link) = self.take_idle(&origin)
            && let Ok(response) = ask(&mut link, request.clone()).await
        {
            return self.finish(origin, link, response).await;
        }
        let mut link = self.connect(url).await?;
        let response = ask(&mut link, request).await.map_err(Cause::Http)?;
        self.finish(origin, link, response).await
    }

    async fn connect(&self, url: &Url) -> Result<Link, Cause> {
        let (host, port) = url.host_str().zip(url.port_or_known_default()).ok_or(Cause::Url)?;
        let host = host.trim_matches(['[', ']']);
        let tls = (url.scheme() == "https").then(|| self.0.tls.clone().ok_or(Cause::NoAuthority)).transpose()?;
        let socket = TcpStream::connect((host, port)).await.map_err(Cause::Connect)?;
        socket.set_nodelay(true).map_err(Cause::Connect)?;
        let stream: Box<dyn Stream> = match tls {
            Some(config) => {
                let name = ServerName::try_from(host.to_owned()).map_err(|_| Cause::Url)?;
                Box::new(TlsConnector::from(config).connect(name, socket).await.map_err(Cause::Tls)?)
            }
            None => Box::new(socket),
        };
        let (link, connection) = http1::handshake(TokioIo::new(stream)).await.map_err(Cause::Http)?;
        tokio::spawn(connection);
        Ok(link)
    }

    async fn finish(&self, origin: Origin, link: Link, response: Response<Incoming>) -> Result<Response<Bytes>, Cause> {
        let ((head, mut body), mut whole) = (response.into_parts(), Vec::new());
        while let Some(frame) = body.frame().await {
            whole.extend_from_slice(&frame.map_err(Cause::Http)?.into_data().unwrap_or_default());
            if whole.len() > MAX_RESPONSE_BYTES {
                return Err(Cause::TooLarge);
            }
        }
        self.keep_idle(origin, link);
        Ok(Response::from_parts(head, whole.into()))
    }

    fn take_idle(&self, origin: &Origin) -> Option<Link> {
        let mut idle = self.0.idle.locked();
        let links = idle.get_mut(origin)?;
        links.retain(|link| !link.is_closed());
        links.pop()
    }

    fn keep_idle(&self, origin: Origin, link: Link) {
        let mut idle = self.0.idle.locked();
        if idle.len() >= MAX_ORIGINS && !idle.contains_key(&origin) {
            idle.clear();
        }
        let links = idle.entry(origin).or_default();
        if links.len() < MAX_IDLE_PER_ORIGIN {
            links.push(link);
        }
    }
}

async fn ask(link: &mut Link, request: Request<Bytes>) -> hyper::Result<Response<Incoming>> {
    link.ready().await?;
    link.send_request(request.map(Full::new)).await
}
