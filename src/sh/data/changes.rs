//! Reads the User-Data of a PUR. Elements are known by their local names, whatever prefix a stack gives them.

use super::positions::{self, ElementPosition};
use crate::sh::answer::quoted;
use crate::sh::reference::{MAX_KEYS, Reference};
use crate::subscriber::Msisdn;
use crate::xml::{self, Element, XmlError};

const SH_DATA_CHILDREN: &[&str] = &[
    "PublicIdentifiers",
    "RepositoryData",
    "Sh-IMS-Data",
    "CSLocationInformation",
    "PSLocationInformation",
    "CSUserState",
    "PSUserState",
    "Extension",
];
const REPOSITORY_DATA_CHILDREN: &[&str] = &["ServiceIndication", "SequenceNumber", "ServiceData", "Extension"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    PsiActivation(bool),
    Dsai {
        tag: String,
        active: bool,
    },
    /// None deletes the number.
    IpSmGw(Option<String>),
    StnSr(String),
    Repository(Instance),
}

/// One RepositoryData element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    pub service: String,
    /// None means the next number.
    pub sequence: Option<u16>,
    /// None removes what is stored.
    pub data: Option<String>,
}

impl Change {
    pub fn reference(&self) -> Reference {
        match self {
            Self::PsiActivation(_) => Reference::PSI_ACTIVATION,
            Self::Dsai { .. } => Reference::DSAI,
            Self::IpSmGw(_) => Reference::SMS_REGISTRATION_INFO,
            Self::StnSr(_) => Reference::STN_SR,
            Self::Repository(_) => Reference::REPOSITORY_DATA,
        }
    }

    pub fn instance(&self) -> Option<&Instance> {
        if let Self::Repository(instance) = self { Some(instance) } else { None }
    }
}

/// What the sender's features and dialect allow.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub several_instances: bool,
    pub sequence_optional: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DocumentError {
    #[error("{}", .0.to_string().chars().take(300).collect::<String>().escape_debug())]
    Xml(#[from] XmlError),
    #[error("the root element is {}, not Sh-Data", quoted(.0))]
    Root(String),
    #[error("{parent} has no element {} in the schema", quoted(child))]
    Unknown { parent: String, child: String },
    #[error("{parent} lacks {child}")]
    Missing { parent: String, child: &'static str },
    #[error("{0} occurs more than once")]
    Repeated(&'static str),
    #[error("{0} holds elements where text belongs")]
    NotText(String),
    #[error("{element} must be {expected}, not {}", quoted(found))]
    Value { element: String, expected: &'static str, found: String },
    #[error("it holds nothing for {0:?}")]
    NothingFor(Reference),
    #[error("several RepositoryData elements need the Update-Eff feature")]
    SeveralInstances,
    #[error("it holds more than {MAX_KEYS} changes")]
    TooManyChanges,
}

/// The changes to these references, in the order of the steps of TS 29.328 §6.1.2.1. Other data is ignored.
pub fn parse_changes(bytes: &[u8], references: &[Reference], rules: Rules) -> Result<Vec<Change>, DocumentError> {
    let root = xml::parse_keeping(&xml::decode(bytes)?, &["ServiceData"])?;
    if root.name != "Sh-Data" {
        return Err(DocumentError::Root(root.name));
    }
    reject_unknown(&root, SH_DATA_CHILDREN)?;
    let mut changes = Vec::new();
    for &reference in references {
        let found = changes_to(reference, &root, rules)?;
        if found.is_empty() {
            return Err(DocumentError::NothingFor(reference));
        }
        changes.extend(found);
    }
    changes.sort_by_key(|change| (change.instance().is_some(), change.reference()));
    if changes.len() > MAX_KEYS { Err(DocumentError::TooManyChanges) } else { Ok(changes) }
}

fn changes_to(reference: Reference, root: &Element, rules: Rules) -> Result<Vec<Change>, DocumentError> {
    let single = |position: ElementPosition, read: fn(&Element) -> Result<Change, DocumentError>| {
        at_most_one(in_ims_data(root, position), position.name)?.into_iter().map(read).collect()
    };
    match reference {
        Reference::REPOSITORY_DATA => {
            let instances = || root.named(positions::REPOSITORY_DATA.name);
            if !rules.several_instances && instances().nth(1).is_some() {
                return Err(DocumentError::SeveralInstances);
            }
            instances().map(|element| instance(element, rules).map(Change::Repository)).collect()
        }
        Reference::PSI_ACTIVATION => {
            single(positions::PSI_ACTIVATION, |element| bit(element).map(Change::PsiActivation))
        }
        Reference::DSAI => in_ims_data(root, positions::DSAI).map(dsai).collect(),
        Reference::SMS_REGISTRATION_INFO => single(positions::SMS_REGISTRATION_INFO, gateway),
        Reference::STN_SR => single(positions::STN_SR, |element| number(element).map(Change::StnSr)),
        _ => Ok(Vec::new()),
    }
}

/// At any depth of `Extension`: the names are unambiguous, and the depth is easily miscounted.
fn in_ims_data(root: &Element, position: ElementPosition) -> impl Iterator<Item = &Element> {
    let levels = root.named("Sh-IMS-Data").flat_map(|top| std::iter::successors(Some(top), |at| at.child("Extension")));
    levels.flat_map(move |level| level.named(position.name))
}

fn instance(element: &Element, rules: Rules) -> Result<Instance, DocumentError> {
    // A misspelt ServiceData must not read as a removal.
    reject_unknown(element, REPOSITORY_DATA_CHILDREN)?;
    let sequence = match optional(element, "SequenceNumber")? {
        None if rules.sequence_optional => None,
        _ => Some(value(required(element, "SequenceNumber")?, "0 to 65535", |text| text.parse().ok())?),
    };
    Ok(Instance {
        service: text(required(element, "ServiceIndication")?)?.to_owned(),
        sequence,
        data: optional(element, "ServiceData")?.and_then(|data| data.verbatim.clone()),
    })
}

fn dsai(element: &Element) -> Result<Change, DocumentError> {
    let tag = text(required(element, "DSAI-Tag")?)?.to_owned();
    // Annex D: here 0 is ACTIVE.
    Ok(Change::Dsai { tag, active: !bit(required(element, "DSAI-Value")?)? })
}

fn gateway(element: &Element) -> Result<Change, DocumentError> {
    let gateway = required(element, "IP-SM-GW-Number")?;
    Ok(Change::IpSmGw(if text(gateway)?.trim().is_empty() { None } else { Some(number(gateway)?) }))
}

/// The schema allows extensions in other namespaces.
fn reject_unknown(parent: &Element, known: &[&str]) -> Result<(), DocumentError> {
    let own = |child: &&Element| child.namespace.is_empty() || child.namespace == parent.namespace;
    match parent.children.iter().filter(own).find(|child| !known.contains(&child.name.as_str())) {
        Some(child) => Err(DocumentError::Unknown { parent: parent.name.clone(), child: child.name.clone() }),
        None => Ok(()),
    }
}

fn at_most_one<'a>(
    mut found: impl Iterator<Item = &'a Element>,
    name: &'static str,
) -> Result<Option<&'a Element>, DocumentError> {
    let first = found.next();
    if found.next().is_some() { Err(DocumentError::Repeated(name)) } else { Ok(first) }
}

fn optional<'a>(parent: &'a Element, name: &'static str) -> Result<Option<&'a Element>, DocumentError> {
    at_most_one(parent.named(name), name)
}

fn required<'a>(parent: &'a Element, name: &'static str) -> Result<&'a Element, DocumentError> {
    optional(parent, name)?.ok_or_else(|| DocumentError::Missing { parent: parent.name.clone(), child: name })
}

fn text(element: &Element) -> Result<&str, DocumentError> {
    if element.children.is_empty() { Ok(&element.text) } else { Err(DocumentError::NotText(element.name.clone())) }
}

fn value<T>(element: &Element, expected: &'static str, read: fn(&str) -> Option<T>) -> Result<T, DocumentError> {
    let found = text(element)?.trim();
    read(found).ok_or_else(|| DocumentError::Value { element: element.name.clone(), expected, found: found.to_owned() })
}

fn bit(element: &Element) -> Result<bool, DocumentError> {
    value(element, "0 or 1", |text| text.parse::<u8>().ok().filter(|&bit| bit <= 1).map(|bit| bit == 1))
}

/// Keeps the digits, and a '+' if one was written.
fn number(element: &Element) -> Result<String, DocumentError> {
    value(element, "a telephone number", |text| {
        let plus = if text.starts_with('+') { "+" } else { "" };
        Some(format!("{plus}{}", text.parse::<Msisdn>().ok()?))
    })
}
