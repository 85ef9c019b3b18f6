//! Filter criteria from a Cx user profile, rewritten as elements of the Sh schema.

use std::path::Path;

use super::error::DocumentError;
use crate::subscriber::Ifc;
use crate::support::{file, text};
use crate::xml::{self, Element, XmlError};

const IFC: &str = "InitialFilterCriteria";
/// An order that agrees with every sequence inside an iFC. Hand-written profiles often stray from it.
const ORDER: [&str; 23] = [
    "Priority",
    "TriggerPoint",
    "ApplicationServer",
    "ProfilePartIndicator",
    "ConditionTypeCNF",
    "SPT",
    "ConditionNegated",
    "Group",
    "RequestURI",
    "Method",
    "SIPHeader",
    "SessionCase",
    "SessionDescription",
    "Header",
    "Line",
    "Content",
    "ServerName",
    "DefaultHandling",
    "ServiceInfo",
    "RegistrationType",
    "IncludeRegisterRequest",
    "IncludeRegisterResponse",
    "Extension",
];

/// The profile's `InitialFilterCriteria` elements, by priority.
pub fn filter_criteria(path: &Path) -> Result<Vec<String>, DocumentError> {
    let refuse = |problem: String| DocumentError::Profile { path: path.to_owned(), problem };
    let bytes =
        file::read(path, file::MAX_SETTINGS_BYTES).map_err(|error| refuse(format!("cannot read it: {error}")))?;
    let profile = match xml::decode(&bytes) {
        // An editor saved it in a code page, and left the declaration alone.
        Err(error @ XmlError::Undecodable(_)) => text::read_to_string(path).map_err(|_| error).map(Into::into),
        decoded => decoded,
    };
    let profile = profile.map_err(|error| refuse(error.to_string()))?;
    let root = xml::parse(profile.trim()).map_err(|error| refuse(error.to_string()))?;
    if !descendants(&root, "SharedIFCSetID").is_empty() {
        tracing::warn!(profile = %path.display(), "shared iFC sets are known only to the S-CSCF, and are left out");
    }
    let mut criteria = Vec::new();
    for element in descendants(&root, IFC) {
        let line = profile.trim()[..element.span.start].split('\n').count();
        criteria.push(convert(element).map_err(|problem| refuse(format!("line {line}: {problem}")))?);
    }
    criteria.sort();
    criteria.dedup();
    if let Some(pair) = criteria.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(refuse(format!("two different {IFC} have the priority {}", pair[0].0)));
    }
    if criteria.is_empty() {
        return Err(refuse(format!("it holds no {IFC}")));
    }
    Ok(criteria.into_iter().map(|(_, ifc)| ifc).collect())
}

fn descendants<'a>(element: &'a Element, name: &str) -> Vec<&'a Element> {
    if element.name == name {
        return vec![element];
    }
    element.children.iter().flat_map(|child| descendants(child, name)).collect()
}

fn convert(element: &Element) -> Result<(u32, String), String> {
    let mut ifc = String::new();
    write(element, &element.namespace, "", &mut ifc);
    if ifc.contains("{{") || ifc.contains("{%") {
        return Err("this is a template; fill in its placeholders first".into());
    }
    Ok((Ifc::parse(&ifc).map_err(|error| error.to_string())?.priority, ifc))
}

/// Sh-Data has no namespace, so the profile's own, `cx`, is dropped; a vendor's is kept.
fn write(element: &Element, cx: &str, in_scope: &str, out: &mut String) {
    let namespace = if *element.namespace == *cx { "" } else { &element.namespace };
    // In a pattern or in opaque information, a space at the edge may be meant.
    let exact = matches!(element.name.as_str(), "Content" | "ServiceInfo") && !element.text.contains('\n');
    let text = if exact { &element.text } else { element.text.trim() };
    if element.name == "Extension" && element.children.is_empty() && text.is_empty() {
        return;
    }
    out.extend(["<", &element.name]);
    if namespace != in_scope {
        out.extend([" xmlns=\"", &xml::escape(namespace), "\""]);
    }
    for attribute in element.attributes.iter().filter(|attribute| attribute.namespace.is_empty()) {
        out.extend([" ", &attribute.name, "=\"", &xml::escape(&attribute.value), "\""]);
    }
    out.extend([">", &xml::escape(text)]);
    let mut children: Vec<_> = element.children.iter().collect();
    children.sort_by_key(|child| {
        ORDER.iter().position(|&name| name == child.name && *child.namespace == *cx).unwrap_or(ORDER.len())
    });
    children.into_iter().for_each(|child| write(child, cx, namespace, out));
    out.extend(["</", &element.name, ">"]);
}
