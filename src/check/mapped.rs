//! What a mapping needs of a server: its attributes and classes, its branches, and the indexes for its lookups.

use std::collections::{BTreeMap, BTreeSet};

use super::model::{database_of, missing_indexes};
use super::report::{Report, some_of};
use super::session::Session;
use crate::ldap::{Entry, LdapError};
use crate::openldap::schema_files::names_of;
use crate::repository::MappingFile;

/// The key of a subscriber, and what the agent follows the tree by.
const SERVER_INDEXES: [&str; 3] = ["objectClass", "entryUUID", "entryCSN"];

/// Each name in lower case, with the first name of its definition.
fn known_names<'a>(subschema: &'a Entry, list: &str) -> BTreeMap<String, &'a str> {
    let mut known = BTreeMap::new();
    for names in subschema.values(list).iter().map(|definition| names_of(definition)) {
        known.extend(names.iter().map(|name| (name.to_ascii_lowercase(), names[0])));
    }
    known
}

pub(super) fn schema(mapping: &MappingFile, subschema: &Entry, report: &mut Report) {
    const FIX: &str = "correct the name in ud.mapping, or load the schema that defines it";
    let earlier = report.findings.len();
    let attributes = known_names(subschema, "attributeTypes");
    for attribute in mapping.attributes() {
        let name = attribute.split(';').next().unwrap_or_default();
        match attributes.get(&name.to_ascii_lowercase()) {
            // slapd keeps entryCSN out of its published schema.
            None if SERVER_INDEXES.contains(&name) => {}
            None => report.error(format!("the server lacks the mapped attribute {name}"), FIX),
            Some(first) if !first.eq_ignore_ascii_case(name) => report.error(
                format!("the server sends the mapped attribute {name} as {first}, so its values are not seen"),
                format!("write {first} in ud.mapping"),
            ),
            Some(_) => {}
        }
    }
    let classes = known_names(subschema, "objectClasses");
    for class in mapping.created_classes() {
        if !classes.contains_key(&class.to_ascii_lowercase()) {
            report.error(format!("the server lacks the class {class}, of which the mapping makes entries"), FIX);
        }
    }
    if report.findings.len() == earlier {
        report.ok("the server has every mapped attribute and class");
    }
}

pub(super) async fn branches(
    mapping: &MappingFile,
    session: &Session<'_>,
    report: &mut Report,
) -> Result<(), LdapError> {
    for base in mapping.bases() {
        if session.read(&base.to_string(), &["1.1"]).await?.is_none() {
            report.error(
                format!("the mapped branch {base} is missing, or hidden from the {} account", session.account.name()),
                "correct it in ud.mapping, or apply the access rules that `hss-fe schema` prints",
            );
        }
    }
    Ok(())
}

/// `databases` are the entries of cn=config. `check` has said already if they cannot be read.
pub(super) fn indexes(mapping: &MappingFile, databases: &[Entry], report: &mut Report) {
    let bases = mapping.bases();
    let holders: Vec<&Entry> = bases.iter().filter_map(|base| database_of(databases, "olcSuffix", base)).collect();
    if holders.is_empty() {
        return;
    }
    let needed = mapping.indexes().into_iter().chain(SERVER_INDEXES.map(|attribute| (attribute, "eq")));
    let needed: BTreeSet<_> = needed.map(|(attribute, kind)| (attribute.to_owned(), kind.to_owned())).collect();
    let missing: BTreeSet<_> = holders.iter().flat_map(|database| missing_indexes(database, &needed)).collect();
    let missing: Vec<String> = missing.iter().map(|(attribute, kind)| format!("{attribute} {kind}")).collect();
    if missing.is_empty() {
        report.ok("the lookups of the mapping are indexed");
    } else {
        report.error(
            format!("lookups will scan the mapped tree, for want of an index on {}", some_of(&missing)),
            "add the indexes that `hss-fe schema` prints as olcDbIndex, or to slapd.conf and then run slapindex",
        );
    }
}
