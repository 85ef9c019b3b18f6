//! The tables of a mapping file as they are written, and the errors that name a place in it.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::codec::Spelling;
use super::model::By;
use crate::ldap::Dn;

/// The problem ends with its remedy.
#[derive(Debug, thiserror::Error)]
#[error("{key}: {problem}")]
pub struct KeyError {
    key: String,
    problem: String,
}

pub fn invalid(key: &str, problem: impl ToString) -> KeyError {
    KeyError { key: key.to_owned(), problem: problem.to_string() }
}

pub fn typed<T: DeserializeOwned>(key: &str, value: Value) -> Result<T, KeyError> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        let key = [key, &path].into_iter().filter(|part| !["", "."].contains(part)).collect::<Vec<_>>().join(".");
        invalid(&key, error.inner().message().replace("field `", "key `").replace("variant `", "word `"))
    })
}

/// An attribute's name, kept for the life of the process, since an LDAP edit wants it so. Each is kept once.
pub fn attribute(key: &str, name: &str) -> Result<&'static str, KeyError> {
    static NAMES: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let is_valid = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-;".contains(&byte));
    if !is_valid {
        return Err(invalid(
            key,
            format!("{name:?} is no attribute's name; for a fixed value, write {{ constant = {name:?} }}"),
        ));
    }
    let mut names = NAMES.lock();
    let kept = names.get(name).copied().unwrap_or_else(|| String::leak(name.to_owned()));
    names.insert(kept);
    Ok(kept)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct File {
    pub subscriber: Table,
    #[serde(default)]
    pub entry: BTreeMap<String, EntryTable>,
    pub find: Vec<FindTable>,
    pub private_identity: Vec<Table>,
    pub public_identity: Vec<Table>,
    #[serde(default)]
    pub dsai: Vec<Table>,
    #[serde(default)]
    pub repository_data: Vec<Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct EntryTable {
    pub child_of: Option<String>,
    pub named_by: Option<String>,
    pub refers_to: Option<String>,
    pub attribute: Option<String>,
    pub base: Option<Dn>,
    pub filter: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct FindTable {
    pub by: By,
    pub entry: Option<String>,
    pub filter: Option<String>,
    pub dn: Option<String>,
    #[serde(default)]
    pub follow_alias: bool,
    pub regex: Option<String>,
    #[serde(default)]
    pub codec: Spelling,
    pub country: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct SourceTable {
    pub entry: Option<String>,
    pub attribute: Option<String>,
    pub attributes: Option<Vec<String>>,
    pub constant: Option<Value>,
    pub present: Option<String>,
    pub regex: Option<String>,
    pub codec: Spelling,
    pub country: Option<String>,
    pub table: Table,
    pub template: Option<String>,
    pub default: Option<Value>,
    pub writable: Option<bool>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct CreateTable {
    pub rdn: String,
    pub classes: Vec<String>,
    #[serde(default)]
    pub attributes: BTreeMap<String, String>,
}

/// A text, number or boolean, or a list of them, as the texts that a field takes.
pub fn texts(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => vec![text.clone()],
        Value::Integer(number) => vec![number.to_string()],
        Value::Boolean(flag) => vec![flag.to_string()],
        Value::Array(values) => values.iter().flat_map(texts).collect(),
        _ => Vec::new(),
    }
}
