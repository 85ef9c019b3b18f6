//! Why the repository did not do what was asked.

use crate::ldap::{LdapError, code};
use crate::soap::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// Another writer came first. Nothing was stored.
    Conflict,
    /// The answer to a commit was lost, so it may or may not be stored.
    CommitUnknown,
    LinkLost,
    Unreachable,
    Timeout,
    /// The fault is in one subscriber's data, and others can still be served.
    BadData,
    Other,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct StoreError {
    pub kind: ErrorKind,
    /// The operator's mapping does not allow the write.
    pub is_not_writable: bool,
    message: String,
}

impl StoreError {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, is_not_writable: false, message: message.into() }
    }

    pub fn commit_unknown() -> Self {
        LdapError::CommitUnknown.into()
    }

    /// For an error that what a SOAP request says may have caused.
    pub fn into_fault(self) -> Fault {
        if self.kind == ErrorKind::BadData { Fault::sender(self.message) } else { self.into() }
    }

    /// For a write that need not win.
    pub fn ignore_conflict(self) -> Result<(), Self> {
        if self.kind == ErrorKind::Conflict { Ok(()) } else { Err(self) }
    }

    /// Whether the next step is to read again and decide again.
    pub fn is_retryable(&self) -> bool {
        matches!(self.kind, ErrorKind::Conflict | ErrorKind::CommitUnknown | ErrorKind::LinkLost)
    }
}

impl From<LdapError> for StoreError {
    fn from(error: LdapError) -> Self {
        use code::{CONSTRAINT_VIOLATION, INVALID_DN_SYNTAX, INVALID_SYNTAX, VALUE_EXISTS};
        let kind = match &error {
            LdapError::NotWritable(_) => {
                return Self { kind: ErrorKind::BadData, is_not_writable: true, message: error.to_string() };
            }
            _ if error.is_conflict() => ErrorKind::Conflict,
            LdapError::CommitUnknown | LdapError::NotReplicated => ErrorKind::CommitUnknown,
            LdapError::Lost(_) => ErrorKind::LinkLost,
            LdapError::Unreachable { .. } => ErrorKind::Unreachable,
            LdapError::Timeout => ErrorKind::Timeout,
            LdapError::BadEntry { .. }
            | LdapError::SeveralOwners(_)
            | LdapError::Refused {
                code: CONSTRAINT_VIOLATION | VALUE_EXISTS | INVALID_SYNTAX | INVALID_DN_SYNTAX,
                ..
            } => ErrorKind::BadData,
            _ => ErrorKind::Other,
        };
        Self::new(kind, error.to_string())
    }
}

impl From<tokio::time::error::Elapsed> for StoreError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        LdapError::Timeout.into()
    }
}

impl From<StoreError> for Fault {
    fn from(error: StoreError) -> Self {
        Self::receiver(error.message)
    }
}
