//! Merges the file and the environment, and turns each fault into a message that names its key.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use config::{File, FileFormat, Map, Source, Value, ValueKind};
use serde::de::DeserializeOwned;

use super::error::{ConfigError, invalid};
use crate::support::digest::digest;

const PREFIX: &str = "HSS_FE_";
const TABLES: &[&str] =
    &["diameter", "sh", "s6a", "ud", "etcd", "node", "agent", "provisioning", "api", "admin", "log", "standalone"];
const LISTS_OF_TABLES: &[&str] = &["relay", "application-server", "serving-node", "redirect"];
/// These also take a single text, with spaces or commas between its items.
const LISTS: &[&str] = &[
    "diameter.listen",
    "diameter.aliases",
    "ud.ldap",
    "ud.read-replicas",
    "ud.subscribe-url",
    "ud.notify-addresses",
    "etcd.endpoints",
    "node.listen",
    "agent.addresses",
    "api.front-ends",
];

/// A digest of each value that was given, by its key.
#[derive(Clone, Default)]
pub(super) struct Given(BTreeMap<String, String>);

impl Given {
    pub(super) fn changed_keys<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = &'a str> {
        let keys: BTreeSet<&String> = self.0.keys().chain(earlier.0.keys()).collect();
        keys.into_iter().filter(|key| self.0.get(*key) != earlier.0.get(*key)).map(String::as_str)
    }
}

/// The digest of a password would let it be guessed.
impl fmt::Debug for Given {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

pub(super) fn merge<T: DeserializeOwned>(
    origin: &str,
    toml: &str,
    variables: impl IntoIterator<Item = (String, String)>,
) -> Result<(T, Given), ConfigError> {
    let mut root = parse(origin, toml)?;
    let mut overridden = Vec::new();
    for (name, text) in variables {
        let Some((table, key)) = key_of(&name) else { continue };
        let is_list = key.is_empty() || LISTS.contains(&format!("{table}.{key}").as_str());
        let value = match is_list && text.trim_start().starts_with('[') {
            true => parse(&name, &format!("value = {text}"))?.remove("value").unwrap_or_default(),
            false => Value::from(text),
        };
        if key.is_empty() {
            root.insert(table.to_owned(), value);
        } else if let ValueKind::Table(keys) =
            &mut root.entry(table.to_owned()).or_insert_with(|| Map::<String, Value>::new().into()).kind
        {
            keys.insert(key.clone(), value);
        }
        overridden.push((format!("{table}.{key}"), name));
    }
    for (table, key) in LISTS.iter().filter_map(|path| path.split_once('.')) {
        if let Some(ValueKind::Table(keys)) = root.get_mut(table).map(|table| &mut table.kind)
            && let Some(value) = keys.get_mut(key)
            && let ValueKind::String(text) = &value.kind
        {
            *value = items(text).into();
        }
    }
    let given = Given(digests(&root));
    serde_path_to_error::deserialize(Value::from(root)).map(|settings| (settings, given)).map_err(|error| {
        let key = error.path().to_string();
        let variable = overridden.iter().find(|(path, _)| key.starts_with(path.trim_end_matches('.')));
        let source = variable.map_or(origin, |(_, name)| name);
        invalid(&format!("{source}: {key}"), without_credentials(problem(error.into_inner())))
    })
}

/// Lists of tables are left out.
fn digests(root: &Map<String, Value>) -> BTreeMap<String, String> {
    let mut digests = BTreeMap::new();
    for (table, value) in root {
        let ValueKind::Table(keys) = &value.kind else { continue };
        for (key, value) in keys {
            let text = value.clone().try_deserialize::<serde_json::Value>().unwrap_or_default().to_string();
            digests.insert(format!("{table}.{key}"), digest([text.as_bytes()]));
        }
    }
    digests
}

/// The table and key of `HSS_FE_TABLE_SOME_KEY`. Other variables with the prefix are ignored.
fn key_of(variable: &str) -> Option<(&'static str, String)> {
    let words: Vec<&str> = variable.strip_prefix(PREFIX)?.split(['_', '-']).filter(|word| !word.is_empty()).collect();
    let path = words.join("-").to_ascii_lowercase();
    // A client's script may well keep its token there, and an error would quote it.
    if path == "api-token" {
        return None;
    }
    let whole = LISTS_OF_TABLES.iter().find(|table| **table == path).map(|table| (*table, String::new()));
    whole.or_else(|| {
        TABLES.iter().find_map(|table| Some((*table, path.strip_prefix(table)?.strip_prefix('-')?.to_owned())))
    })
}

/// In a list of URLs a comma splits only before a scheme, as an SCTP endpoint has commas of its own.
fn items(text: &str) -> Vec<String> {
    let mut items: Vec<String> = Vec::new();
    for item in text.split([',', ' ', '\t', '\n']).filter(|item| !item.is_empty()) {
        match items.last_mut().filter(|last| last.contains("://") && !item.contains("://")) {
            Some(last) => *last = format!("{last},{item}"),
            None => items.push(item.to_owned()),
        }
    }
    items
}

/// The parser's message quotes the faulty line, which may hold a secret, so that line is left out.
fn parse(origin: &str, toml: &str) -> Result<Map<String, Value>, ConfigError> {
    File::from_str(toml, FileFormat::Toml).collect().map_err(|error| {
        let message = error.to_string();
        let is_quotation =
            |line: &&str| line.trim_start_matches(|c: char| c.is_ascii_digit() || c == ' ').starts_with('|');
        let quoted = message.lines().filter(is_quotation).find_map(|line| line.split_once("| ")?.1.split_once('='));
        // A secret that has slipped onto a line of its own may end in '=' too.
        let is_key = |key: &&str| key.bytes().all(|byte| byte.is_ascii_lowercase() || b"-_.".contains(&byte));
        let key = quoted.map(|(key, _)| key.trim()).filter(is_key).map(|key| format!("in the key {key}"));
        let lines: Vec<&str> =
            message.lines().filter(|line| !is_quotation(line) && !line.is_empty()).chain(key.as_deref()).collect();
        ConfigError::Syntax { origin: origin.to_owned(), problem: lines.join(": ") }
    })
}

/// Without the key, which the config crate names only in part.
fn problem(error: config::ConfigError) -> String {
    match error {
        config::ConfigError::At { error, .. } => problem(*error),
        config::ConfigError::Type { unexpected, expected, .. } => format!("expected {expected}, found {unexpected}"),
        error => error.to_string().replace("unknown field", "unknown key"),
    }
}

/// An error may quote a whole URL, with its password.
fn without_credentials(mut message: String) -> String {
    if let Some((scheme_end, at)) = message.find("://").zip(message.rfind('@')).filter(|(start, at)| start < at) {
        message.replace_range(scheme_end + "://".len()..at, "...");
    }
    message
}
