//! A subscriber document as a list of fields, each named by a path such as `public-identities[sip:a@b].barred`.

use std::fmt;
use std::str::FromStr;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::subscriber::{Ifc, PublicIdentity};

pub const DEVICES: &str = "private-identities";
pub const IDENTITIES: &str = "public-identities";
pub const REPOSITORY_DATA: &str = "repository-data";
/// The one object whose members are not fields: they are private identities.
pub const STATE: &str = "state";
/// Lists of objects, and the field that names an item of each.
const KEYED_LISTS: [(&str, &str); 4] =
    [(DEVICES, "impi"), (IDENTITIES, "uri"), ("dsai", "tag"), (REPOSITORY_DATA, "service")];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    Field(String),
    /// Of a list, by its key.
    Item(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct FieldPath(pub Vec<Step>);

impl FieldPath {
    pub fn item(list: &str, key: &str) -> Self {
        Self(vec![Step::Field(list.to_owned()), Step::Item(key.to_owned())])
    }

    /// The fields along the path, without the keys of items.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|step| if let Step::Field(name) = step { Some(name.as_str()) } else { None })
    }

    pub fn last_name(&self) -> &str {
        self.names().last().unwrap_or_default()
    }

    fn then(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }
}

impl fmt::Display for FieldPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(index, step)| match step {
            Step::Field(name) if index == 0 => write!(f, "{name}"),
            Step::Field(name) => write!(f, ".{name}"),
            Step::Item(key) => write!(f, "[{key}]"),
        })
    }
}

impl FromStr for FieldPath {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let malformed = || format!("{text:?} is no field, such as scscf or public-identities[URI].barred");
        let mut path = Self::default();
        let mut rest = text.trim();
        while !rest.is_empty() {
            if let Some(inside) = rest.strip_prefix('[') {
                let end = find_outside_brackets(inside, ']').ok_or_else(malformed)?;
                let key = canonical_key(path.last_name(), &inside[..end]);
                path.0.push(Step::Item(key));
                rest = &inside[end + 1..];
            } else {
                let name = rest.strip_prefix('.').unwrap_or(rest);
                let end = name.find(['.', '[']).unwrap_or(name.len());
                path.0.push(Step::Field(name[..end].to_ascii_lowercase()));
                rest = &name[end..];
            }
        }
        let is_whole = matches!(path.0.first(), Some(Step::Field(_))) && !path.names().any(str::is_empty);
        if is_whole { Ok(path) } else { Err(malformed()) }
    }
}

/// A key may have brackets of its own, as a wildcard does.
pub fn find_outside_brackets(text: &str, wanted: char) -> Option<usize> {
    let mut depth = 0_usize;
    for (index, c) in text.char_indices() {
        match c {
            _ if c == wanted && depth == 0 => return Some(index),
            '[' => depth += 1,
            ']' => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    None
}

/// Whether `T`, a part of the document, has a field of this name.
pub fn has_field<T: DeserializeOwned>(name: &str) -> bool {
    !T::deserialize(json!({ name: null })).is_err_and(|error| error.to_string().starts_with("unknown field"))
}

fn key_field(list: &str) -> Option<&'static str> {
    KEYED_LISTS.iter().find(|(name, _)| *name == list).map(|(_, field)| *field)
}

fn canonical_key(list: &str, key: &str) -> String {
    let uri = (list == IDENTITIES).then(|| key.parse::<PublicIdentity>().ok()).flatten();
    uri.map_or_else(|| key.to_owned(), |uri| uri.to_string())
}

/// Filter criteria go by their priority, and an item without a key field by its value.
fn key_of(list: &str, item: &Value) -> String {
    match (key_field(list), item) {
        (Some(field), _) => canonical_key(list, item[field].as_str().unwrap_or_default()),
        (None, Value::String(ifc)) if list == "ifcs" => {
            Ifc::parse(ifc).map_or_else(|_| ifc.clone(), |ifc| ifc.priority.to_string())
        }
        (None, Value::String(text)) => text.clone(),
        (None, Value::Object(members)) => members.values().filter_map(Value::as_str).collect::<Vec<_>>().join(" "),
        (None, other) => other.to_string(),
    }
}

/// How to flatten a list whose items have no key field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PlainLists {
    Whole,
    ByItem,
}

/// Every field of `value`, which is at `path`. An item of a keyed list is `{}`, followed by its fields.
pub fn flatten(path: &FieldPath, value: &Value, lists: PlainLists) -> Vec<(FieldPath, Value)> {
    let name = path.last_name();
    let is_item = matches!(path.0.last(), Some(Step::Item(_)));
    match value {
        Value::Object(_) if is_item && key_field(name).is_none() => vec![(path.clone(), value.clone())],
        Value::Object(members) => {
            let step = if name == STATE { Step::Item } else { Step::Field };
            let members = members.iter().filter(|(member, _)| !is_item || key_field(name) != Some(member));
            let fields = members.flat_map(|(member, value)| flatten(&path.then(step(member.clone())), value, lists));
            is_item.then(|| (path.clone(), json!({}))).into_iter().chain(fields).collect()
        }
        Value::Array(items) if key_field(name).is_some() || lists == PlainLists::ByItem => {
            items.iter().flat_map(|item| flatten(&path.then(Step::Item(key_of(name, item))), item, lists)).collect()
        }
        _ => vec![(path.clone(), value.clone())],
    }
}

/// Sets one field, or removes it if `value` is null. An item is made only by a path that ends at it.
pub fn assign(document: &mut Value, path: &FieldPath, value: &Value) -> Result<(), &'static str> {
    let mut node = document;
    let mut name = "";
    for (index, step) in path.0.iter().enumerate() {
        let is_last = index + 1 == path.0.len();
        match step {
            Step::Item(key) if name != STATE => {
                if node.is_null() {
                    *node = json!([]);
                }
                let items = node.as_array_mut().ok_or("it is not a list")?;
                let found = items.iter().position(|item| key_of(name, item) == *key);
                if is_last && !value.is_null() {
                    put_item(items, found, key_field(name).map(|field| (field, key)), value);
                    return Ok(());
                }
                let at = found.ok_or("the subscriber has no such item")?;
                if is_last {
                    items.remove(at);
                    return Ok(());
                }
                node = &mut items[at];
                name = "";
            }
            Step::Field(member) | Step::Item(member) => {
                if node.is_null() {
                    *node = json!({});
                }
                let members =
                    node.as_object_mut().ok_or("name one item of the list in [ ], or leave out the last part")?;
                if is_last && value.is_null() {
                    members.remove(member);
                    return Ok(());
                }
                node = members.entry(member.as_str()).or_insert(Value::Null);
                name = member;
            }
        }
    }
    *node = value.clone();
    Ok(())
}

/// An item of a keyed list starts with just its key, and is left as it is if it was `found`.
fn put_item(items: &mut Vec<Value>, found: Option<usize>, keyed: Option<(&str, &String)>, value: &Value) {
    match (found, keyed.filter(|_| value.is_object())) {
        (Some(_), Some(_)) => {}
        (Some(at), None) => items[at] = value.clone(),
        (None, Some((field, key))) => items.push(json!({ field: key })),
        (None, None) => items.push(value.clone()),
    }
}
