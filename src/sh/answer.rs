//! The outcome of a procedure, and the UDA, PUA or SNA that carries it.

use std::fmt;
use std::sync::LazyLock;
use std::time::Duration;

use super::dialect::Dialect;
use super::dictionary::{self as sh, PUR, SNR};
use super::envelope::{APPLICATION_AVPS, Origin};
use super::features::Features;
use super::reference::Reference;
use crate::diameter::{Avp, AvpList, Failure, Message, ResultCode, dictionary as base};
use crate::subscriber::{DiameterUri, UserIdentity};

/// The value of Redirect-Host-Usage by which a route holds for one user (RFC 6733 §6.13).
const ALL_USER: u32 = 6;

static FEATURES: LazyLock<Avp> = LazyLock::new(|| Features::all().to_avp());

/// What a successful answer adds to the common AVPs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reply {
    pub(super) wildcard: Option<Avp>,
    pub(super) user_data: Option<String>,
    pub(super) expiry: Option<i64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal(Box<Cause>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Cause {
    failure: Failure,
    reference: Option<Reference>,
    /// Repository-Data-ID, or the AVPs of a redirect.
    avps: Vec<Avp>,
}

impl Refusal {
    pub fn new(result: ResultCode, reason: impl Into<String>) -> Self {
        Failure::new(result, reason).into()
    }

    /// TS 29.328 §6.5: the request is to go to the first of these that serves it.
    pub fn redirect(user: &UserIdentity, hosts: &[DiameterUri]) -> Self {
        let mut refusal = Self::new(ResultCode::REDIRECT_INDICATION, format!("another HSS serves {user}"));
        refusal.0.avps = hosts.iter().map(|host| base::REDIRECT_HOST.text(&host.to_string())).collect();
        refusal
    }

    /// Lets the server keep a redirect for this user. Under a second, it is not to be kept.
    pub fn cached_for(mut self, time: Duration) -> Self {
        let seconds = u32::try_from(time.as_secs()).unwrap_or(u32::MAX);
        if seconds > 0 {
            self.0.avps.extend([base::REDIRECT_HOST_USAGE.u32(ALL_USER), base::REDIRECT_MAX_CACHE_TIME.u32(seconds)]);
        }
        self
    }

    pub fn result(&self) -> ResultCode {
        self.0.failure.result
    }

    pub fn reason(&self) -> &str {
        &self.0.failure.reason
    }

    pub(super) fn of_reference(mut self, reference: Reference) -> Self {
        self.0.reference = Some(reference);
        self
    }

    pub(super) fn of_instance(mut self, service: &str, sequence: u16) -> Self {
        let members = [sh::SERVICE_INDICATION.text(service), sh::SEQUENCE_NUMBER.u32(sequence.into())];
        self.0.avps = vec![sh::REPOSITORY_DATA_ID.group(&members)];
        self
    }
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        Self(Box::new(Cause { failure, reference: None, avps: Vec::new() }))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.failure.fmt(f)
    }
}

impl std::error::Error for Refusal {}

pub fn answer(request: &Message, own: &Origin, dialect: Dialect, outcome: Result<Reply, Refusal>) -> Message {
    let common = APPLICATION_AVPS.iter().cloned().chain(own.avps()).chain(features_for(request, dialect));
    dialect.outbound(match outcome {
        Ok(reply) => {
            let user_data = reply.user_data.map(|document| sh::USER_DATA.bytes(document));
            let expiry = reply.expiry.map(|time| sh::EXPIRY_TIME.time(time));
            request.answer(ResultCode::SUCCESS, common.chain(reply.wildcard).chain(user_data).chain(expiry))
        }
        Err(Refusal(cause)) => {
            let Cause { failure, reference, avps } = *cause;
            let reference = reference.filter(|_| names_failed_reference(request, dialect));
            let reference = reference.map(|reference| sh::DATA_REFERENCE.u32(reference.number()));
            let details = avps.into_iter().chain(reference).chain(failure.detail_avps());
            request.answer(failure.result, common.chain(details))
        }
    })
}

/// What Sh requires in an answer that the Diameter node gives by itself.
pub fn refusal_avps(request: &Message, dialect: Dialect) -> Vec<Avp> {
    APPLICATION_AVPS.iter().cloned().chain(features_for(request, dialect)).collect()
}

/// TS 29.229 §7.2.1: every answer lists the features. Release 5 has none, so its servers get them only on request.
fn features_for(request: &Message, dialect: Dialect) -> Option<Avp> {
    (dialect == Dialect::Current || request.avps.find(&sh::SUPPORTED_FEATURES).is_some()).then(|| FEATURES.clone())
}

/// A PUA names the reference that failed under Update-Eff-Enhance. An SNA does so in v5.3.0.
fn names_failed_reference(request: &Message, dialect: Dialect) -> bool {
    match request.command {
        PUR => Features::negotiate(&request.avps).is_ok_and(|common| common.contains(Features::UPDATE_EFF_ENHANCE)),
        SNR => dialect == Dialect::V5_3,
        _ => false,
    }
}

/// A peer's text for an Error-Message or a log line: quoted, escaped and short.
pub(super) fn quoted(text: &str) -> String {
    const MAX_BYTES: usize = 100;
    let shown = &text[..text.floor_char_boundary(MAX_BYTES)];
    format!("{shown:?}{}", if shown.len() < text.len() { "..." } else { "" })
}
