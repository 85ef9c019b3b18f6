//! A client that talks to exactly the URL it is given: no proxies and no redirects.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;
use std::{io, iter};

use bytes::Bytes;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::header::{AUTHORIZATION, HeaderValue};
use hyper::{HeaderMap, Method, Request, Response};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::ClientConfig;
use url::{Position, Url};

use crate::support::secret::Secret;
use crate::support::tls;

const MAX_RESPONSE_BYTES: usize = 16 << 20;
const MAX_IDLE_PER_ORIGIN: usize = 32;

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
    Connect(String),
    #[error("the TLS handshake failed: {0}")]
    Tls(String),
    #[error("{0}")]
    Http(String),
    #[error("the response is larger than {MAX_RESPONSE_BYTES} bytes")]
    TooLarge,
    #[error("no response within {0:?}")]
    Timeout(Duration),
}

/// Clones share their connections.
#[derive(Clone)]
pub struct Client {
    pooled: legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    unpooled: legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    has_ca: bool,
    token: Option<Secret>,
    timeout: Duration,
}

impl Client {
    /// `timeout` covers a whole exchange, from connecting to the response's last byte.
    pub fn new(tls: Option<Arc<ClientConfig>>, token: Option<Secret>, timeout: Duration) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        let connector = HttpsConnector::from((tcp, tls.clone().unwrap_or_else(tls::client_without_ca)));
        let mut builder = legacy::Client::builder(TokioExecutor::new());
        builder.pool_timer(TokioTimer::new());
        let pooled = builder.pool_max_idle_per_host(MAX_IDLE_PER_ORIGIN).build(connector.clone());
        let unpooled = builder.pool_max_idle_per_host(0).build(connector);
        Self { pooled, unpooled, has_ca: tls.is_some(), token, timeout }
    }

    pub async fn post(&self, url: &Url, headers: HeaderMap, body: Bytes) -> Result<Response<Bytes>, ClientError> {
        let mut request = Request::new(body);
        *request.method_mut() = Method::POST;
        *request.headers_mut() = headers;
        self.send(url, request).await
    }

    pub async fn get(&self, url: &Url) -> Result<Response<Bytes>, ClientError> {
        self.get_with(url, HeaderMap::new()).await
    }

    pub async fn get_with(&self, url: &Url, headers: HeaderMap) -> Result<Response<Bytes>, ClientError> {
        let mut request = Request::default();
        *request.headers_mut() = headers;
        self.send(url, request).await
    }

    async fn send(&self, url: &Url, request: Request<Bytes>) -> Result<Response<Bytes>, ClientError> {
        let outcome = tokio::time::timeout(self.timeout, self.exchange(url, request)).await;
        outcome.unwrap_or(Err(Cause::Timeout(self.timeout))).map_err(|cause| {
            let mut shown = url.clone();
            _ = shown.set_password(None);
            ClientError { url: shown.into(), cause }
        })
    }

    async fn exchange(&self, url: &Url, mut request: Request<Bytes>) -> Result<Response<Bytes>, Cause> {
        let uri = match url.scheme() {
            "https" if !self.has_ca => return Err(Cause::NoAuthority),
            scheme @ ("http" | "https") => format!("{scheme}://{}", &url[Position::BeforeHost..Position::AfterQuery]),
            _ => return Err(Cause::Url),
        };
        *request.uri_mut() = uri.parse().map_err(|_| Cause::Url)?;
        if let Some(token) = &self.token {
            let mut value = HeaderValue::try_from(format!("Bearer {}", token.expose())).map_err(|_| Cause::Token)?;
            value.set_sensitive(true);
            request.headers_mut().insert(AUTHORIZATION, value);
        }
        let response = match self.pooled.request(request.clone().map(Full::new)).await {
            // The server may close an idle connection just as the request leaves. hyper does not retry that.
            Err(error) if !error.is_connect() => self.unpooled.request(request.map(Full::new)).await,
            response => response,
        };
        let (head, body) = response.map_err(request_failure)?.into_parts();
        match Limited::new(body, MAX_RESPONSE_BYTES).collect().await {
            Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
            Err(error) if error.is::<LengthLimitError>() => Err(Cause::TooLarge),
            Err(error) => Err(Cause::Http(root_cause(&*error))),
        }
    }
}

fn request_failure(error: legacy::Error) -> Cause {
    let text = root_cause(&error);
    match error.source() {
        // hyper-rustls reports an `io::Error`; the TCP connector has an error type of its own.
        Some(source) if error.is_connect() && source.is::<io::Error>() => Cause::Tls(text),
        _ if error.is_connect() => Cause::Connect(text),
        _ => Cause::Http(text),
    }
}

fn root_cause(error: &dyn Error) -> String {
    iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}
