//! Filter criteria and locations, which are stored as XML and may have been written by anyone.

use std::borrow::Cow;

use super::grammar::{self, Content, StoredXmlError};
use crate::xml::{self, Element};

/// A valid InitialFilterCriteria element.
pub struct Ifc<'a> {
    pub priority: u32,
    pub server_name: String,
    /// Without what stood around it, such as an XML declaration.
    pub xml: &'a str,
}

impl<'a> Ifc<'a> {
    pub fn parse(stored: &'a str) -> Result<Self, StoredXmlError> {
        let (text, root) = parse(stored, "InitialFilterCriteria", grammar::INITIAL_FILTER_CRITERIA)?;
        grammar::check_attributes(&root)?;
        // The grammar requires both.
        let priority = root.child("Priority").and_then(|priority| priority.text.trim().parse().ok());
        let server_name = root.child("ApplicationServer").and_then(|server| server.child("ServerName"));
        Ok(Self {
            priority: priority.unwrap_or_default(),
            server_name: server_name.map(|name| name.text.clone()).unwrap_or_default(),
            xml: &text[root.span],
        })
    }
}

/// A valid location element of Sh-Data, such as `EPSLocationInformation`.
pub struct Location<'a> {
    text: &'a str,
    root: Element,
}

impl<'a> Location<'a> {
    pub fn parse(name: &str, stored: &'a str) -> Result<Self, StoredXmlError> {
        let content = match name {
            "CSLocationInformation" => grammar::CS_LOCATION,
            "PSLocationInformation" => grammar::PS_LOCATION,
            "EPSLocationInformation" => grammar::EPS_LOCATION,
            "TWANLocationInformation" => grammar::TWAN_LOCATION,
            "Sh-5GSLocationInformation" => grammar::FIVE_GS_LOCATION,
            _ => return Err(StoredXmlError::NoLocation(name.to_owned())),
        };
        parse(stored, name, content).map(|(text, root)| Self { text, root })
    }

    /// The elements with a wanted name, as written, in the `Extension` elements that they were in.
    pub fn content(&self, is_wanted: &impl Fn(&str) -> bool) -> String {
        let children = self.root.children.iter().filter_map(|child| self.wanted_part(child, is_wanted));
        children.filter(|child| stands_alone(child)).collect()
    }

    fn wanted_part(&self, element: &Element, is_wanted: &impl Fn(&str) -> bool) -> Option<Cow<'a, str>> {
        let whole = Cow::Borrowed(&self.text[element.span.clone()]);
        if element.name != "Extension" || !element.namespace.is_empty() || element.children.is_empty() {
            return is_wanted(&element.name).then_some(whole);
        }
        let parts: Vec<_> = element.children.iter().filter_map(|child| self.wanted_part(child, is_wanted)).collect();
        if parts.len() == element.children.len() && parts.iter().all(|part| matches!(part, Cow::Borrowed(_))) {
            return Some(whole);
        }
        (!parts.is_empty()).then(|| format!("<Extension>{}</Extension>", parts.concat()).into())
    }

    /// The element of this name within `depth` levels of `Extension`, as written.
    pub(super) fn element(&self, depth: usize, name: &str) -> Option<&'a str> {
        let parent = (0..depth).try_fold(&self.root, |parent, _| parent.child("Extension"))?;
        let element = parent.named(name).find(|element| element.namespace.is_empty())?;
        Some(&self.text[element.span.clone()]).filter(|text| stands_alone(text))
    }
}

/// Taken out of its parent, an element may have lost the declaration of a prefix.
fn stands_alone(element: &str) -> bool {
    !element.contains(':') || xml::check_content(element).is_ok()
}

/// Also returns the text that the element's spans refer to.
fn parse<'a>(stored: &'a str, name: &str, content: Content) -> Result<(&'a str, Element), StoredXmlError> {
    let text = stored.trim_start_matches('\u{FEFF}').trim();
    let root = xml::parse(text)?;
    if root.name != name {
        return Err(StoredXmlError::Root { expected: name.to_owned(), found: root.name });
    }
    if !root.namespace.is_empty() {
        return Err(StoredXmlError::Namespace(root.name));
    }
    grammar::check_content(&root, content)?;
    Ok((text, root))
}
