//! The files of ldap-schema/, built into the binary. The slapd.conf form is the source, and cn=config's is generated.

pub(super) mod directives;
mod ldif;
mod mapped;

use std::collections::BTreeSet;

use self::directives::Directive;
use crate::ldap::Dn;
use crate::repository::MappingFile;

pub(super) use mapped::quoted;

pub const SCHEMA: &str = include_str!("../../../ldap-schema/hss.schema");
const TREE: &str = include_str!("../../../ldap-schema/tree.ldif");
const INDEXES: &str = include_str!("../../../ldap-schema/indexes.conf");
const ACCESS: &str = include_str!("../../../ldap-schema/access.conf");
const OVERLAYS: &str = include_str!("../../../ldap-schema/overlays.conf");
const MONITOR: &str = include_str!("../../../ldap-schema/monitor.conf");
const SLAPD_CONF: &str = include_str!("../../../ldap-schema/slapd.conf");

const SOURCES: [(&str, &str); 7] = [
    ("slapd.conf", SLAPD_CONF),
    ("hss.schema", SCHEMA),
    ("indexes.conf", INDEXES),
    ("access.conf", ACCESS),
    ("overlays.conf", OVERLAYS),
    ("monitor.conf", MONITOR),
    ("tree.ldif", TREE),
];
/// Each arc of hss.schema, with the last number that the first release had in it.
const FIRST_RELEASE: [(&str, u32); 7] = [
    ("hssAttribute:1.", 17),
    ("hssAttribute:2.", 29),
    ("hssAttribute:3.", 8),
    ("hssAttribute:4.", 5),
    ("hssAttribute:5.", 25),
    ("hssAttribute:6.", 12),
    ("hssClass:", 9),
];
const USUAL_BASE: &str = "dc=hss";
const USUAL_TOP: &str = "objectClass: dcObject\nobjectClass: organization\ndc: hss\no: HSS\n";

#[derive(Debug, thiserror::Error)]
pub enum SchemaError {
    #[error(transparent)]
    UnknownDirective(#[from] ldif::UnknownDirective),
    #[error(
        "ud.base: no files can be written for {0}. Use a name that starts with dc=, o= or ou= and has only letters, \
         digits, '.', '_' and '-' in its values; or write the files for dc=hss and edit them"
    )]
    UnusualBase(String),
}

/// Every file of ldap-schema/ by its name, for a tree at `base`.
pub fn files(base: &Dn, mapping: Option<&MappingFile>) -> Result<Vec<(&'static str, String)>, SchemaError> {
    let mut files = sources(base, mapping)?;
    let conf = directives::with_includes(&files[0].1, &files);
    files.extend(ldif::generate(&conf)?);
    Ok(files)
}

/// What the database of a mapped tree needs, which is number `database` in cn=config. hss-fe's own tree may be in it too.
pub fn for_existing_database(
    base: &Dn,
    mapping: &MappingFile,
    database: u16,
) -> Result<[(&'static str, String); 3], SchemaError> {
    let shared = "include indexes.conf\ninclude access.conf\ninclude overlays.conf";
    let shared = directives::with_includes(shared, &sources(base, Some(mapping))?);
    let alone = mapped::database_alone(mapping, base);
    let shared_ldif = ldif::modify_database(&shared, database, "holds the mapped tree and hss-fe's own")?;
    let alone_ldif = ldif::modify_database(&directives::parse(&alone), database, "holds the mapped tree alone")?;
    Ok([("shared-database.ldif", shared_ldif), ("mapped-database.ldif", alone_ldif), ("mapped-database.conf", alone)])
}

/// The files in the form of slapd.conf, and the tree, with what a mapping needs.
pub fn sources(base: &Dn, mapping: Option<&MappingFile>) -> Result<Vec<(&'static str, String)>, SchemaError> {
    let (top, suffix) = (top_entry(base)?, base.to_string());
    let adapted = |&(name, text): &(&'static str, &str)| {
        let text = text.replace(USUAL_TOP, &top).replace(USUAL_BASE, &suffix);
        let text = match (name, mapping) {
            ("indexes.conf", Some(mapping)) => text + &mapped::indexes(mapping),
            ("access.conf", Some(mapping)) => mapped::access(mapping, base, &text),
            ("overlays.conf", Some(_)) => mapped::overlays(&text),
            _ => text,
        };
        (name, text)
    };
    Ok(SOURCES.iter().map(adapted).collect())
}

/// The base is pasted into rules and URLs, so it may hold nothing that these would read as syntax.
fn top_entry(base: &Dn) -> Result<String, SchemaError> {
    let text = base.to_string();
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"=,._-".contains(&byte));
    let (attribute, value) = base.rdn().filter(|_| is_plain).unwrap_or_default();
    match attribute.to_ascii_lowercase().as_str() {
        "dc" => Ok(USUAL_TOP.replace("dc: hss", &format!("dc: {value}"))),
        "o" => Ok(format!("objectClass: organization\no: {value}\n")),
        "ou" => Ok(format!("objectClass: organizationalUnit\nou: {value}\n")),
        _ => Err(SchemaError::UnusualBase(text)),
    }
}

/// The definitions of hss.schema that `keyword` introduces: "attributetype" or "objectclass".
pub fn definitions(keyword: &str) -> Vec<String> {
    let wanted = directives::parse(SCHEMA).into_iter().filter(|directive| directive.name == keyword);
    wanted.map(|directive| directive.value).collect()
}

/// The first name in a definition of RFC 4512 §4.1.
pub fn name_of(definition: &str) -> Option<&str> {
    definition.split_once(" NAME ")?.1.split('\'').nth(1)
}

/// Every name in such a definition.
pub fn names_of(definition: &str) -> Vec<&str> {
    let names = definition.split_once(" NAME ").map_or("", |(_, rest)| rest).trim_start();
    match names.strip_prefix('(').and_then(|list| list.split_once(')')) {
        Some((list, _)) => list.split('\'').skip(1).step_by(2).collect(),
        None => Vec::from_iter(name_of(definition)),
    }
}

/// The attributes and classes of hss.schema that the first release did not have.
pub fn later_names() -> BTreeSet<String> {
    let is_later = |definition: &&String| {
        let oid = definition.split_whitespace().nth(1).unwrap_or_default();
        !FIRST_RELEASE.iter().any(|(arc, last)| (1..=*last).any(|number| oid == format!("{arc}{number}")))
    };
    let all = [definitions("attributetype"), definitions("objectclass")].concat();
    all.iter().filter(is_later).filter_map(|definition| name_of(definition)).map(str::to_owned).collect()
}

/// Each attribute of indexes.conf, with a kind of index that it needs.
pub fn needed_indexes(has_api: bool) -> BTreeSet<(String, String)> {
    if has_api { indexes_in(INDEXES) } else { indexes_in(&without_search_indexes(INDEXES)) }
}

/// `conf`, which is indexes.conf, without the indexes that only the API searches. They slow each new subscriber down.
pub fn without_search_indexes(conf: &str) -> String {
    conf.replacen("index hssSubscriberId sub\n", "", 1).replacen("hssImsi eq,sub\n", "hssImsi eq\n", 1)
}

/// Those of a slapd.conf.
pub fn indexes_in(conf: &str) -> BTreeSet<(String, String)> {
    let lines: Vec<Directive> = directives::parse(conf);
    indexes(lines.iter().filter(|directive| directive.name == "index").map(|directive| directive.value.as_str()))
}

/// Reads values of `index` or `olcDbIndex`, in their order.
pub fn indexes<'a>(values: impl Iterator<Item = &'a str>) -> BTreeSet<(String, String)> {
    let (mut found, mut default) = (BTreeSet::new(), "");
    for value in values {
        let (attributes, kinds) = value.trim().split_once(char::is_whitespace).unwrap_or((value.trim(), default));
        if attributes.eq_ignore_ascii_case("default") {
            default = kinds;
            continue;
        }
        for attribute in attributes.split(',') {
            found.extend(kinds.split(',').map(|kind| (attribute.to_owned(), kind.trim().to_ascii_lowercase())));
        }
    }
    found
}

#[cfg(test)]
mod tests;
