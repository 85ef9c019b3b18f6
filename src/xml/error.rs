//! Why a document is refused, and the limits on one.

/// Deeper than any Sh, simservs or SOAP document.
pub const MAX_DEPTH: usize = 256;
/// Bounds the tree, which is far larger than its text. Verbatim content does not count.
pub const MAX_ELEMENTS: usize = 100_000;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum XmlError {
    #[error("the encoding {0:?} is not known")]
    UnknownEncoding(String),
    #[error("the bytes are not valid {0}; declare the true encoding, or save as UTF-8")]
    Undecodable(&'static str),
    #[error("a DOCTYPE is not allowed")]
    Doctype,
    #[error("elements nest deeper than {MAX_DEPTH}")]
    TooDeep,
    #[error("there are more than {MAX_ELEMENTS} elements")]
    TooManyElements,
    #[error("not well-formed XML at line {line}: {problem}")]
    Malformed { line: usize, problem: String },
}
