//! Subscribe and Notify in SOAP over HTTP (TS 29.335 §6.6, §6.7, Annex A).

mod binding;
mod correlation;
mod envelope;
mod fault;
mod notify;
mod schema;
mod subscribe;
mod version;
mod write;

pub use binding::{as_document, headers_for, parse, serve};
pub use correlation::Correlation;
pub use envelope::{Body, envelope};
use fault::FaultCode;
pub use fault::{Fault, fault_reason};
pub use notify::{Attribute, Change, Modification, Notify, Object, Values};
pub use subscribe::{RequestedData, Subscribe};

/// Holds several values of the largest repository data, before and after, escaped.
pub const MAX_BODY: usize = 16 << 20;

#[cfg(test)]
mod tests;
