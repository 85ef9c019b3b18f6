//! The part of S6a and S6d (TS 29.272) that Sh needs, as pure functions: IDR and NOR, with their answers.
//!
//! For a pull, [`questions`] tells which IDRs to send, and [`with_replies`] gives the device as its nodes describe it.

pub mod dictionary;
mod envelope;
mod ida;
mod idr;
mod inquiry;
mod nor;

pub use dictionary::{APPLICATION_ID, IDR, NOR};
pub use envelope::{Identity, answer, application_avps};
pub use ida::NodeReply;
pub use idr::{Idr, IdrFlags};
pub use inquiry::{Question, questions, with_replies};
#[cfg(feature = "internals")]
pub use nor::UNKNOWN_SERVING_NODE;
pub use nor::{Nor, USER_UNKNOWN, reachability_report};

#[cfg(test)]
mod tests;
