//! The outcome of a procedure, and the UDA, PUA or SNA that carries it.

use std::fmt;

use super::dialect::Dialect;
use super::dictionary::{self as sh, PUR, SNR};
use super::envelope::{APPLICATION_AVPS, Origin};
use super::features::Features;
use super::reference::Reference;
use crate::diameter::{Avp, AvpList, Failure, Message, ResultCode};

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
    repository_data_id: Option<Avp>,
}

impl Refusal {
    pub fn new(result: ResultCode, reason: impl Into<String>) -> Self {
        Failure::new(result, reason).into()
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
        self.0.repository_data_id = Some(sh::REPOSITORY_DATA_ID.group(&members));
        self
    }
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        Self(Box::new(Cause { failure, reference: None, repository_data_id: None }))
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.failure.fmt(f)
    }
}

impl std::error::Error for Refusal {}

pub fn answer(request: &Message, own: &Origin, dialect: Dialect, outcome: Result<Reply, Refusal>) -> Message {
    let offered = request.avps.find(&sh::SUPPORTED_FEATURES).map(|_| Features::all().to_avp());
    let common = APPLICATION_AVPS.iter().cloned().chain(own.avps()).chain(offered);
    dialect.outbound(match outcome {
        Ok(reply) => {
            let user_data = reply.user_data.map(|document| sh::USER_DATA.bytes(document));
            let expiry = reply.expiry.map(|time| sh::EXPIRY_TIME.time(time));
            request.answer(ResultCode::SUCCESS, common.chain(reply.wildcard).chain(user_data).chain(expiry))
        }
        Err(Refusal(cause)) => {
            let Cause { failure, reference, repository_data_id } = *cause;
            let reference = reference.filter(|_| names_failed_reference(request, dialect));
            let reference = reference.map(|reference| sh::DATA_REFERENCE.u32(reference.number()));
            let details = repository_data_id.into_iter().chain(reference).chain(failure.detail_avps());
            request.answer(failure.result, common.chain(details))
        }
    })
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
