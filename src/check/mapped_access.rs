//! The rights of each account in a mapped tree, tried on one entry of each kind.

use super::features::{failing_edits, match_nothing};
use super::report::{Report, some_of};
use super::session::{Session, deadline};
use crate::config::Account;
use crate::ldap::{CONTEXT_CSN, Dn, Entry, Filter, LdapError, Search, Update, code};
use crate::repository::MappingFile;
use crate::repository::mapping::KindNeeds;

const FIX: &str = "apply the access rules that `hss-fe schema` prints, ahead of your own";
/// One more than slapd's default size limit.
const MANY: usize = 501;
const NAMING_CONTEXTS: &str = "namingContexts";
const ADMIN_LIMIT_EXCEEDED: u32 = 11;
const INAPPROPRIATE_MATCHING: u32 = 18;

/// One kind of entry, and such an entry if any account sees one.
struct Sample<'a> {
    kind: KindNeeds<'a>,
    dn: Option<String>,
}

/// Without `writes`, only reading is tried.
pub(super) async fn rights(
    mapping: &MappingFile,
    sessions: &[Session<'_>],
    writes: bool,
    report: &mut Report,
) -> Result<(), LdapError> {
    let samples = samples(mapping, sessions).await?;
    let unseen: Vec<&str> = samples.iter().filter(|each| each.dn.is_none()).map(|each| each.kind.name).collect();
    let root = &samples[0];
    if root.dn.is_none() {
        let problem = format!("no subscriber is seen: nothing below {} matches {}", root.kind.base, root.kind.filter);
        report.warn(problem, format!("correct [subscriber] in ud.mapping, or {FIX}"));
        return Ok(());
    }
    for session in sessions {
        let (name, earlier) = (session.account.name(), report.findings.len());
        size_limit(&root.kind, session, report).await;
        if session.account == Account::Agent {
            change_counters(mapping, session, report).await?;
        }
        for sample in &samples {
            let Some(dn) = &sample.dn else { continue };
            reading(&sample.kind, dn, session, report).await?;
            if writes && session.account != Account::Agent {
                writing(&sample.kind, dn, session, report).await?;
            }
        }
        if report.findings.len() == earlier {
            report.ok(format!("the {name} account has the rights that the mapping needs"));
        }
    }
    if !unseen.is_empty() {
        report.note(format!("cannot tell the rights to the mapping's {}, as no such entry is seen", some_of(&unseen)));
    }
    Ok(())
}

async fn samples<'a>(mapping: &'a MappingFile, sessions: &[Session<'_>]) -> Result<Vec<Sample<'a>>, LdapError> {
    let mut samples = Vec::new();
    for kind in mapping.kind_needs() {
        let mut dn = None;
        for session in sessions {
            if dn.is_none() {
                dn = first_of(&kind, session).await?;
            }
        }
        samples.push(Sample { kind, dn });
    }
    Ok(samples)
}

/// A kind without a filter also matches the entry at its base, which is only a container.
async fn first_of(kind: &KindNeeds<'_>, session: &Session<'_>) -> Result<Option<String>, LdapError> {
    let base = kind.base.to_string();
    let found = session.search(Search::below(&base, kind.filter.clone()).only(&["1.1"]).at_most(2)).await?;
    Ok(found.into_iter().map(|entry| entry.dn).max_by_key(String::len))
}

async fn size_limit(root: &KindNeeds<'_>, session: &Session<'_>, report: &mut Report) {
    let base = root.base.to_string();
    let many = Search::below(&base, root.filter.clone()).only(&["1.1"]).at_most(MANY);
    let Err(error) = session.link.search(&many, deadline()).await else { return };
    if matches!(error.code(), Some(code::SIZE_LIMIT_EXCEEDED | ADMIN_LIMIT_EXCEEDED)) {
        let problem = format!("searches of the {} account below {base} are cut short: {error}", session.account.name());
        report.error(problem, "add the `limits` that `hss-fe schema` prints");
    }
}

/// The agent starts to follow a database from the `contextCSN` of its top entry.
async fn change_counters(mapping: &MappingFile, session: &Session<'_>, report: &mut Report) -> Result<(), LdapError> {
    let root = session.read("", &[NAMING_CONTEXTS]).await?.unwrap_or_default();
    let is_suffix = |dn: &Dn| root.values(NAMING_CONTEXTS).iter().any(|suffix| dn.names(suffix));
    for base in mapping.bases() {
        let Some(top) = [base.clone()].into_iter().chain(base.ancestors()).find(is_suffix) else { continue };
        if !may_read(&top.to_string(), CONTEXT_CSN, session).await? {
            report.error(format!("the agent account may not read {CONTEXT_CSN} of {top}"), FIX);
        }
    }
    Ok(())
}

async fn reading(kind: &KindNeeds<'_>, dn: &str, session: &Session<'_>, report: &mut Report) -> Result<(), LdapError> {
    let (account, entries) = (session.account.name(), kind.name);
    if session.read(dn, &["1.1"]).await?.is_none() {
        report.error(format!("the {account} account may not read the {entries} entries, such as {dn}"), FIX);
        return Ok(());
    }
    let mut hidden = Vec::new();
    for attribute in &kind.read {
        if !may_read(dn, attribute, session).await? {
            hidden.push(attribute);
        }
    }
    if !hidden.is_empty() {
        report.error(format!("the {account} account may not read {} of the {entries} entries", some_of(&hidden)), FIX);
    }
    Ok(())
}

/// A test of a hidden attribute is neither true nor false (RFC 4511 §4.5.1.7), which tells it from an absent one.
async fn may_read(dn: &str, attribute: &str, session: &Session<'_>) -> Result<bool, LdapError> {
    let attributes = [attribute];
    let search = |filter| Search { filter, ..Search::entry(dn).only(&attributes) };
    Ok(match session.search(search(Filter::present(attribute))).await?.pop() {
        Some(entry) => !entry.attributes.is_empty(),
        None => !session.search(search(Filter::present(attribute).negated())).await?.is_empty(),
    })
}

async fn writing(kind: &KindNeeds<'_>, dn: &str, session: &Session<'_>, report: &mut Report) -> Result<(), LdapError> {
    let Some(entry) = session.read(dn, &["*"]).await? else { return Ok(()) };
    let mut lacking = Vec::new();
    for attribute in &kind.written {
        if is_write_refused(&entry, attribute, session).await? {
            lacking.push(format!("write {attribute} of"));
        }
    }
    // slapd looks at the right to the parent's children before it looks at the assertion.
    let deletion = Update::Delete { dn: dn.to_owned(), assertion: Some(match_nothing()) };
    if kind.is_created && code_of(&deletion, session).await? == Some(code::INSUFFICIENT_ACCESS) {
        lacking.push("add and delete".to_owned());
    }
    for action in lacking {
        let problem = format!("the {} account may not {action} the {} entries", session.account.name(), kind.name);
        // Sh is served without the second.
        match session.account {
            Account::FrontEnd => report.error(problem, FIX),
            _ => report.warn(problem, FIX),
        }
    }
    Ok(())
}

/// slapd looks at the syntax of a value before the right to write it, so values are tried until one fits.
async fn is_write_refused(entry: &Entry, attribute: &'static str, session: &Session<'_>) -> Result<bool, LdapError> {
    for value in entry.text(attribute).into_iter().chain(["0", "TRUE", "cn=x", "19700101000000Z"]) {
        let update = Update::Modify { dn: entry.dn.clone(), edits: failing_edits(attribute, value), assertion: None };
        match code_of(&update, session).await? {
            Some(code::INSUFFICIENT_ACCESS) => return Ok(true),
            Some(code::NO_SUCH_ATTRIBUTE | INAPPROPRIATE_MATCHING) => return Ok(false),
            _ => {}
        }
    }
    Ok(false)
}

/// With which the server refuses `update`.
async fn code_of(update: &Update, session: &Session<'_>) -> Result<Option<u32>, LdapError> {
    match session.write(update).await {
        Ok(()) => Ok(None),
        Err(LdapError::Refused { code, .. }) => Ok(Some(code)),
        Err(error) => Err(error),
    }
}

/// The tree is the operator's, and so is the choice of who reads it.
pub(super) async fn anonymous(
    mapping: &MappingFile,
    nobody: &Session<'_>,
    report: &mut Report,
) -> Result<bool, LdapError> {
    let root = &mapping.kind_needs()[0];
    let is_exposed = first_of(root, nobody).await?.is_some();
    if is_exposed {
        let problem = format!("anybody may read the subscribers below {} without a password", root.base);
        report.warn(problem, "narrow the access rules of that database");
    }
    Ok(is_exposed)
}
