//! Why a file, or one record of it, cannot be read.

use std::fmt::Display;
use std::io;
use std::path::PathBuf;

use crate::subscriber::InvalidField;
use crate::support::log_limit::one_line;

#[derive(Debug, thiserror::Error)]
pub enum DocumentError {
    #[error("cannot read it: {0}")]
    Unreadable(io::Error),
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

fn place(line: Option<u64>, field: &str) -> String {
    let line = line.map(|line| format!("line {line}: ")).unwrap_or_default();
    if field.is_empty() { line } else { format!("{line}{field}: ") }
}

pub(super) fn invalid(field: &str, problem: impl Display) -> DocumentError {
    DocumentError::Invalid { line: None, field: one_line(field), problem: one_line(&problem.to_string()) }
}

pub(super) fn undecodable() -> DocumentError {
    invalid("", "the encoding is unknown or mixed; name it with --encoding, or save the file as UTF-8")
}

impl From<InvalidField> for DocumentError {
    fn from(error: InvalidField) -> Self {
        invalid(&error.field, error.problem)
    }
}

impl DocumentError {
    pub(super) fn at(mut self, at: u64) -> Self {
        if let Self::Invalid { line, .. } = &mut self {
            line.get_or_insert(at);
        }
        self
    }

    /// Its line, and the rest of its text.
    pub fn into_parts(mut self) -> (Option<u64>, String) {
        let line = if let Self::Invalid { line, .. } = &mut self { line.take() } else { None };
        (line, self.to_string())
    }
}
