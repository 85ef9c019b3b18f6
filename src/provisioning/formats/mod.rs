//! The files of import and export. They are read as a stream, and each record may fail by itself.

mod cells;
mod csv_export;
mod cx_profile;
mod document;
mod error;
mod header;
mod json;
mod numbers;
mod other_hss;
mod reader;
mod record;
mod table;
mod workbook;

pub use csv_export::CsvWriter;
pub use cx_profile::filter_criteria;
pub use document::read_subscriber;
pub use error::DocumentError;
pub use numbers::{Country, read_msisdn};
pub use reader::read;
#[cfg(feature = "internals")]
pub use record::Format;
pub use record::{ReadOptions, Record};

#[cfg(test)]
mod tests;
