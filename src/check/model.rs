//! The data model on a server: schema, tree and indexes.

use std::collections::{BTreeMap, BTreeSet};

use super::report::{Report, some_of};
use super::session::Session;
use crate::config::{Account, Config};
use crate::ldap::{Dn, Entry, Filter, LdapError, Scope, Search};
use crate::openldap::schema_files::{self, definitions, name_of};
use crate::repository::schema::{FORMAT_VERSION, Tree, attribute, class, placeholder};

/// Gives the server's schema, if it can be read.
pub(super) async fn schema(
    config: &Config,
    session: &Session<'_>,
    report: &mut Report,
) -> Result<Option<Entry>, LdapError> {
    let root = session.read("", &["subschemaSubentry"]).await?;
    let dn = root.as_ref().and_then(|root| root.text("subschemaSubentry")).unwrap_or("cn=Subschema");
    let subschema = session.read(dn, &["attributeTypes", "objectClasses"]).await?;
    let Some(subschema) = subschema.filter(|entry| !entry.attributes.is_empty()) else {
        report.note(format!("cannot tell whether the schema is complete, as {dn} cannot be read"));
        return Ok(None);
    };
    let (mut missing, mut unused) = (Vec::new(), Vec::new());
    let optional = optional_names(config);
    let mut lacks = |name: &str, text: String| match optional.contains(name) {
        true => unused.push(text),
        false => missing.push(text),
    };
    for (keyword, list) in [("objectclass", "objectClasses"), ("attributetype", "attributeTypes")] {
        let theirs: BTreeMap<_, _> = subschema.values(list).iter().map(|text| (name_of(text), text)).collect();
        for ours in definitions(keyword) {
            let name = name_of(&ours).unwrap_or_default();
            let Some(their) = theirs.get(&Some(name)) else {
                lacks(name, name.to_owned());
                continue;
            };
            let members = ours.split_once(" MUST ").map_or("", |(_, members)| members).split(' ');
            for member in members.filter(|word| word.starts_with("hss") && !their.split(' ').any(|own| own == *word)) {
                lacks(member, format!("{member} in {name}"));
            }
        }
    }
    let fix = "load 1-schema.ldif or hss.schema, which `hss-fe schema DIR` writes";
    if !missing.is_empty() {
        report.error(format!("the schema lacks {}", some_of(&missing)), fix);
    } else if !unused.is_empty() {
        report.warn(format!("the schema is of an earlier release, and lacks {}", some_of(&unused)), fix);
    } else {
        report.ok("the schema is complete");
    }
    Ok(Some(subschema))
}

/// The attributes and classes that the first release lacks, and that this configuration does without.
fn optional_names(config: &Config) -> BTreeSet<String> {
    let mut names = schema_files::later_names();
    if config.ud.mapping().is_some() {
        names.remove(attribute::MAPPED_ENTRY);
    }
    if config.s6a.is_some() {
        names.remove(class::PENDING_IDR);
    }
    names
}

/// The branches that an account works in, and whether transactions delete entries there.
pub(super) fn branches(tree: &Tree, account: Account) -> Vec<(&str, bool)> {
    let own = match account {
        Account::FrontEnd => vec![(&*tree.subscriptions, true), (&*tree.front_ends, false)],
        Account::Agent => vec![(&*tree.agent, true), (&*tree.front_ends, false)],
        Account::Provisioning => vec![(&*tree.subscriptions, true)],
    };
    [(&*tree.subscribers, true)].into_iter().chain(own).collect()
}

/// Whether there is a tree that this release can use.
pub(super) async fn tree(sessions: &[Session<'_>], report: &mut Report) -> Result<bool, LdapError> {
    let mut is_usable = true;
    for session in sessions {
        let (marker, name) = (&session.tree.marker, session.account.name());
        let found = session.read(marker, &[attribute::FORMAT_VERSION]).await?;
        match found.and_then(|entry| entry.parsed::<u32>(attribute::FORMAT_VERSION)) {
            None => report.error(
                format!("{marker} is missing, or hidden from the {name} account"),
                "check ud.base, load tree.ldif, and apply the rules of access.conf",
            ),
            Some(found) if found > FORMAT_VERSION => report.error(
                format!("the tree has format version {found} and this release knows {FORMAT_VERSION}"),
                "upgrade hss-fe",
            ),
            Some(found) => {
                report.ok(format!("the tree at {} has format version {found}", session.tree.base));
                containers(session, report).await?;
                continue;
            }
        }
        is_usable = false;
    }
    Ok(is_usable)
}

async fn containers(session: &Session<'_>, report: &mut Report) -> Result<(), LdapError> {
    for (branch, needs_placeholder) in branches(&session.tree, session.account) {
        let placeholder = placeholder(branch).dn;
        if session.read(branch, &["1.1"]).await?.is_none() {
            let problem = format!("{branch} is missing, or hidden from the {} account", session.account.name());
            report.error(problem, "add it from tree.ldif, and apply the rules of access.conf");
        } else if needs_placeholder && session.read(&placeholder, &["1.1"]).await?.is_none() {
            let problem = format!("{placeholder} is missing, so no transaction can delete the last entry beside it");
            report.error(problem, "add it from tree.ldif");
        }
    }
    Ok(())
}

/// No search shows whether it used an index, so only the server's configuration can tell.
pub(super) fn indexes(config: &Config, configured: Option<&Entry>, report: &mut Report) {
    let Some(database) = configured else {
        report.note(
            "cannot tell whether the indexes are there. Compare them with indexes.conf, \
             or let the accounts read olcDbIndex as monitor.conf and 4-monitor.ldif do",
        );
        return;
    };
    let mut needed = schema_files::needed_indexes(config.api.is_some() && config.ud.mapping().is_none());
    needed.extend(config.ud.mapping().map(|_| (attribute::MAPPED_ENTRY.to_owned(), "eq".to_owned())));
    let optional = optional_names(config);
    let missing = missing_indexes(database, &needed);
    let listed: Vec<String> = missing.iter().map(|(attribute, kind)| format!("{attribute} {kind}")).collect();
    let fix = "add the lines of indexes.conf as olcDbIndex, or to slapd.conf and then run slapindex";
    if missing.is_empty() {
        report.ok("the indexes are configured");
    } else if missing.iter().all(|(attribute, kind)| optional.contains(attribute) || kind == "sub") {
        report.warn(format!("the indexes are of an earlier release, and lack {}", some_of(&listed)), fix);
    } else {
        report.error(format!("requests will scan the database, for want of an index on {}", some_of(&listed)), fix);
    }
}

/// Those of `needed`, each an attribute and a kind of index, that an entry of cn=config lacks.
pub(super) fn missing_indexes(database: &Entry, needed: &BTreeSet<(String, String)>) -> Vec<(String, String)> {
    let theirs = schema_files::indexes(database.values("olcDbIndex").iter().map(String::as_str));
    let has = |(attribute, kind): &(String, String)| {
        theirs.iter().any(|their| their.0.eq_ignore_ascii_case(attribute) && their.1 == *kind)
    };
    needed.iter().filter(|needed| !has(needed)).cloned().collect()
}

/// The entries of the databases in cn=config, if the account may read them.
pub(super) async fn configured_databases(session: &Session<'_>) -> Result<Vec<Entry>, LdapError> {
    let search = Search { scope: Scope::OneLevel, ..Search::below("cn=config", Filter::present("olcSuffix")) };
    session.search(search.only(&["olcSuffix", "olcDbIndex"])).await
}

/// The entry of the database whose suffix, in `attribute`, is nearest to `base`.
pub(super) fn database_of<'a>(databases: &'a [Entry], attribute: &str, base: &Dn) -> Option<&'a Entry> {
    let distance = |suffix: &String| Some(base.below(&suffix.parse().ok()?)?.len());
    let containing =
        databases.iter().filter_map(|entry| Some((entry.values(attribute).iter().filter_map(distance).min()?, entry)));
    containing.min_by_key(|(distance, _)| *distance).map(|(_, entry)| entry)
}
