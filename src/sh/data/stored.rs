//! Filter criteria and locations, which are stored as XML and may have been written by anyone.

use super::grammar::{self, Content};
use super::positions;
use crate::xml::{self, Element, XmlError};

/// TS 29.328 §7.2B.
const NODE_ADDRESSES: &[&str] = &["VLRNumber", "MSCNumber", "SGSNNumber", "MMEName"];

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoredXmlError {
    #[error(transparent)]
    Xml(#[from] XmlError),
    #[error("the element is {found}, not {expected}")]
    Root { expected: String, found: String },
    #[error("{0} is in a namespace, and Sh-Data has none")]
    Namespace(String),
    #[error("{0} is not a location element")]
    NoLocation(String),
    #[error("{parent} has {found} where the schema wants {expected}")]
    Missing { parent: String, expected: String, found: String },
    #[error("{child} is unknown, repeated or out of order in {parent}")]
    Misplaced { parent: String, child: String },
    #[error("{element} must hold {expected}")]
    Value { element: String, expected: String },
}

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
        // The grammar has vouched for both.
        let priority = root.child("Priority").and_then(|priority| priority.text.trim().parse().ok());
        let server_name = root.child("ApplicationServer").and_then(|server| server.child("ServerName"));
        Ok(Self {
            priority: priority.unwrap_or_default(),
            server_name: server_name.map(|name| name.text.clone()).unwrap_or_default(),
            xml: &text[root.span],
        })
    }
}

/// Checks an InitialFilterCriteria element against the schema, and gives its priority.
pub fn check_ifc(xml: &str) -> Result<u32, StoredXmlError> {
    Ifc::parse(xml).map(|ifc| ifc.priority)
}

/// Checks a `CSLocationInformation`, `PSLocationInformation` or `EPSLocationInformation` against the schema.
pub fn check_location(element_name: &str, xml: &str) -> Result<(), StoredXmlError> {
    parse_location(element_name, xml).map(drop)
}

/// The content to serve of a stored location. It never says that it was retrieved just now, since nobody was paged.
pub fn served_location(element_name: &str, stored: &str, address_only: bool) -> Result<String, StoredXmlError> {
    let (text, root) = parse_location(element_name, stored)?;
    let wanted = |child: &&Element| match address_only {
        true => NODE_ADDRESSES.contains(&child.name.as_str()),
        false => child.name != "CurrentLocationRetrieved",
    };
    let children = root.children.iter().filter(wanted).map(|child| &text[child.span.clone()]);
    // Taken out of its parent, a child may have lost the declaration of a prefix.
    Ok(children.filter(|child| !child.contains(':') || xml::check_content(child).is_ok()).collect())
}

fn parse_location<'a>(name: &str, stored: &'a str) -> Result<(&'a str, Element), StoredXmlError> {
    let kinds = [
        (positions::CS_LOCATION, grammar::CS_LOCATION),
        (positions::PS_LOCATION, grammar::PS_LOCATION),
        (positions::EPS_LOCATION, grammar::EPS_LOCATION),
    ];
    let kind = kinds.into_iter().find(|(position, _)| position.name == name);
    parse(stored, name, kind.ok_or_else(|| StoredXmlError::NoLocation(name.to_owned()))?.1)
}

/// Gives the text that the element's spans refer to.
fn parse<'a>(stored: &'a str, name: &str, content: Content) -> Result<(&'a str, Element), StoredXmlError> {
    let text = stored.trim_start_matches('\u{FEFF}').trim();
    let root = xml::parse(text)?;
    if root.name != name {
        return Err(StoredXmlError::Root { expected: name.to_owned(), found: root.name });
    }
    if !root.namespace.is_empty() {
        return Err(StoredXmlError::Namespace(root.name));
    }
    grammar::validate(&root, content)?;
    Ok((text, root))
}
