//! Where the values of one field come from, and how they are written back.

use regex::Regex;

use super::codec::Codec;
use super::template::Template;
use crate::ldap::{Edit, Entry};

/// In a template, the value after its pattern, codec and table.
pub const VALUE: &str = "value";

#[derive(Clone, Debug)]
pub enum Origin {
    Attributes(Vec<&'static str>),
    Constant(Vec<String>),
    /// "true" or "false".
    Present(&'static str),
}

/// A value goes through `regex`, `codec`, `table` and `template`, in this order.
#[derive(Clone, Debug)]
pub struct Source {
    /// The kind of entry that is read.
    pub kind: usize,
    pub origin: Origin,
    pub regex: Option<Regex>,
    pub codec: Codec,
    /// From the stored value to the field's.
    pub table: Vec<(String, String)>,
    /// With the name that stands for the value. Any other is an attribute.
    pub template: Option<(Template, String)>,
    pub default: Vec<String>,
    pub writable: bool,
}

/// The first group, or without one the whole match. `None` if it does not match.
pub fn captured<'a>(regex: &Regex, text: &'a str) -> Option<&'a str> {
    let captures = regex.captures(text)?;
    Some(captures.iter().skip(1).flatten().next().unwrap_or(captures.get(0)?).as_str())
}

impl Source {
    /// Every attribute that it reads.
    pub fn attributes(&self) -> Vec<&str> {
        let mut names: Vec<&str> = match &self.origin {
            Origin::Attributes(names) => names.clone(),
            Origin::Present(name) => vec![name],
            Origin::Constant(_) => Vec::new(),
        };
        if let Some((template, own)) = &self.template {
            names.extend(template.names.iter().filter(|name| *name != own).map(String::as_str));
        }
        names
    }

    /// The attribute, if the field is just its value.
    pub fn plain_attribute(&self) -> Option<&'static str> {
        let is_plain = self.regex.is_none() && self.codec.spelling == Default::default() && self.table.is_empty();
        self.sole_attribute().filter(|_| is_plain && self.template.is_none() && self.default.is_empty())
    }

    pub fn sole_attribute(&self) -> Option<&'static str> {
        if let Origin::Attributes(names) = &self.origin { (names.len() == 1).then(|| names[0]) } else { None }
    }

    /// Gives `take` each value of `entry`, or why one cannot be read. Without an entry, nothing is present.
    pub fn read(&self, entry: Option<&Entry>, mut take: impl FnMut(Result<String, String>)) {
        let mut convert = |stored: &[u8]| self.convert(stored, entry).transpose().into_iter().for_each(&mut take);
        match &self.origin {
            Origin::Attributes(names) => names
                .iter()
                .for_each(|name| entry.into_iter().flat_map(|entry| entry.octets(name)).for_each(&mut convert)),
            Origin::Constant(values) => values.iter().for_each(|value| convert(value.as_bytes())),
            Origin::Present(name) if entry.is_some_and(|entry| !entry.values(name).is_empty()) => convert(b"true"),
            Origin::Present(_) => convert(b"false"),
        }
    }

    /// `None` for a value that the pattern leaves out, or where the template lacks another attribute.
    fn convert(&self, stored: &[u8], entry: Option<&Entry>) -> Result<Option<String>, String> {
        let mut value = match &self.regex {
            None => self.codec.decode(stored)?,
            Some(regex) => match captured(regex, &String::from_utf8_lossy(stored)) {
                Some(part) => self.codec.decode(part.as_bytes())?,
                None => return Ok(None),
            },
        };
        if !self.table.is_empty() {
            let row = self.table.iter().find(|(own, _)| own.eq_ignore_ascii_case(value.trim()));
            value.clone_from(&row.ok_or("its value is not in the mapping's table")?.1);
        }
        let Some((template, own)) = &self.template else { return Ok(Some(value)) };
        Ok(template.fill(|name| if name == own { Some(value.as_str()) } else { entry?.text(name) }))
    }

    /// Whether [`Self::encode`] can undo it.
    pub fn is_reversible(&self) -> bool {
        let has_one_name = self.template.as_ref().is_none_or(|(template, _)| template.names.len() == 1);
        self.sole_attribute().is_some() && self.regex.is_none() && has_one_name
    }

    /// The edit that makes its attribute hold `values`.
    pub fn encode(&self, values: &[String]) -> Result<Edit, String> {
        let attribute = self.sole_attribute().ok_or("it has no attribute of its own")?;
        let mut encoded = Vec::new();
        for value in values {
            let mut value = match &self.template {
                Some((template, _)) => {
                    template.value_in(value).ok_or("its value does not fit the mapping's template")?
                }
                None => value,
            };
            if !self.table.is_empty() {
                let row = self.table.iter().find(|(_, field)| field.eq_ignore_ascii_case(value));
                value = &row.ok_or("its value is not in the mapping's table")?.0;
            }
            encoded.extend(Some(self.codec.encode(value)?).filter(|octets| !octets.is_empty()));
        }
        Ok(Edit::ReplaceOctets(attribute, encoded))
    }
}
