//! SOAP on HTTP: methods, media types, character sets and status codes.

use std::borrow::Cow;

use bytes::Bytes;
use encoding_rs::{Encoding, WINDOWS_1252};
use hyper::header::{ALLOW, CONTENT_ENCODING, CONTENT_TYPE, HeaderValue, ORIGIN};
use hyper::{HeaderMap, Method, Request, Response, StatusCode};

use super::envelope::{Frame, read};
use super::version::Version;
use super::{Body, Correlation, Fault};
use crate::http::respond;
use crate::xml;

/// Answers one request: with its header and an empty body, or with a fault.
pub async fn serve<B, F>(request: Request<Bytes>, handler: impl FnOnce(Correlation, B) -> F) -> Response<Bytes>
where
    B: Body,
    F: Future<Output = Result<(), Fault>>,
{
    if let Some(refusal) = refuse_unreadable(&request) {
        return refusal;
    }
    let (frame, message) = match decode(request.body(), content_type(&request)) {
        Ok(text) => (Frame::of(&text).unwrap_or_default(), read(&text)),
        Err(fault) => (Frame::default(), Err(fault)),
    };
    drop(request);
    let outcome = match message {
        Ok((correlation, body)) => handler(correlation, body).await,
        Err(fault) => Err(fault),
    };
    answer(&frame, outcome.err().as_ref())
}

pub fn parse<B: Body>(bytes: &[u8], content_type: Option<&str>) -> Result<(Correlation, B), Fault> {
    read(&decode(bytes, content_type)?)
}

fn refuse_unreadable(request: &Request<Bytes>) -> Option<Response<Bytes>> {
    let refusal = |status, reason| {
        let mut response = answer(&Frame::default(), Some(&Fault::sender(reason)));
        *response.status_mut() = status;
        response.headers_mut().insert(ALLOW, HeaderValue::from_static("POST"));
        response
    };
    if request.method() != Method::POST {
        return Some(refusal(StatusCode::METHOD_NOT_ALLOWED, "Ud takes only POST"));
    }
    // Any web page can make a browser on this machine post to a loopback listener, which may have no other guard.
    if request.headers().contains_key(ORIGIN) {
        return Some(refusal(StatusCode::FORBIDDEN, "Ud takes no request from a browser; remove the Origin header"));
    }
    let compressed = request.headers().get(CONTENT_ENCODING).is_some_and(|coding| coding != "identity");
    compressed.then(|| refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, "a Content-Encoding is not supported"))
}

fn answer(frame: &Frame, fault: Option<&Fault>) -> Response<Bytes> {
    let status = match (fault, frame.version) {
        (None, _) => StatusCode::OK,
        // SOAP 1.1 §6.2.
        (Some(_), Version::Soap11) => StatusCode::INTERNAL_SERVER_ERROR,
        (Some(fault), Version::Soap12) => fault.status(),
    };
    respond(status, &format!("{}; charset=utf-8", frame.version.media_type()), frame.response(fault))
}

/// The HTTP headers with which to post `document`. A charset is named only for UTF-8; other documents declare their own.
pub fn headers_for(document: &[u8]) -> HeaderMap {
    let text = xml::decode(document).ok();
    let version = text.as_deref().and_then(Frame::of).map_or(Version::Soap12, |frame| frame.version);
    let is_utf8 = !is_wide(document) && text.is_some() && text == by_charset(document, "utf-8");
    let content_type = format!("{}{}", version.media_type(), if is_utf8 { "; charset=utf-8" } else { "" });
    let mut headers = HeaderMap::new();
    headers.extend(HeaderValue::try_from(content_type).map(|value| (CONTENT_TYPE, value)));
    if version == Version::Soap11 {
        headers.insert("soapaction", HeaderValue::from_static("\"\""));
    }
    headers
}

/// The request's body in a form that means the same without its HTTP headers.
pub fn as_document(request: &Request<Bytes>) -> Bytes {
    match decode(request.body(), content_type(request)) {
        Ok(text) if xml::decode(request.body()).ok().as_ref() != Some(&text) => {
            let declared = text.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>"));
            declared.map_or(&*text, |(_, rest)| rest.trim_ascii_start()).to_owned().into()
        }
        _ => request.body().clone(),
    }
}

fn content_type(request: &Request<Bytes>) -> Option<&str> {
    request.headers().get(CONTENT_TYPE)?.to_str().ok()
}

/// RFC 7303 §3.2 ranks the byte-order mark, the HTTP charset and the declaration. Many clients send one fixed
/// charset whatever they post, so a charset that the bytes contradict is ignored.
fn decode<'a>(bytes: &'a [u8], content_type: Option<&str>) -> Result<Cow<'a, str>, Fault> {
    let marked = is_wide(bytes) || Encoding::for_bom(bytes).is_some();
    let told = content_type.and_then(charset).filter(|_| !marked).and_then(|label| by_charset(bytes, &label));
    told.map_or_else(|| xml::decode(bytes).map_err(Fault::sender), Ok)
}

/// In UTF-16 or UTF-32, the first character has a zero byte.
fn is_wide(bytes: &[u8]) -> bool {
    bytes.iter().take(4).any(|&byte| byte == 0)
}

fn charset(content_type: &str) -> Option<String> {
    let mut parameters = content_type.split(';').filter_map(|parameter| parameter.split_once('='));
    let (_, label) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))?;
    Some(label.trim().trim_matches(['"', '\'']).to_ascii_lowercase())
}

fn by_charset<'a>(bytes: &'a [u8], label: &str) -> Option<Cow<'a, str>> {
    let bytes = bytes.trim_ascii_start();
    let bytes = &bytes[..bytes.iter().rposition(|&byte| byte != 0 && !byte.is_ascii_whitespace())? + 1];
    match Encoding::for_label_no_replacement(label.as_bytes())? {
        encoding if label.contains("ascii") || encoding.name().starts_with("UTF-16") => None,
        // encoding_rs reads the labels of ISO 8859-1 as windows-1252.
        encoding if encoding == WINDOWS_1252 && !label.contains("1252") => Some(encoding_rs::mem::decode_latin1(bytes)),
        encoding => encoding.decode_without_bom_handling_and_without_replacement(bytes),
    }
}
