//! The body of a Notify request (TS 29.335 A.3).

use super::schema::{Sequence, attributes, required, string, word};
use super::write::{write_each, write_start};
use super::{Body, Fault};
use crate::support::words::words;
use crate::xml::Element;

words! {
    /// An object's operation, or a notification condition, which is never `None`.
    pub Change matched exactly { Add => "add", Modify => "modify", Delete => "delete", None => "none" }
}

words! {
    pub Modification matched exactly { Add => "add", Replace => "replace", Delete => "delete", None => "none" }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notify {
    /// At least one.
    pub objects: Vec<Object>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Object {
    pub object_class: Option<String>,
    pub dn: Option<String>,
    pub operation: Change,
    pub attributes: Vec<Attribute>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    pub name: String,
    pub modification: Modification,
    pub values: Values,
}

/// With no value at all, the two forms are written alike, and read as `Current`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Values {
    Current(Vec<String>),
    Changed { before: Vec<String>, after: Vec<String> },
}

impl Body for Notify {
    const NAMESPACE: &str = "http://www.3gpp.org/udc/notification";
    const ELEMENT: &str = "notification";

    fn read(element: &Element) -> Result<Self, Fault> {
        attributes(element, [])?;
        let mut children = Sequence::of(element)?;
        let objects = children.some("object", Object::read)?;
        children.end().map(|()| Self { objects })
    }

    fn write(&self, out: &mut String) {
        write_start(out, Self::ELEMENT, &[("xmlns", Some(Self::NAMESPACE))]);
        self.objects.iter().for_each(|object| object.write(out));
        out.push_str("</notification>");
    }
}

impl Object {
    fn read(element: &Element) -> Result<Self, Fault> {
        let [object_class, dn, operation] = attributes(element, ["objectClass", "DN", "operation"])?;
        let mut children = Sequence::of(element)?;
        let object = Self {
            object_class: object_class.map(str::to_owned),
            dn: dn.map(str::to_owned),
            operation: word("operation", required(element, "operation", operation)?)?,
            attributes: children.any("attribute", Attribute::read)?,
        };
        children.end().map(|()| object)
    }

    fn write(&self, out: &mut String) {
        let (class, dn, operation) = (self.object_class.as_deref(), self.dn.as_deref(), self.operation.as_str());
        write_start(out, "object", &[("objectClass", class), ("DN", dn), ("operation", Some(operation))]);
        self.attributes.iter().for_each(|attribute| attribute.write(out));
        out.push_str("</object>");
    }
}

impl Attribute {
    fn read(element: &Element) -> Result<Self, Fault> {
        let [name, modification] = attributes(element, ["name", "modification"])?;
        let mut children = Sequence::of(element)?;
        let current = children.any("currentValue", string)?;
        let values = if current.is_empty() && !element.children.is_empty() {
            Values::Changed { before: children.any("beforeValue", string)?, after: children.any("afterValue", string)? }
        } else {
            Values::Current(current)
        };
        children.end()?;
        Ok(Self {
            name: required(element, "name", name)?.to_owned(),
            modification: word("modification", required(element, "modification", modification)?)?,
            values,
        })
    }

    fn write(&self, out: &mut String) {
        let modification = self.modification.as_str();
        write_start(out, "attribute", &[("name", Some(&self.name)), ("modification", Some(modification))]);
        match &self.values {
            Values::Current(values) => write_each(out, "currentValue", values),
            Values::Changed { before, after } => {
                write_each(out, "beforeValue", before);
                write_each(out, "afterValue", after);
            }
        }
        out.push_str("</attribute>");
    }
}
