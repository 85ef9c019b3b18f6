//! Filter criteria and locations, which are stored as XML and may have been written by anyone.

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

/// A valid `CSLocationInformation`, `PSLocationInformation` or `EPSLocationInformation` element.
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
            _ => return Err(StoredXmlError::NoLocation(name.to_owned())),
        };
        parse(stored, name, content).map(|(text, root)| Self { text, root })
    }

    /// The children with a wanted name, as written.
    pub fn content(&self, is_wanted: impl Fn(&str) -> bool) -> String {
        let wanted = self.root.children.iter().filter(|child| is_wanted(&child.name));
        let children = wanted.map(|child| &self.text[child.span.clone()]);
        // Taken out of its parent, a child may have lost the declaration of a prefix.
        children.filter(|child| !child.contains(':') || xml::check_content(child).is_ok()).collect()
    }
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
