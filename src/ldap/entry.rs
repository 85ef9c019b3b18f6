//! A directory entry, with its values as text and in order.

use std::fmt::{self, Display};
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ldap3::asn1::StructureTag;

/// Changes with every write.
pub const ENTRY_CSN: &str = "entryCSN";
/// On the top entry of a database: the latest change that it holds from each writer.
pub const CONTEXT_CSN: &str = "contextCSN";
pub const ENTRY_UUID: &str = "entryUUID";
pub const MODIFIERS_NAME: &str = "modifiersName";

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Entry {
    pub dn: String,
    pub attributes: Vec<(String, Vec<String>)>,
    /// The values that are not UTF-8, each with its attribute and its place there.
    pub binary: Vec<(String, usize, Vec<u8>)>,
}

impl Entry {
    pub fn new(dn: impl Display, object_class: &str) -> Self {
        Self::at(dn).with("objectClass", [object_class])
    }

    /// Without any attribute.
    pub fn at(dn: impl Display) -> Self {
        Self { dn: dn.to_string(), ..Self::default() }
    }

    /// A SearchResultEntry (RFC 4511 §4.5.2). ldap3's own reader panics on what it does not expect.
    pub(super) fn decode(tag: StructureTag) -> Option<Self> {
        let text = |bytes: Vec<u8>| {
            String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
        };
        let pair = |tag: StructureTag| {
            let mut members = tag.expect_constructed()?.into_iter();
            Some((text(members.next()?.expect_primitive()?), members.next()?.expect_constructed()?))
        };
        let (dn, attributes) = pair(tag)?;
        let mut entry = Self { dn, attributes: Vec::with_capacity(attributes.len()), binary: Vec::new() };
        for attribute in attributes {
            let (name, values) = pair(attribute)?;
            let mut texts = Vec::with_capacity(values.len());
            for value in values {
                texts.push(String::from_utf8(value.expect_primitive()?).unwrap_or_else(|error| {
                    entry.binary.push((name.clone(), texts.len(), error.as_bytes().to_vec()));
                    text(error.into_bytes())
                }));
            }
            entry.attributes.push((name, texts));
        }
        Some(entry)
    }

    /// The values as they are stored, also those that are not UTF-8.
    pub fn octets(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        self.values(name).iter().enumerate().map(move |(at, text)| {
            let binary = self.binary.iter().find(|(own, place, _)| *place == at && own.eq_ignore_ascii_case(name));
            binary.map_or(text.as_bytes(), |(.., octets)| octets)
        })
    }

    pub fn values(&self, name: &str) -> &[String] {
        let found = self.attributes.iter().find(|(own, _)| own.eq_ignore_ascii_case(name));
        found.map_or(&[], |(_, values)| values)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.values(name).first().map(String::as_str)
    }

    /// The first value, if it is there and parses.
    pub fn parsed<T: FromStr>(&self, name: &str) -> Option<T> {
        self.text(name)?.parse().ok()
    }

    /// The bytes of its name and values.
    pub fn size(&self) -> usize {
        self.dn.len() + self.attributes.iter().flat_map(|(_, values)| values).map(String::len).sum::<usize>()
    }

    pub fn is_true(&self, name: &str) -> bool {
        self.text(name) == Some("TRUE")
    }

    /// Replaces an attribute. Without values, it is removed.
    pub fn set(&mut self, name: &str, values: impl IntoIterator<Item = impl Display>) {
        self.attributes.retain(|(own, _)| !own.eq_ignore_ascii_case(name));
        self.binary.retain(|(own, ..)| !own.eq_ignore_ascii_case(name));
        let values: Vec<String> = values.into_iter().map(|value| value.to_string()).collect();
        if !values.is_empty() {
            self.attributes.push((name.to_owned(), values));
        }
    }

    pub fn with(mut self, name: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        self.set(name, values);
        self
    }
}

/// One LDIF record (RFC 2849), with the blank line that ends it.
impl Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = self.attributes.iter().flat_map(|(name, values)| values.iter().map(move |value| (&**name, value)));
        for (name, value) in [("dn", &self.dn)].into_iter().chain(lines) {
            let printable = value.bytes().all(|byte| (b' '..=b'~').contains(&byte));
            if printable && !value.starts_with([' ', ':', '<']) && !value.ends_with(' ') {
                writeln!(f, "{name}: {value}")?;
            } else {
                writeln!(f, "{name}:: {}", BASE64_STANDARD.encode(value))?;
            }
        }
        writeln!(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ldif_encodes_what_would_read_as_syntax() {
        let entry = Entry::new("cn=x", "top").with("a", ["<x/>", "b\nc: d", "plain"]);
        assert_eq!(entry.to_string(), "dn: cn=x\nobjectClass: top\na:: PHgvPg==\na:: YgpjOiBk\na: plain\n\n");
    }
}
