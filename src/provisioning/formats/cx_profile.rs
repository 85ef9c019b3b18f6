//! Filter criteria from a Cx user profile, rewritten as elements of the Sh schema.

use std::collections::HashMap;
use std::path::Path;

use super::error::DocumentError;
use crate::provisioning::plan::Criteria;
use crate::subscriber::{Ifc, PublicIdentity};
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

/// The `InitialFilterCriteria` elements of each `ServiceProfile`, by priority.
pub fn filter_criteria(path: &Path) -> Result<Criteria, DocumentError> {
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
    if descendants(&root, IFC).is_empty() {
        return Err(refuse(format!("it holds no {IFC}")));
    }
    by_service_profile(&root, profile.trim()).map_err(refuse)
}

fn by_service_profile(root: &Element, text: &str) -> Result<Criteria, String> {
    let profiles = descendants(root, "ServiceProfile");
    if profiles.len() < 2 {
        return criteria_in(root, text).map(Criteria::ForAll);
    }
    let mut by_identity = HashMap::new();
    for profile in profiles {
        let criteria = criteria_in(profile, text)?;
        let identities: Vec<&Element> = descendants(profile, "PublicIdentity")
            .into_iter()
            .flat_map(|public| descendants(public, "Identity"))
            .collect();
        if identities.is_empty() {
            return Err(format!(
                "line {}: one of several ServiceProfiles names no PublicIdentity",
                line_of(profile, text)
            ));
        }
        for identity in identities {
            let at = |problem: String| format!("line {}: {problem}", line_of(identity, text));
            let uri = identity.text.trim().parse::<PublicIdentity>().map_err(|error| at(error.to_string()))?;
            if by_identity.insert(uri.to_string(), criteria.clone()).is_some_and(|other| other != criteria) {
                return Err(at(format!("{uri} is in two ServiceProfiles")));
            }
        }
    }
    Ok(Criteria::ByIdentity(by_identity))
}

fn criteria_in(profile: &Element, text: &str) -> Result<Vec<String>, String> {
    let mut criteria = Vec::new();
    for element in descendants(profile, IFC) {
        criteria.push(convert(element).map_err(|problem| format!("line {}: {problem}", line_of(element, text)))?);
    }
    criteria.sort();
    criteria.dedup();
    if let Some(pair) = criteria.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(format!("two different {IFC} have the priority {}", pair[0].0));
    }
    Ok(criteria.into_iter().map(|(_, ifc)| ifc).collect())
}

fn line_of(element: &Element, text: &str) -> usize {
    text[..element.span.start].split('\n').count()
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
