//! The procedures against the sample subscribers, filed by clause of TS 29.328 unless the name says otherwise.

mod annex_d;
mod harness;
mod release_16;
mod round_trip;
mod schema;
mod section_6_1_1;
mod section_6_1_2;
mod section_6_1_3;
mod section_6_1_4;
mod section_6_2;
mod section_7_6;
mod ts29329;
mod valid_documents;
