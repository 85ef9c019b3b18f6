//! The data model on a server: schema, tree and indexes.

use std::collections::BTreeMap;

use super::report::{Report, some_of};
use super::session::Session;
use crate::config::Account;
use crate::ldap::{Dn, Entry, Filter, LdapError, Scope, Search};
use crate::openldap::schema_files::{self, definitions, name_of};
use crate::repository::schema::{FORMAT_VERSION, Tree, attribute, class, placeholder};

const LATER_FEATURES: &str = "ud.mapping, [s6a], served-by and the fields of Release 16";

pub(super) async fn schema(session: &Session<'_>, report: &mut Report) -> Result<(), LdapError> {
    let root = session.read("", &["subschemaSubentry"]).await?;
    let dn = root.as_ref().and_then(|root| root.text("subschemaSubentry")).unwrap_or("cn=Subschema");
    let subschema = session.read(dn, &["attributeTypes", "objectClasses"]).await?;
    let Some(subschema) = subschema.filter(|entry| !entry.attributes.is_empty()) else {
        report.note(format!("cannot tell whether the schema is complete, as {dn} cannot be read"));
        return Ok(());
    };
    let mut missing = Vec::new();
    for (keyword, list) in [("objectclass", "objectClasses"), ("attributetype", "attributeTypes")] {
        let theirs: BTreeMap<_, _> = subschema.values(list).iter().map(|text| (name_of(text), text)).collect();
        for ours in definitions(keyword) {
            let name = name_of(&ours);
            let Some(their) = theirs.get(&name) else {
                missing.extend(name.map(str::to_owned));
                continue;
            };
            let members = ours.split_once(" MUST ").map_or("", |(_, members)| members).split(' ');
            let lacking = members.filter(|word| word.starts_with("hss") && !their.split(' ').any(|own| own == *word));
            missing.extend(lacking.map(|member| format!("{member} in {}", name.unwrap_or_default())));
        }
    }
    let fix = "load 1-schema.ldif or hss.schema, which `hss-fe schema DIR` writes";
    if missing.is_empty() {
        report.ok("the schema is complete");
    } else if are_later_additions(&missing) {
        report.warn(format!("the schema lacks {}, so {LATER_FEATURES} cannot be used", some_of(&missing)), fix);
    } else {
        report.error(format!("the schema lacks {}", some_of(&missing)), fix);
    }
    Ok(())
}

/// Whether each of these begins with a name that release 0.1 did not have. All that it could do works without them.
fn are_later_additions(missing: &[String]) -> bool {
    let definitions = definitions("attributetype");
    let later = definitions.iter().filter(|text| text.contains("hssAttribute:7.")).filter_map(|text| name_of(text));
    let later: Vec<&str> = later.chain([class::PENDING_IDR, attribute::MAPPED_ENTRY]).collect();
    missing.iter().all(|text| text.split(' ').next().is_some_and(|name| later.contains(&name)))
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
pub(super) fn indexes(configured: Option<&Entry>, report: &mut Report) {
    let Some(database) = configured else {
        report.note(
            "cannot tell whether the indexes are there. Compare them with indexes.conf, \
             or let the accounts read olcDbIndex as monitor.conf and 4-monitor.ldif do",
        );
        return;
    };
    let theirs = schema_files::indexes(database.values("olcDbIndex").iter().map(String::as_str));
    let has = |(attribute, kind): &(String, String)| {
        theirs.iter().any(|their| their.0.eq_ignore_ascii_case(attribute) && their.1 == *kind)
    };
    let missing = schema_files::needed_indexes().into_iter().filter(|needed| !has(needed));
    match &missing.map(|(attribute, kind)| format!("{attribute} {kind}")).collect::<Vec<_>>()[..] {
        [] => report.ok("the indexes are configured"),
        missing if are_later_additions(missing) => report.warn(
            format!(
                "a request by External Identifier will scan the database, for want of an index on {}",
                some_of(missing)
            ),
            "add the line of indexes.conf as olcDbIndex, or to slapd.conf and then run slapindex",
        ),
        missing => report.error(
            format!("requests will scan the database, for want of an index on {}", some_of(missing)),
            "add the lines of indexes.conf as olcDbIndex, or to slapd.conf and then run slapindex",
        ),
    }
}

/// The database's entry in cn=config, if the account may read it.
pub(super) async fn configured_database(session: &Session<'_>) -> Result<Option<Entry>, LdapError> {
    let search = Search { scope: Scope::OneLevel, ..Search::below("cn=config", Filter::present("olcSuffix")) };
    let databases = session.search(search.only(&["olcSuffix", "olcDbIndex"])).await?;
    Ok(database_of(&databases, "olcSuffix", &session.settings.base).cloned())
}

/// The entry of the database whose suffix, in `attribute`, is nearest to `base`.
pub(super) fn database_of<'a>(databases: &'a [Entry], attribute: &str, base: &Dn) -> Option<&'a Entry> {
    let distance = |suffix: &String| Some(base.below(&suffix.parse().ok()?)?.len());
    let containing =
        databases.iter().filter_map(|entry| Some((entry.values(attribute).iter().filter_map(distance).min()?, entry)));
    containing.min_by_key(|(distance, _)| *distance).map(|(_, entry)| entry)
}
