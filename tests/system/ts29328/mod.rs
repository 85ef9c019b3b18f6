//! Sh procedures end to end, against a real slapd.

mod annex_b;
mod annex_d;
pub mod fixture;
mod release_16;
mod section_6;
mod section_6_1_1;
mod section_6_1_2;
mod section_6_1_3;
mod section_6_1_4;
mod section_6_2;
mod section_6_5;
mod section_7_1;
mod section_7_4;
