//! The schema's types for what is stored as XML: filter criteria and locations (TS 29.328 Annex D).
//! What an `Extension` holds is not checked, since it grows with each release.

use Content::{Any, Boolean, Number, Sequence, Text};

use crate::xml::{Element, XmlError};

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

#[derive(Clone, Copy)]
pub enum Content {
    /// With its least and greatest length.
    Text(usize, usize),
    /// From 0 to this.
    Number(u32),
    Boolean,
    Any,
    Sequence(&'static [Particle]),
}

/// One item of an `xs:sequence`: an element, or a choice of elements.
pub struct Particle {
    choices: &'static [(&'static str, Content)],
    required: bool,
    repeatable: bool,
}

const fn one(choices: &'static [(&'static str, Content)]) -> Particle {
    Particle { choices, required: true, repeatable: false }
}

const fn optional(choices: &'static [(&'static str, Content)]) -> Particle {
    Particle { choices, required: false, repeatable: false }
}

const fn many(choices: &'static [(&'static str, Content)]) -> Particle {
    Particle { choices, required: true, repeatable: true }
}

const STRING: Content = Text(0, usize::MAX);
const INT: Content = Number(i32::MAX as u32);
const EXTENSION: Particle = optional(&[("Extension", Any)]);
const CONTENT: Particle = optional(&[("Content", STRING)]);

const SERVICE_POINT_TRIGGER: Content = Sequence(&[
    optional(&[("ConditionNegated", Boolean)]),
    many(&[("Group", INT)]),
    one(&[
        ("RequestURI", STRING),
        ("Method", STRING),
        ("SIPHeader", Sequence(&[one(&[("Header", STRING)]), CONTENT, EXTENSION])),
        ("SessionCase", Number(4)),
        ("SessionDescription", Sequence(&[one(&[("Line", STRING)]), CONTENT, EXTENSION])),
    ]),
    EXTENSION,
]);
const TRIGGER: Content =
    Sequence(&[one(&[("ConditionTypeCNF", Boolean)]), many(&[("SPT", SERVICE_POINT_TRIGGER)]), EXTENSION]);
const APPLICATION_SERVER: Content = Sequence(&[
    one(&[("ServerName", STRING)]),
    optional(&[("DefaultHandling", Number(1))]),
    optional(&[("ServiceInfo", STRING)]),
    EXTENSION,
]);
pub const INITIAL_FILTER_CRITERIA: Content = Sequence(&[
    one(&[("Priority", INT)]),
    optional(&[("TriggerPoint", TRIGGER)]),
    one(&[("ApplicationServer", APPLICATION_SERVER)]),
    optional(&[("ProfilePartIndicator", Number(1))]),
    EXTENSION,
]);

const ISDN_ADDRESS: Content = Sequence(&[one(&[("Address", Text(4, 28))]), EXTENSION]);
const AREA: Particle =
    optional(&[("CellGlobalId", Text(12, 12)), ("ServiceAreaId", Text(12, 12)), ("LocationAreaId", Text(8, 8))]);
const GEOGRAPHICAL: Particle = optional(&[("GeographicalInformation", Text(12, 12))]);
const GEODETIC: Particle = optional(&[("GeodeticInformation", Text(16, 16))]);
const RETRIEVED: Particle = optional(&[("CurrentLocationRetrieved", Boolean)]);
const AGE: Particle = optional(&[("AgeOfLocationInformation", Number(32_767))]);

pub const CS_LOCATION: Content = Sequence(&[
    optional(&[("LocationNumber", Text(4, 16))]),
    AREA,
    GEOGRAPHICAL,
    GEODETIC,
    optional(&[("VLRNumber", ISDN_ADDRESS)]),
    optional(&[("MSCNumber", ISDN_ADDRESS)]),
    RETRIEVED,
    AGE,
    EXTENSION,
]);
pub const PS_LOCATION: Content = Sequence(&[
    AREA,
    optional(&[("RoutingAreaId", Text(8, 8))]),
    GEOGRAPHICAL,
    GEODETIC,
    optional(&[("SGSNNumber", ISDN_ADDRESS)]),
    RETRIEVED,
    AGE,
    EXTENSION,
]);
pub const EPS_LOCATION: Content = Sequence(&[
    optional(&[("E-UTRANCellGlobalId", Text(12, 12))]),
    optional(&[("TrackingAreaId", Text(8, 8))]),
    GEOGRAPHICAL,
    GEODETIC,
    optional(&[("MMEName", STRING)]),
    RETRIEVED,
    AGE,
    optional(&[("UserCSGInformation", Any)]),
    EXTENSION,
]);

pub fn validate(element: &Element, content: Content) -> Result<(), StoredXmlError> {
    let (text, simple) = (element.text.trim_ascii(), element.children.is_empty());
    let expected = match content {
        Sequence(particles) if text.is_empty() => return validate_children(element, particles),
        Sequence(_) => "elements only".to_owned(),
        Text(least, most) if !simple || !(least..=most).contains(&element.text.chars().count()) => match most {
            usize::MAX => "text".to_owned(),
            _ if least == most => format!("{most} characters"),
            _ => format!("{least} to {most} characters"),
        },
        Number(most) if !simple || !text.parse().is_ok_and(|number: u32| number <= most) => format!("0 to {most}"),
        Boolean if !simple || !matches!(text, "0" | "1" | "false" | "true") => "0 or 1".to_owned(),
        Text(..) | Number(_) | Boolean | Any => return Ok(()),
    };
    Err(StoredXmlError::Value { element: element.name.clone(), expected })
}

fn validate_children(parent: &Element, particles: &[Particle]) -> Result<(), StoredXmlError> {
    let mut rest = &parent.children[..];
    for particle in particles {
        let mut filled = false;
        while let Some((child, later)) = rest.split_first().filter(|_| !filled || particle.repeatable) {
            let choice = particle.choices.iter().find(|(name, _)| child.name == *name && child.namespace.is_empty());
            let Some(&(_, content)) = choice else { break };
            validate(child, content)?;
            (rest, filled) = (later, true);
        }
        if particle.required && !filled {
            let names: Vec<_> = particle.choices.iter().map(|&(name, _)| name).collect();
            let found = rest.first().map_or("nothing", |child| &child.name).to_owned();
            return Err(StoredXmlError::Missing { parent: parent.name.clone(), expected: names.join(" or "), found });
        }
    }
    // Every type ends with any elements of other namespaces.
    match rest.iter().find(|child| child.namespace.is_empty()) {
        Some(child) => Err(StoredXmlError::Misplaced { parent: parent.name.clone(), child: child.name.clone() }),
        None => Ok(()),
    }
}
