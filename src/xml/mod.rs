//! Strict, bounded XML reading on quick-xml, and escaping for writers.

mod encoding;
mod error;
mod escape;
mod indent;
mod plain;
mod tree;

pub use encoding::decode;
pub use error::XmlError;
pub use escape::{escape, is_char};
pub use indent::indented;
pub use plain::check_content;
pub use tree::{Element, parse, parse_keeping};

#[cfg(test)]
mod tests;
