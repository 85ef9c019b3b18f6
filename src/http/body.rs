//! Reads a request's body within the limits, and turns each refusal into a response.

use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::header::{CONNECTION, HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use hyper::{Response, StatusCode};
use tokio::sync::{Semaphore, SemaphorePermit};

use super::respond;

const BODY_TIME: Duration = Duration::from_secs(20);
/// Each connection may buffer this much outside the shared budget, so that large bodies cannot starve usual ones.
pub(super) const OWN_BYTES: usize = 64 << 10;
/// The shared budget, in bodies of the largest size.
pub(super) const LARGEST_BODIES: usize = 4;

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("the address {0} is not admitted")]
    Address(IpAddr),
    #[error("a valid bearer token is required")]
    Token,
    #[error("the body is larger than {0} bytes")]
    TooLarge(usize),
    #[error("the body did not arrive within {BODY_TIME:?}")]
    TooSlow,
    #[error("too many large bodies are in progress; try again")]
    Busy,
    #[error("the body cannot be read: {0}")]
    Broken(hyper::Error),
}

impl Refusal {
    /// Ends the connection, because the rest of the body is unread.
    pub(super) fn response(&self) -> Response<Bytes> {
        let (status, header) = match self {
            Self::Address(_) => (StatusCode::FORBIDDEN, None),
            Self::Token => (StatusCode::UNAUTHORIZED, Some((WWW_AUTHENTICATE, "Bearer"))),
            Self::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, None),
            Self::TooSlow => (StatusCode::REQUEST_TIMEOUT, None),
            Self::Busy => (StatusCode::SERVICE_UNAVAILABLE, Some((RETRY_AFTER, "1"))),
            Self::Broken(_) => (StatusCode::BAD_REQUEST, None),
        };
        let mut response = respond(status, "text/plain; charset=utf-8", format!("{self}\n"));
        for (name, value) in header.into_iter().chain([(CONNECTION, "close")]) {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }
}

pub(super) struct BodyReader {
    max_body: usize,
    budget: Semaphore,
}

/// A body's part of the shared budget, given back when dropped.
type Share<'a> = SemaphorePermit<'a>;

impl BodyReader {
    pub(super) fn new(max_body: usize) -> Self {
        Self { max_body, budget: Semaphore::new(max_body.saturating_mul(LARGEST_BODIES).min(Semaphore::MAX_PERMITS)) }
    }

    pub(super) async fn read(&self, body: Incoming) -> Result<(Bytes, Share<'_>), Refusal> {
        if body.size_hint().lower() > self.max_body as u64 {
            return Err(Refusal::TooLarge(self.max_body));
        }
        tokio::time::timeout(BODY_TIME, self.collect(body)).await.map_err(|_| Refusal::TooSlow)?
    }

    /// Charges for bytes as they arrive: merely announcing a length reserves nothing.
    async fn collect(&self, mut body: Incoming) -> Result<(Bytes, Share<'_>), Refusal> {
        let (mut whole, mut share) = (Vec::new(), self.share(0)?);
        while let Some(frame) = body.frame().await {
            let Ok(data) = frame.map_err(Refusal::Broken)?.into_data() else { continue };
            let length = whole.len() + data.len();
            if length > self.max_body {
                return Err(Refusal::TooLarge(self.max_body));
            }
            share.merge(self.share(length.saturating_sub(OWN_BYTES) - share.num_permits())?);
            whole.extend_from_slice(&data);
        }
        Ok((whole.into(), share))
    }

    fn share(&self, bytes: usize) -> Result<Share<'_>, Refusal> {
        u32::try_from(bytes).ok().and_then(|bytes| self.budget.try_acquire_many(bytes).ok()).ok_or(Refusal::Busy)
    }
}
