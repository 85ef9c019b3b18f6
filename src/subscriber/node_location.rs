//! Puts a location at an MME or SGSN together, element by element (TS 29.328 §7.6.6.2 and §7.6.6.3).

use super::serving_node::NodeKind;
use super::stored_xml::Location;
use crate::xml;

/// The elements in the schema's order, each with the number of `Extension` elements around it.
const EPS_ELEMENTS: &[(usize, &str)] = &[
    (0, "E-UTRANCellGlobalId"),
    (0, "TrackingAreaId"),
    (0, "GeographicalInformation"),
    (0, "GeodeticInformation"),
    (0, "MMEName"),
    (0, "CurrentLocationRetrieved"),
    (0, "AgeOfLocationInformation"),
    (0, "UserCSGInformation"),
    (1, "VisitedPLMNID"),
    (1, "LocalTimeZone"),
    (2, "RATtype"),
];
const PS_ELEMENTS: &[(usize, &str)] = &[
    (0, "CellGlobalId"),
    (0, "ServiceAreaId"),
    (0, "LocationAreaId"),
    (0, "RoutingAreaId"),
    (0, "GeographicalInformation"),
    (0, "GeodeticInformation"),
    (0, "SGSNNumber"),
    (0, "CurrentLocationRetrieved"),
    (0, "AgeOfLocationInformation"),
    (1, "UserCSGInformation"),
    (2, "VisitedPLMNID"),
    (2, "LocalTimeZone"),
    (2, "RATtype"),
];

pub struct NodeLocation {
    root: &'static str,
    order: &'static [(usize, &'static str)],
    /// The XML of each element of `order`.
    elements: Vec<Option<String>>,
}

impl NodeLocation {
    pub fn new(kind: NodeKind) -> Self {
        let (root, order) = match kind {
            NodeKind::Mme => ("EPSLocationInformation", EPS_ELEMENTS),
            NodeKind::Sgsn => ("PSLocationInformation", PS_ELEMENTS),
        };
        Self { root, order, elements: vec![None; order.len()] }
    }

    /// Empty if what is stored is not valid. It never says that it was retrieved just now.
    pub fn from_stored(kind: NodeKind, stored: Option<&str>) -> Self {
        let mut location = Self::new(kind);
        let Some(Ok(stored)) = stored.map(|text| Location::parse(location.root, text)) else { return location };
        for (element, &(depth, name)) in location.elements.iter_mut().zip(location.order) {
            *element = stored.element(depth, name).filter(|_| name != "CurrentLocationRetrieved").map(str::to_owned);
        }
        location
    }

    /// An element that this kind of location does not have is ignored.
    pub fn set(&mut self, name: &str, text: &str) {
        self.set_content(name, &xml::escape(text));
    }

    pub fn set_group(&mut self, name: &str, children: &[(&str, &str)]) {
        let children = children.iter().map(|(child, text)| element(child, &xml::escape(text)));
        self.set_content(name, &children.collect::<String>());
    }

    fn set_content(&mut self, name: &str, content: &str) {
        if let Some(at) = self.order.iter().position(|&(_, known)| known == name) {
            self.elements[at] = Some(element(name, content));
        }
    }

    pub fn to_xml(&self) -> String {
        let (mut content, mut open) = (String::new(), 0);
        for (element, &(depth, _)) in self.elements.iter().zip(self.order) {
            if let Some(element) = element {
                content += &"<Extension>".repeat(depth - open);
                content += element;
                open = depth;
            }
        }
        element(self.root, &(content + &"</Extension>".repeat(open)))
    }
}

fn element(name: &str, content: &str) -> String {
    format!("<{name}>{content}</{name}>")
}
