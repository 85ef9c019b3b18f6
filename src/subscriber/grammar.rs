//! The schema's types for what is stored as XML: filter criteria and locations (TS 29.328 Annex D).

use Content::{Any, Base64, Boolean, Number, Sequence, Text, Uri};
use base64::prelude::{BASE64_STANDARD, Engine};

use super::uri::is_uri;
use crate::xml::{Element, XmlError};

const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";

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
    #[error("{element} may not have the attribute {attribute}")]
    Attribute { element: String, attribute: String },
    #[error("{element} must hold {expected}")]
    Value { element: String, expected: String },
}

#[derive(Clone, Copy)]
pub enum Content {
    /// With its least and greatest length.
    Text(usize, usize),
    /// With its least and greatest value.
    Number(i32, i32),
    Boolean,
    Uri,
    Base64,
    /// Any elements: the innermost `Extension`, which later releases fill.
    Any,
    Sequence(&'static [Particle]),
}

/// One item of an `xs:sequence`: an element, or a choice of elements.
pub struct Particle {
    choices: &'static [(&'static str, Content)],
    required: bool,
    most: usize,
}

const fn one(choices: &'static [(&'static str, Content)]) -> Particle {
    Particle { choices, required: true, most: 1 }
}

const fn optional(choices: &'static [(&'static str, Content)]) -> Particle {
    Particle { choices, required: false, most: 1 }
}

const fn many(choices: &'static [(&'static str, Content)]) -> Particle {
    Particle { choices, required: true, most: usize::MAX }
}

const fn up_to(most: usize, choices: &'static [(&'static str, Content)]) -> Particle {
    Particle { choices, required: false, most }
}

const STRING: Content = Text(0, usize::MAX);
const INT: Content = Number(0, i32::MAX);
const EXTENSION: Particle = optional(&[("Extension", Any)]);
/// Any elements of other namespaces. Most types end with it.
const FOREIGN: Particle = up_to(usize::MAX, &[]);
const CONTENT: Particle = optional(&[("Content", STRING)]);

const SERVICE_POINT_TRIGGER: Content = Sequence(&[
    optional(&[("ConditionNegated", Boolean)]),
    many(&[("Group", INT)]),
    one(&[
        ("RequestURI", STRING),
        ("Method", STRING),
        ("SIPHeader", Sequence(&[one(&[("Header", STRING)]), CONTENT, EXTENSION, FOREIGN])),
        ("SessionCase", Number(0, 4)),
        ("SessionDescription", Sequence(&[one(&[("Line", STRING)]), CONTENT, EXTENSION, FOREIGN])),
    ]),
    optional(&[("Extension", Sequence(&[up_to(2, &[("RegistrationType", Number(0, 2))]), EXTENSION]))]),
    FOREIGN,
]);
const TRIGGER: Content =
    Sequence(&[one(&[("ConditionTypeCNF", Boolean)]), many(&[("SPT", SERVICE_POINT_TRIGGER)]), EXTENSION, FOREIGN]);
const APPLICATION_SERVER_EXTENSION: Content = Sequence(&[
    optional(&[("IncludeRegisterRequest", Sequence(&[EXTENSION, FOREIGN]))]),
    optional(&[("IncludeRegisterResponse", Sequence(&[EXTENSION, FOREIGN]))]),
    EXTENSION,
    FOREIGN,
]);
const APPLICATION_SERVER: Content = Sequence(&[
    one(&[("ServerName", Uri)]),
    optional(&[("DefaultHandling", Number(0, 1))]),
    optional(&[("ServiceInfo", STRING)]),
    optional(&[("Extension", APPLICATION_SERVER_EXTENSION)]),
    FOREIGN,
]);
pub const INITIAL_FILTER_CRITERIA: Content = Sequence(&[
    one(&[("Priority", INT)]),
    optional(&[("TriggerPoint", TRIGGER)]),
    one(&[("ApplicationServer", APPLICATION_SERVER)]),
    optional(&[("ProfilePartIndicator", Number(0, 1))]),
    EXTENSION,
    FOREIGN,
]);

const ISDN_ADDRESS: Content = Sequence(&[one(&[("Address", Text(4, 28))]), EXTENSION, FOREIGN]);
const AREA: Particle =
    optional(&[("CellGlobalId", Text(12, 12)), ("ServiceAreaId", Text(12, 12)), ("LocationAreaId", Text(8, 8))]);
const EUTRAN_CELL: Particle = optional(&[("E-UTRANCellGlobalId", Text(12, 12))]);
const TRACKING_AREA: Particle = optional(&[("TrackingAreaId", Text(8, 8))]);
const GEOGRAPHICAL: Particle = optional(&[("GeographicalInformation", Text(12, 12))]);
const GEODETIC: Particle = optional(&[("GeodeticInformation", Text(16, 16))]);
const RETRIEVED: Particle = optional(&[("CurrentLocationRetrieved", Boolean)]);
const AGE: Particle = optional(&[("AgeOfLocationInformation", Number(0, 32_767))]);
const VISITED_PLMN: Particle = optional(&[("VisitedPLMNID", Text(5, 6))]);
const RAT_TYPE: Particle = optional(&[("RATtype", Number(i32::MIN, i32::MAX))]);
/// The schema lists a DaylightSavingTime of 2, but its upper bound is 1.
const TIME_ZONE_CONTENT: Content =
    Sequence(&[one(&[("TimeZone", Text(2, 3))]), one(&[("DaylightSavingTime", Number(0, 1))])]);
const TIME_ZONE: Particle = optional(&[("LocalTimeZone", TIME_ZONE_CONTENT)]);
const CSG_EXTENSION: Content =
    Sequence(&[optional(&[("AccessMode", Text(4, 4))]), optional(&[("CMI", Boolean)]), EXTENSION]);
const CSG_CONTENT: Content =
    Sequence(&[up_to(usize::MAX, &[("CSGId", Text(8, 8))]), optional(&[("Extension", CSG_EXTENSION)])]);
const CSG: Particle = optional(&[("UserCSGInformation", CSG_CONTENT)]);

const CS_EXTENSION_3: Content = Sequence(&[TIME_ZONE, EXTENSION, FOREIGN]);
const CS_EXTENSION_2: Content =
    Sequence(&[EUTRAN_CELL, TRACKING_AREA, optional(&[("Extension", CS_EXTENSION_3)]), FOREIGN]);
pub const CS_LOCATION: Content = Sequence(&[
    optional(&[("LocationNumber", Text(4, 16))]),
    AREA,
    GEOGRAPHICAL,
    GEODETIC,
    optional(&[("VLRNumber", ISDN_ADDRESS)]),
    optional(&[("MSCNumber", ISDN_ADDRESS)]),
    RETRIEVED,
    AGE,
    optional(&[("Extension", Sequence(&[CSG, optional(&[("Extension", CS_EXTENSION_2)]), FOREIGN]))]),
    FOREIGN,
]);
const PS_EXTENSION_2: Content = Sequence(&[VISITED_PLMN, TIME_ZONE, EXTENSION, RAT_TYPE]);
pub const PS_LOCATION: Content = Sequence(&[
    AREA,
    optional(&[("RoutingAreaId", Text(8, 8))]),
    GEOGRAPHICAL,
    GEODETIC,
    optional(&[("SGSNNumber", ISDN_ADDRESS)]),
    RETRIEVED,
    AGE,
    optional(&[("Extension", Sequence(&[CSG, optional(&[("Extension", PS_EXTENSION_2)])]))]),
    FOREIGN,
]);
const EPS_EXTENSION_2: Content = Sequence(&[RAT_TYPE, EXTENSION]);
pub const EPS_LOCATION: Content = Sequence(&[
    EUTRAN_CELL,
    TRACKING_AREA,
    GEOGRAPHICAL,
    GEODETIC,
    optional(&[("MMEName", STRING)]),
    RETRIEVED,
    AGE,
    CSG,
    optional(&[("Extension", Sequence(&[VISITED_PLMN, TIME_ZONE, optional(&[("Extension", EPS_EXTENSION_2)])]))]),
    FOREIGN,
]);

pub const TWAN_LOCATION: Content = Sequence(&[
    optional(&[("TWAN-SSID", STRING)]),
    optional(&[("TWAN-BSSID", STRING)]),
    optional(&[("TWAN-PLMNID", Text(5, 6))]),
    up_to(usize::MAX, &[("CivicAddress", Base64)]),
    optional(&[("TWANOperatorName", STRING)]),
    TIME_ZONE,
    optional(&[("LogicalAccessID", STRING)]),
    EXTENSION,
    FOREIGN,
]);
pub const FIVE_GS_LOCATION: Content = Sequence(&[
    optional(&[("NRCellGlobalId", Text(14, 15))]),
    EUTRAN_CELL,
    TRACKING_AREA,
    GEOGRAPHICAL,
    optional(&[("AMFAddress", STRING)]),
    optional(&[("SMSFAddress", STRING)]),
    RETRIEVED,
    AGE,
    VISITED_PLMN,
    TIME_ZONE,
    RAT_TYPE,
    EXTENSION,
]);

/// Checks what the element holds, but not its own attributes.
pub fn check_content(element: &Element, content: Content) -> Result<(), StoredXmlError> {
    let text = element.text.trim_ascii();
    let is_simple = element.children.is_empty();
    let expected = match content {
        Sequence(particles) if text.is_empty() => return check_sequence(element, particles),
        Any if text.is_empty() => return element.children.iter().try_for_each(|child| check_lax(element, child)),
        Sequence(_) | Any => "elements only".to_owned(),
        Text(least, most) if !is_simple || !(least..=most).contains(&element.text.chars().count()) => match most {
            usize::MAX => "text".to_owned(),
            _ if least == most => format!("{most} characters"),
            _ => format!("{least} to {most} characters"),
        },
        Number(least, most) if !is_simple || !text.parse().is_ok_and(|number| (least..=most).contains(&number)) => {
            format!("{least} to {most}")
        }
        Boolean if !is_simple || !matches!(text, "0" | "1" | "false" | "true") => "0 or 1".to_owned(),
        Uri if !is_simple || !is_uri(text) => "a URI".to_owned(),
        Base64 if !is_simple || BASE64_STANDARD.decode(text.split_ascii_whitespace().collect::<String>()).is_err() => {
            "base64".to_owned()
        }
        Text(..) | Number(..) | Boolean | Uri | Base64 => return Ok(()),
    };
    Err(StoredXmlError::Value { element: element.name.clone(), expected })
}

/// The schema declares no attributes, but any element may name the schema's location.
pub fn check_attributes(element: &Element) -> Result<(), StoredXmlError> {
    reject_attribute(element, |namespace, name| {
        namespace != XSI || !matches!(name, "schemaLocation" | "noNamespaceSchemaLocation")
    })
}

fn reject_attribute(element: &Element, is_rejected: fn(&str, &str) -> bool) -> Result<(), StoredXmlError> {
    match element.attributes.iter().find(|attribute| is_rejected(&attribute.namespace, &attribute.name)) {
        Some(found) => Err(StoredXmlError::Attribute { element: element.name.clone(), attribute: found.name.clone() }),
        None => Ok(()),
    }
}

fn check_sequence(parent: &Element, particles: &[Particle]) -> Result<(), StoredXmlError> {
    let mut children = parent.children.iter().peekable();
    for particle in particles {
        let mut count = 0;
        while let Some(child) = children.peek().filter(|_| count < particle.most) {
            let is_foreign = !child.namespace.is_empty();
            match particle.choices.iter().find(|(name, _)| child.name == *name) {
                Some(&(_, content)) if !is_foreign => {
                    check_attributes(child)?;
                    check_content(child, content)?;
                }
                None if is_foreign && particle.choices.is_empty() => check_lax(parent, child)?,
                _ => break,
            }
            children.next();
            count += 1;
        }
        if particle.required && count == 0 {
            let names: Vec<_> = particle.choices.iter().map(|&(name, _)| name).collect();
            let found = children.peek().map_or("nothing", |child| &child.name).to_owned();
            return Err(StoredXmlError::Missing { parent: parent.name.clone(), expected: names.join(" or "), found });
        }
    }
    children.next().map_or(Ok(()), |child| Err(misplaced(parent, child)))
}

/// Where the schema allows any element, a validator still checks an `Sh-Data` element and obeys `xsi:type`.
fn check_lax(parent: &Element, element: &Element) -> Result<(), StoredXmlError> {
    if element.name == "Sh-Data" && element.namespace.is_empty() {
        return Err(misplaced(parent, element));
    }
    reject_attribute(element, |namespace, name| namespace == XSI && name == "type")?;
    element.children.iter().try_for_each(|child| check_lax(element, child))
}

fn misplaced(parent: &Element, child: &Element) -> StoredXmlError {
    StoredXmlError::Misplaced { parent: parent.name.clone(), child: child.name.clone() }
}
