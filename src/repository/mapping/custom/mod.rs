//! An operator's own tree, served where it is. docs/mapping.md describes the file that says how.
//!
//! `parse` makes a `MappingFile`. `reader` fetches a subscriber's entries, `decode` makes the subscriber of them, and
//! `changes` goes the other way. `companion` holds what the tree has no place for.

mod changes;
mod codec;
mod combined;
mod companion;
mod decode;
mod mapped_tree;
mod matcher;
mod model;
mod needs;
mod nodes;
mod parse;
mod reader;
mod selection;
mod source;
mod syntax;
mod targets;
mod template;

pub use mapped_tree::MappedTree;
pub use model::MappingFile;
pub use needs::KindNeeds;

#[cfg(test)]
mod tests;
