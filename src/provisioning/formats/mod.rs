//! Subscriber documents from files: JSON, JSON Lines and CSV, read as a stream and checked.

mod cells;
mod cx_profile;
mod json;
mod reader;
mod table;

use std::fmt::Display;
use std::io;
use std::path::PathBuf;

pub use cx_profile::filter_criteria;
pub use reader::{Format, ReadOptions, Reader, Record};

use crate::subscriber::{self, Subscriber};

/// A problem may quote a value of any size.
const MAX_PROBLEM_CHARS: usize = 500;

#[derive(Debug, thiserror::Error)]
pub enum DocumentError {
    #[error("cannot read {path}: {error}")]
    Unreadable { path: PathBuf, error: io::Error },
    #[error("cannot read further: {0}")]
    Interrupted(io::Error),
    #[error("the encoding {0:?} is not known; examples are utf-8, utf-16le, windows-1251 and shift_jis")]
    UnknownEncoding(String),
    #[error("{path}: {problem}")]
    Profile { path: PathBuf, problem: String },
    /// `field` is a path into the document, or a column, or empty.
    #[error("{}{problem}", place(*.line, .field))]
    Invalid { line: Option<u64>, field: String, problem: String },
}

/// The checks of [`subscriber::validate`], with an error that is safe to print.
pub fn validate(subscriber: &mut Subscriber) -> Result<(), DocumentError> {
    subscriber::validate(subscriber).map_err(|error| invalid(&error.field, error.problem))
}

fn place(line: Option<u64>, field: &str) -> String {
    let line = line.map(|line| format!("line {line}: ")).unwrap_or_default();
    if field.is_empty() { line } else { format!("{line}{field}: ") }
}

fn invalid(field: &str, problem: impl Display) -> DocumentError {
    let printable =
        |text: &str| text.chars().take(MAX_PROBLEM_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect();
    DocumentError::Invalid { line: None, field: printable(field), problem: printable(&problem.to_string()) }
}

fn undecodable() -> DocumentError {
    invalid("", "the encoding is unknown or mixed; name it with --encoding, or save the file as UTF-8")
}

impl DocumentError {
    fn at(mut self, at: u64) -> Self {
        if let Self::Invalid { line, .. } = &mut self {
            line.get_or_insert(at);
        }
        self
    }
}

#[cfg(test)]
mod tests;
