//! Sh-Data (TS 29.328 Annex D): writing it, and reading an update from it.

pub mod changes;
pub mod positions;
pub mod writer;
