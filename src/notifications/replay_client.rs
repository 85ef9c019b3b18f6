//! The sender's side of a replayed Notify, for `hss-fe replay` and the API.

use bytes::Bytes;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{HeaderMap, Response, StatusCode};
use serde::Serialize;

use crate::repository::{NO_PNR_HEADER, REPLAY_HEADER};
use crate::soap;
use crate::support::log_limit::one_line;

pub fn replay_headers(document: &[u8]) -> HeaderMap {
    let mut headers = soap::headers_for(document);
    headers.insert(REPLAY_HEADER, HeaderValue::from_static("true"));
    headers
}

#[derive(Serialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub struct ReplayAnswer {
    /// The HTTP status of the front end's response.
    pub status: u16,
    /// Why it failed.
    pub fault: Option<String>,
    /// Why it gave no PNR.
    pub no_pnr: Option<String>,
}

impl ReplayAnswer {
    pub fn of(response: &Response<Bytes>, advice_on_token: &str) -> Self {
        let (status, headers, body) = (response.status(), response.headers(), response.body());
        let is_text = headers.get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"));
        let refusal = || match status {
            StatusCode::UNAUTHORIZED => format!("the token is missing or wrong; {advice_on_token}"),
            _ if is_text => one_line(String::from_utf8_lossy(body).trim()),
            _ => "the response holds no SOAP fault".to_owned(),
        };
        Self {
            status: status.as_u16(),
            fault: soap::fault_reason(body).or_else(|| (!status.is_success()).then(refusal)),
            no_pnr: headers.get(NO_PNR_HEADER).map(|why| String::from_utf8_lossy(why.as_bytes()).into_owned()),
        }
    }
}
