//! Reads elements as the schemas of Annex A prescribe.

use std::str::FromStr;

use super::Fault;
use crate::support::words::UnknownWord;
use crate::xml::Element;

/// TS 29.335 §6.7 and A.1.
const MAX_SERVICE_NAME_CHARS: usize = 20;

/// Takes an element's children in the order of an `xs:sequence`. They are in its own namespace.
pub(super) struct Sequence<'a> {
    parent: &'a Element,
    rest: &'a [Element],
}

impl<'a> Sequence<'a> {
    pub(super) fn of(parent: &'a Element) -> Result<Self, Fault> {
        if !parent.text.trim_ascii().is_empty() {
            return Err(Fault::sender(format!("{} holds text where only elements may stand", parent.name)));
        }
        Ok(Self { parent, rest: &parent.children })
    }

    pub(super) fn optional(&mut self, name: &str) -> Option<&'a Element> {
        let (next, rest) = self.rest.split_first()?;
        (next.name == name && next.namespace == self.parent.namespace).then(|| {
            self.rest = rest;
            next
        })
    }

    pub(super) fn one(&mut self, name: &str) -> Result<&'a Element, Fault> {
        self.optional(name).ok_or_else(|| {
            let found = self.rest.first().map(|next| format!("; found {}", self.describe(next))).unwrap_or_default();
            Fault::sender(format!("{} lacks {name}{found}", self.parent.name))
        })
    }

    pub(super) fn any<T>(&mut self, name: &str, read: fn(&Element) -> Result<T, Fault>) -> Result<Vec<T>, Fault> {
        std::iter::from_fn(|| self.optional(name)).map(read).collect()
    }

    pub(super) fn some<T>(&mut self, name: &str, read: fn(&Element) -> Result<T, Fault>) -> Result<Vec<T>, Fault> {
        let mut all = vec![read(self.one(name)?)?];
        all.append(&mut self.any(name, read)?);
        Ok(all)
    }

    pub(super) fn end(self) -> Result<(), Fault> {
        let Some(next) = self.rest.first() else { return Ok(()) };
        Err(Fault::sender(format!("{} is not expected at this place in {}", self.describe(next), self.parent.name)))
    }

    fn describe(&self, child: &Element) -> String {
        if child.namespace == self.parent.namespace { child.name.clone() } else { expanded_name(child) }
    }
}

pub(super) fn expanded_name(element: &Element) -> String {
    match &*element.namespace {
        "" => format!("{} in no namespace", element.name),
        namespace => format!("{} in {namespace}", element.name),
    }
}

/// The values of the attributes `names`. Any other is refused, unless it is foreign, as `xsi:type` is.
pub(super) fn attributes<'a, const N: usize>(
    element: &'a Element,
    names: [&str; N],
) -> Result<[Option<&'a str>; N], Fault> {
    let mut values = [None; N];
    for attribute in &element.attributes {
        if attribute.namespace.is_empty() || attribute.namespace == element.namespace {
            let index = names.iter().position(|&name| name == attribute.name).ok_or_else(|| {
                Fault::sender(format!("{} has the unknown attribute {}", element.name, attribute.name))
            })?;
            values[index] = Some(attribute.value.as_str());
        }
    }
    Ok(values)
}

pub(super) fn required<'a>(element: &Element, name: &str, value: Option<&'a str>) -> Result<&'a str, Fault> {
    value.ok_or_else(|| Fault::sender(format!("{} lacks the attribute {name}", element.name)))
}

pub(super) fn word<T: FromStr<Err = UnknownWord>>(name: &str, text: &str) -> Result<T, Fault> {
    text.parse().map_err(|error| Fault::sender(format!("{name}: {error}")))
}

pub(super) fn string(element: &Element) -> Result<String, Fault> {
    match element.children.first() {
        None => Ok(element.text.clone()),
        Some(child) => Err(Fault::sender(format!(
            "{} holds the element {}; XML in a value must be escaped or in CDATA",
            element.name, child.name
        ))),
    }
}

pub(super) fn service_name(element: &Element) -> Result<String, Fault> {
    let name = string(element)?;
    if name.trim_ascii().chars().count() > MAX_SERVICE_NAME_CHARS {
        return Err(Fault::sender(format!("serviceName is longer than {MAX_SERVICE_NAME_CHARS} characters")));
    }
    Ok(name)
}
