//! HTTP/1.1 with bounded bodies: a guarded server and a pooling client.

mod body;
mod client;
mod connections;
mod guard;
mod handler;
mod server;
mod streamed;

use bytes::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Response, StatusCode};

pub use client::{Cause, Client};
pub use guard::{Guard, bearer_token};
pub use server::Server;

pub fn respond(status: StatusCode, content_type: &str, body: impl Into<Bytes>) -> Response<Bytes> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    if let Ok(content_type) = HeaderValue::from_str(content_type) {
        response.headers_mut().insert(CONTENT_TYPE, content_type);
    }
    response
}

#[cfg(test)]
mod tests;
