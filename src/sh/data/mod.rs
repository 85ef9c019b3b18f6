//! Sh-Data (TS 29.328 Annex D): writing it, reading an update from it, and checking its stored parts.

mod changes;
mod grammar;
pub mod positions;
mod stored;
mod writer;

pub(super) use changes::{Change, DocumentError, Instance, Rules, parse_changes};
pub(super) use stored::{Ifc, served_location};
pub use stored::{check_ifc, check_location};
pub(super) use writer::{Presence, ShData, push_element, push_number};
