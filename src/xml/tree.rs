//! A small element tree. quick-xml finds the markup; the well-formedness rules that it leaves out are here.
//!
//! Namespaces are resolved here too. `NsReader` leaves references in a namespace's name unresolved, accepts
//! `xmlns:p=""`, and lends each name out, so that a long one would be copied for every element.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::error::{MAX_DEPTH, MAX_ELEMENTS, XmlError};
use super::escape::{escape, is_char};

const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";
/// Each name is compared with all of them, so this limit bounds the time to parse.
const MAX_ATTRIBUTES_OR_BINDINGS: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Element {
    /// The local name.
    pub name: String,
    /// Empty for none.
    pub namespace: Arc<str>,
    /// Without namespace declarations.
    pub attributes: Vec<Attribute>,
    pub children: Vec<Element>,
    /// The element's own character data, joined, with references resolved.
    pub text: String,
    /// From the start tag to the end tag, in the parsed text.
    pub span: Range<usize>,
    /// The content as written, for an element named to [`parse_keeping`], which then has no children or text.
    /// A namespace that the content takes from above is declared in it.
    pub verbatim: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    pub name: String,
    pub namespace: Arc<str>,
    pub value: String,
}

impl Element {
    pub fn named<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn child(&self, name: &str) -> Option<&Element> {
        self.named(name).next()
    }
}

pub fn parse(text: &str) -> Result<Element, XmlError> {
    parse_keeping(text, &[])
}

/// Parses a document, keeping the content of the elements named in `verbatim` as written.
pub fn parse_keeping(text: &str, verbatim: &[&str]) -> Result<Element, XmlError> {
    let malformed = |at: usize, problem: String| {
        let line = text.bytes().take(at).filter(|&byte| byte == b'\n').count() + 1;
        XmlError::Malformed { line, problem }
    };
    if let Some((at, c)) = text.char_indices().find(|&(_, c)| !is_char(c)) {
        return Err(malformed(at, format!("the character {c:?} is not allowed")));
    }
    // quick-xml skips a byte-order mark without counting it, which would shift every span.
    if text.starts_with('\u{FEFF}') {
        return Err(malformed(0, "a stray byte-order mark".into()));
    }
    let mut reader = Reader::from_str(text);
    reader.config_mut().enable_all_checks(true);
    let mut builder = Builder { text, verbatim, ..Builder::default() };
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|error| malformed(start, error.to_string()))?;
        let span = start..reader.buffer_position() as usize;
        let step = match event {
            Event::Start(tag) => builder.open(&tag, span),
            Event::Empty(tag) => builder.open(&tag, span.clone()).map(|()| builder.close(span.end..span.end)),
            Event::End(_) => {
                builder.close(span);
                Ok(())
            }
            Event::Text(_) if text[span.clone()].contains("]]>") => Err("\"]]>\" stands in text".into()),
            Event::Text(data) if builder.scopes.is_empty() && data.xml10_content().trim_ascii().is_empty() => Ok(()),
            Event::Text(data) => builder.characters(&data.xml10_content()),
            Event::CData(data) => builder.characters(&data.xml10_content()),
            Event::GeneralRef(_) => resolve(&text[span]).and_then(|resolved| builder.characters(&resolved)),
            Event::Decl(_) if start > 0 => Err("an XML declaration stands after the start".into()),
            Event::PI(pi) if !is_name(pi.target()) || pi.target().eq_ignore_ascii_case("xml") => {
                Err("a processing instruction has no valid target".into())
            }
            Event::Decl(_) | Event::PI(_) | Event::Comment(_) => Ok(()),
            Event::DocType(_) => return Err(XmlError::Doctype),
            Event::Eof => return builder.root.ok_or_else(|| malformed(start, "the document ends too early".into())),
        };
        step.map_err(|problem| malformed(start, problem))?;
        if builder.scopes.len() > MAX_DEPTH {
            return Err(XmlError::TooDeep);
        }
        if builder.node_count > MAX_ELEMENTS {
            return Err(XmlError::TooManyElements);
        }
    }
}

fn resolve(reference: &str) -> Result<String, String> {
    let resolved = quick_xml::escape::unescape(reference).map_err(|error| error.to_string())?;
    if resolved.chars().all(is_char) { Ok(resolved.into_owned()) } else { Err(format!("{reference} is not allowed")) }
}

/// An NCName (Namespaces in XML 1.0 §3).
fn is_name(name: &str) -> bool {
    let starts = |c: char| {
        matches!(c, 'a'..='z' | 'A'..='Z' | '_' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}'
            | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}'
            | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
            | '\u{10000}'..='\u{EFFFF}')
    };
    let continues = |c: char| {
        starts(c) || matches!(c, '0'..='9' | '-' | '.' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
    };
    name.starts_with(starts) && name.chars().all(continues)
}

fn split_name(qualified: &str) -> Result<(&str, &str), String> {
    match qualified.split_once(':') {
        None if is_name(qualified) => Ok(("", qualified)),
        Some((prefix, local)) if is_name(prefix) && is_name(local) => Ok((prefix, local)),
        _ => Err(format!("{:?} is not a name", qualified.chars().take(40).collect::<String>())),
    }
}

/// A tag's attributes as (qualified name, normalised value).
fn attributes_of(tag: &BytesStart<'_>) -> Result<Vec<(String, String)>, String> {
    let mut found = Vec::new();
    for attribute in tag.attributes().take(MAX_ATTRIBUTES_OR_BINDINGS + 1) {
        let attribute = attribute.map_err(|error| error.to_string())?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|error| error.to_string())?;
        if attribute.value.contains('<') || !value.chars().all(is_char) {
            return Err("an attribute value holds a character that is not allowed".into());
        }
        found.push((attribute.key.into_inner().to_owned(), value.into_owned()));
    }
    if found.len() > MAX_ATTRIBUTES_OR_BINDINGS {
        return Err(format!("an element has more than {MAX_ATTRIBUTES_OR_BINDINGS} attributes"));
    }
    let mut rest = tag.attributes_raw();
    while let Some(open) = rest.find(['"', '\'']) {
        rest = rest[open + 1..].split_once(&rest[open..=open]).map_or("", |(_, after)| after);
        if rest.starts_with(|c: char| !c.is_ascii_whitespace()) {
            return Err("attributes are not separated by space".into());
        }
    }
    Ok(found)
}

/// The verbatim content that is being copied.
struct Verbatim {
    /// The depth of the element that holds the content.
    depth: usize,
    /// How many bindings were declared outside the content.
    outer_bindings: usize,
    copied: String,
    copied_to: usize,
    /// The outer bindings that the current top-level child has been given.
    declared: Vec<usize>,
}

#[derive(Default)]
struct Builder<'a> {
    text: &'a str,
    verbatim: &'a [&'a str],
    open: Vec<Element>,
    /// Prefix and namespace, innermost last.
    bindings: Vec<(String, Arc<str>)>,
    /// For each open tag, how many bindings stood before it.
    scopes: Vec<usize>,
    kept: Option<Verbatim>,
    root: Option<Element>,
    /// Elements and attributes in the tree so far.
    node_count: usize,
}

impl Builder<'_> {
    fn open(&mut self, tag: &BytesStart<'_>, span: Range<usize>) -> Result<(), String> {
        if self.root.is_some() {
            return Err("there is a second root element".into());
        }
        self.scopes.push(self.bindings.len());
        let qualified = tag.name().into_inner();
        if let Some(kept) = self.kept.as_mut().filter(|kept| kept.depth + 1 == self.scopes.len()) {
            let after_name = span.start + 1 + qualified.len();
            kept.copied.push_str(&self.text[kept.copied_to..after_name]);
            kept.copied_to = after_name;
            kept.declared.clear();
        }
        let attributes = self.bind(attributes_of(tag)?)?;
        let (prefix, name) = split_name(qualified)?;
        let namespace = self.namespace(prefix)?;
        if self.kept.is_some() {
            return Ok(());
        }
        if self.verbatim.contains(&name) {
            let (depth, outer_bindings) = (self.scopes.len(), self.bindings.len());
            self.kept =
                Some(Verbatim { depth, outer_bindings, copied: String::new(), copied_to: span.end, declared: vec![] });
        }
        self.node_count += 1 + attributes.len();
        self.open.push(Element { name: name.to_owned(), namespace, attributes, span, ..Element::default() });
        Ok(())
    }

    /// Takes in the namespace declarations, and resolves the other attributes.
    fn bind(&mut self, written: Vec<(String, String)>) -> Result<Vec<Attribute>, String> {
        let mut ordinary = Vec::new();
        for (qualified, value) in &written {
            match split_name(qualified)? {
                ("", "xmlns") => self.bindings.push((String::new(), value.as_str().into())),
                ("xmlns", prefix)
                    if value.is_empty() || prefix == "xmlns" || (prefix == "xml") != (value == XML_NAMESPACE) =>
                {
                    return Err(format!("the prefix {prefix} cannot be bound so"));
                }
                ("xmlns", prefix) => self.bindings.push((prefix.to_owned(), value.as_str().into())),
                (prefix, name) => ordinary.push((prefix, name, value)),
            }
        }
        if self.bindings.len() > MAX_ATTRIBUTES_OR_BINDINGS {
            return Err(format!("more than {MAX_ATTRIBUTES_OR_BINDINGS} namespaces are in scope"));
        }
        let mut attributes = Vec::with_capacity(ordinary.len());
        let mut seen = HashSet::new();
        for (prefix, name, value) in ordinary {
            let namespace = if prefix.is_empty() { Arc::default() } else { self.namespace(prefix)? };
            if !prefix.is_empty() && !seen.insert((namespace.clone(), name)) {
                return Err(format!("the attribute {name} is repeated"));
            }
            // The value of xsi:type is a name too, and its prefix must stay bound.
            if let Some((prefix, _)) = value.split_once(':').filter(|(prefix, _)| name == "type" && !prefix.is_empty())
            {
                self.namespace(prefix).ok();
            }
            attributes.push(Attribute { name: name.to_owned(), namespace, value: value.clone() });
        }
        Ok(attributes)
    }

    fn namespace(&mut self, prefix: &str) -> Result<Arc<str>, String> {
        let Some(index) = self.bindings.iter().rposition(|(bound, _)| bound == prefix) else {
            return match prefix {
                "" => Ok(Arc::default()),
                "xml" => Ok(XML_NAMESPACE.into()),
                _ => Err(format!("the prefix {prefix} is not declared")),
            };
        };
        let namespace = self.bindings[index].1.clone();
        // Do not copy the root's default namespace into verbatim content: the sender's XML library added it.
        let is_root_default = prefix.is_empty() && self.open.first().is_some_and(|root| root.namespace == namespace);
        if let Some(kept) = &mut self.kept
            && index < kept.outer_bindings
            && !kept.declared.contains(&index)
            && !(is_root_default || namespace.is_empty())
        {
            let colon = if prefix.is_empty() { "" } else { ":" };
            kept.copied.push_str(&format!(" xmlns{colon}{prefix}=\"{}\"", escape(&namespace)));
            kept.declared.push(index);
            if kept.copied.len() > 4 * self.text.len() + 65_536 {
                return Err("its namespaces, declared on each element, would swell the content".into());
            }
        }
        Ok(namespace)
    }

    fn close(&mut self, end_tag: Range<usize>) {
        let depth = self.scopes.len();
        self.bindings.truncate(self.scopes.pop().unwrap_or(0));
        if self.kept.as_ref().is_some_and(|kept| kept.depth < depth) {
            return;
        }
        let Some(mut element) = self.open.pop() else { return };
        element.span.end = end_tag.end;
        element.verbatim = self.kept.take().map(|kept| kept.copied + &self.text[kept.copied_to..end_tag.start]);
        match self.open.last_mut() {
            Some(parent) => parent.children.push(element),
            None => self.root = Some(element),
        }
    }

    fn characters(&mut self, data: &str) -> Result<(), String> {
        let element = self.open.last_mut().ok_or("there is text outside the root element")?;
        if self.kept.is_none() {
            element.text.push_str(data);
        }
        Ok(())
    }
}
