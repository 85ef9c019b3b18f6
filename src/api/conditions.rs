//! `If-Match` and `If-None-Match` (RFC 9110 §13), and the entity tags that they list.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::header::{IF_MATCH, IF_NONE_MATCH};
use axum::http::request::Parts;
use axum::http::{HeaderName, StatusCode};
use serde::Serialize;

use super::problem::Problem;
use crate::support::digest::digest;

/// A digest of the content, so it follows a change by any writer, on any data model.
pub fn etag_of(content: impl Serialize) -> String {
    format!("\"{}\"", digest([&serde_json::to_vec(&content).unwrap_or_default()[..]]))
}

/// Each is `None` without its header.
pub struct Conditions {
    if_match: Option<Vec<String>>,
    if_none_match: Option<Vec<String>>,
}

impl<S: Send + Sync> FromRequestParts<S> for Conditions {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let tags = |header: HeaderName| {
            parts.headers.get(&header)?;
            let lines = parts.headers.get_all(header).into_iter().filter_map(|line| line.to_str().ok());
            Some(lines.flat_map(|line| line.split(',')).map(|tag| tag.trim().to_owned()).collect())
        };
        Ok(Self { if_match: tags(IF_MATCH), if_none_match: tags(IF_NONE_MATCH) })
    }
}

impl Conditions {
    /// `etag` is `None` if `what` does not exist.
    pub fn check(&self, what: &str, etag: Option<&str>) -> Result<(), Problem> {
        let lists = |tags: &Vec<String>| etag.is_some_and(|etag| tags.iter().any(|tag| tag == "*" || tag == etag));
        let failure = if !self.if_match.as_ref().is_none_or(lists) {
            format!("If-Match: the {what} has changed since it was read")
        } else if self.if_none_match.as_ref().is_some_and(lists) {
            format!("If-None-Match: the {what} exists")
        } else {
            return Ok(());
        };
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, failure))
    }

    /// Takes `If-None-Match` out, for a part of a subscriber that may be absent while the subscriber exists.
    pub fn split_off_none_match(&mut self) -> Self {
        Self { if_match: None, if_none_match: self.if_none_match.take() }
    }
}
