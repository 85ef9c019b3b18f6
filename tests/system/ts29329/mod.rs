//! Sh on the wire.

mod release_5;
mod section_6_1;
pub mod tap;
