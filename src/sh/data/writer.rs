//! Collects elements in any order, and writes them as one document in the schema's order.

use std::borrow::Cow;
use std::fmt::Write;
use std::ops::Range;

use super::positions::{ENHANCED_IDENTIFIERS, ElementPosition, Section};
use crate::sh::reference::IdentitySet;
use crate::subscriber::is_uri;
use crate::xml;

const PROLOGUE: &str = r#"<?xml version="1.0" encoding="UTF-8"?><Sh-Data>"#;

/// Whether an element is data or a marker. A document holds the elements up to a given `Presence`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Presence {
    Present,
    /// Marks data as not available (TS 29.328 §6.1.1.1, §6.1.3.1).
    Absent,
    /// The same, but only in a notification (§6.1.4.1).
    Removed,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Piece {
    position: ElementPosition,
    presence: Presence,
    text: Range<usize>,
    /// What a digest is taken over: `text`, but without the escapes of [`ShData::add_identity`].
    digested: Range<usize>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ShData {
    text: String,
    /// In document order.
    pieces: Vec<Piece>,
}

impl ShData {
    /// Adds the position's element. `content` writes well-formed XML.
    pub fn add(&mut self, presence: Presence, position: ElementPosition, content: impl FnOnce(&mut String)) {
        let text = self.push(position, content);
        self.insert(Piece { position, presence, digested: text.clone(), text });
    }

    fn push(&mut self, position: ElementPosition, content: impl FnOnce(&mut String)) -> Range<usize> {
        self.text.reserve(256);
        let start = self.text.len();
        self.text.extend(["<", position.name, ">"]);
        content(&mut self.text);
        self.text.extend(["</", position.name, ">"]);
        start..self.text.len()
    }

    pub fn add_text(&mut self, position: ElementPosition, text: &str) {
        self.add(Presence::Present, position, |out| out.push_str(&xml::escape(text)));
    }

    pub fn add_number(&mut self, position: ElementPosition, number: u8) {
        self.add(Presence::Present, position, |out| _ = write!(out, "{number}"));
    }

    /// The text, or else the empty element as a marker.
    pub fn add_text_or_marker(&mut self, position: ElementPosition, text: Option<&str>) {
        match text {
            Some(text) => self.add_text(position, text),
            None => self.add_empty(Presence::Absent, position),
        }
    }

    pub fn add_identity(&mut self, position: ElementPosition, identity: &str) {
        let digested = self.push(position, |out| out.push_str(&xml::escape(identity)));
        let text = match as_any_uri(identity) {
            Cow::Borrowed(_) => digested.clone(),
            Cow::Owned(escaped) => self.push(position, |out| out.push_str(&xml::escape(&escaped))),
        };
        self.insert(Piece { position, presence: Presence::Present, text, digested });
    }

    /// An empty element is no number, so only the enclosing elements show that one was removed.
    pub fn add_optional_number(&mut self, position: ElementPosition, number: Option<u8>) {
        match number {
            Some(number) => self.add_number(position, number),
            None => self.add_wrappers(Presence::Removed, position),
        }
    }

    /// Adds an element with a child for each field that has a value. Without any, adds nothing and returns false.
    pub fn add_fields(&mut self, position: ElementPosition, fields: &[(&str, Option<&str>)]) -> bool {
        let present = || fields.iter().filter_map(|&(name, text)| Some((name, text?)));
        let any = present().next().is_some();
        if any {
            self.add(Presence::Present, position, |out| {
                present().for_each(|(name, text)| push_element(out, name, text))
            });
        }
        any
    }

    pub fn add_empty(&mut self, presence: Presence, position: ElementPosition) {
        self.add(presence, position, |_| ());
    }

    /// Adds what encloses the position's element, without the element.
    pub fn add_wrappers(&mut self, presence: Presence, position: ElementPosition) {
        self.insert(Piece { position, presence, text: 0..0, digested: 0..0 });
    }

    /// With `set`, the identities of `other` go in that set's own element instead of PublicIdentifiers.
    pub fn append(&mut self, other: &Self, set: Option<IdentitySet>) {
        let offset = self.text.len();
        self.text.push_str(&other.text);
        for piece in &other.pieces {
            let mut position = piece.position;
            position.section = match set {
                None => position.section,
                Some(IdentitySet::All) => Section::AllIdentities,
                Some(IdentitySet::Registered) => Section::RegisteredIdentities,
                Some(IdentitySet::Implicit) => Section::ImplicitIdentities,
                Some(IdentitySet::Alias) => Section::AliasIdentities,
            };
            let moved = |range: &Range<usize>| range.start + offset..range.end + offset;
            self.insert(Piece { position, text: moved(&piece.text), digested: moved(&piece.digested), ..*piece });
        }
    }

    fn insert(&mut self, piece: Piece) {
        let at = self.pieces.partition_point(|other| other.position <= piece.position);
        self.pieces.insert(at, piece);
    }

    pub fn has(&self, presence: Presence) -> bool {
        self.pieces.iter().any(|piece| piece.presence == presence)
    }

    pub fn size(&self) -> usize {
        self.text.len()
    }

    /// For a Release 5 server.
    pub fn drop_identity_types(&mut self) {
        self.pieces.retain(|piece| piece.position.name != ENHANCED_IDENTIFIERS.name);
    }

    /// The elements that are data, for a digest. Release 0.1 wrote no identity types, and must get the same digest.
    pub fn elements(&self) -> impl Iterator<Item = &str> {
        self.pieces
            .iter()
            .filter(|piece| piece.presence == Presence::Present && piece.position.name != ENHANCED_IDENTIFIERS.name)
            .map(|piece| &self.text[piece.digested.clone()])
    }

    pub fn render(&self, up_to: Presence) -> String {
        let mut out = String::with_capacity(self.text.len() + 256);
        out.push_str(PROLOGUE);
        let mut previous = None;
        for piece in self.pieces.iter().filter(|piece| piece.presence <= up_to) {
            push_tags_between(previous, Some(piece.position), &mut out);
            out.push_str(&self.text[piece.text.clone()]);
            previous = Some(piece.position);
        }
        push_tags_between(previous, None, &mut out);
        out.push_str("</Sh-Data>");
        out
    }
}

/// Writes the tags between two positions. None is the root.
fn push_tags_between(from: Option<ElementPosition>, to: Option<ElementPosition>, out: &mut String) {
    let (from, to) = (from.into_iter().flat_map(ElementPosition::path), to.into_iter().flat_map(ElementPosition::path));
    let shared = from.clone().zip(to.clone()).take_while(|(left, right)| left == right).count();
    let to_close = from.clone().count() - shared;
    from.rev().take(to_close).for_each(|name| out.extend(["</", name, ">"]));
    to.skip(shared).for_each(|name| out.extend(["<", name, ">"]));
}

/// Escapes the delimiters of an identity that would not be a URI with them. A wildcard keeps its brackets, since
/// servers use its expression as it is, and `xs:anyURI` allows them (RFC 2732).
pub fn as_any_uri(identity: &str) -> Cow<'_, str> {
    let is_wildcard = identity.matches('!').count() > 1;
    let delimiters: &[char] = if is_wildcard { &['#', '/'] } else { &['#', '/', '[', ']'] };
    if !identity.contains(delimiters) || is_uri(identity) {
        return identity.into();
    }
    let escape = |text: String, &c: &char| text.replace(c, &format!("%{:02X}", c as u8));
    delimiters.iter().fold(identity.to_owned(), escape).into()
}

pub fn push_element(out: &mut String, name: &str, text: &str) {
    out.extend(["<", name, ">", &xml::escape(text), "</", name, ">"]);
}

pub fn push_number(out: &mut String, name: &str, number: impl Into<i64>) {
    _ = write!(out, "<{name}>{}</{name}>", number.into());
}
