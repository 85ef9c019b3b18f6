//! The rights of each account, probed with writes that always fail. The result code tells whether one was allowed.

use super::features::{failing_edits, match_nothing};
use super::mapped_access;
use super::report::{Report, some_of};
use super::session::{Session, deadline};
use crate::config::Account::{self, Agent, FrontEnd, Provisioning};
use crate::config::Config;
use crate::ldap::{Entry, Filter, LdapError, Link, LinkSettings, Search, Update, code};
use crate::repository::MappingFile;
use crate::repository::schema::attribute::*;
use crate::repository::schema::{class, placeholder};

const PASSWORD: &str = "userPassword";
/// One more than slapd's default size limit.
const MANY: usize = 501;
const SH: &[Account] = &[FrontEnd, Provisioning];

/// A class below ou=subscribers, one of its attributes, and who alone should write it.
const SUBSCRIBER_RIGHTS: &[(&str, &str, &[Account])] = &[
    (class::SUBSCRIBER, VERSION, SH),
    (class::SUBSCRIBER, RECENT_WRITES, SH),
    (class::SUBSCRIBER, SUBSCRIBER_ID, &[]),
    (class::SUBSCRIBER, PUBLIC_IDENTITY, &[Provisioning]),
    (class::DEVICE, STN_SR, SH),
    (class::DEVICE, IP_SM_GATEWAY, SH),
    (class::DEVICE, IP_SM_GATEWAY_PRECONFIGURED, SH),
    (class::DEVICE, IMSI, &[Provisioning]),
    (class::SERVICE_PROFILE, PSI_ACTIVE, SH),
    (class::SERVICE_PROFILE, ACTIVE_DSAI, SH),
    (class::SERVICE_PROFILE, INACTIVE_DSAI, SH),
    (class::SERVICE_PROFILE, FILTER_CRITERIA, &[Provisioning]),
    (class::REPOSITORY_DATA, SEQUENCE_NUMBER, SH),
    (class::REPOSITORY_DATA, SERVICE_DATA, SH),
    (class::REPOSITORY_DATA, RECENT_WRITES, SH),
];

/// Release 0.1 has neither these attributes nor the rights to them, so they are tried only with `[s6a]`.
const SERVING_NODE_RIGHTS: [&str; 4] = [URRP_MME, URRP_SGSN, EPS_REACHABLE, PS_REACHABLE];

struct Probe {
    action: String,
    update: Update,
    allowed_for: &'static [Account],
}

impl Probe {
    fn change(dn: &str, attribute: &'static str, allowed_for: &'static [Account]) -> Self {
        let is_boolean =
            [PSI_ACTIVE, IP_SM_GATEWAY_PRECONFIGURED].contains(&attribute) || SERVING_NODE_RIGHTS.contains(&attribute);
        let edits = failing_edits(attribute, if is_boolean { "TRUE" } else { "0" });
        let update = Update::Modify { dn: dn.to_owned(), edits, assertion: None };
        Self { action: format!("write {attribute}"), update, allowed_for }
    }

    /// slapd looks at the right to the parent's children before it looks at the assertion.
    fn children(of: &str, child: String, allowed_for: &'static [Account]) -> Self {
        let update = Update::Delete { dn: child, assertion: Some(match_nothing()) };
        Self { action: format!("add and delete below {of}"), update, allowed_for }
    }

    /// `None` where the answer tells nothing, as when the entry is gone or hidden.
    async fn is_allowed(&self, session: &Session<'_>) -> Result<Option<bool>, LdapError> {
        match session.write(&self.update).await {
            Err(LdapError::Refused { code: code::INSUFFICIENT_ACCESS, .. }) => Ok(Some(false)),
            Err(LdapError::Refused { code: code::NO_SUCH_ATTRIBUTE | code::ASSERTION_FAILED, .. }) => Ok(Some(true)),
            Ok(()) | Err(LdapError::Refused { .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

/// Without `writes`, only reading is tried.
pub(super) async fn rights(
    config: &Config,
    session: &Session<'_>,
    writes: bool,
    report: &mut Report,
) -> Result<(), LdapError> {
    let (name, earlier) = (session.account.name(), report.findings.len());
    // With a mapping, these entries hold no identities.
    let attributes: &[&str] =
        if config.ud.mapping().is_some() { &[SUBSCRIBER_ID] } else { &[SUBSCRIBER_ID, PUBLIC_IDENTITY] };
    reading(session, attributes, report).await?;
    if !writes {
        return Ok(());
    }
    let (mut lacking, mut needless) = (Vec::new(), Vec::new());
    let (probes, unseen) = probes(config, session).await?;
    for probe in probes {
        match (probe.is_allowed(session).await?, probe.allowed_for.contains(&session.account)) {
            (Some(false), true) => lacking.push(probe.action),
            (Some(true), false) => needless.push(probe.action),
            _ => {}
        }
    }
    if !lacking.is_empty() {
        report.error(format!("the {name} account may not {}", some_of(&lacking)), "apply the rules of access.conf");
    }
    if !needless.is_empty() {
        let problem = format!("the {name} account may {}, which it has no need to", some_of(&needless));
        report.warn(problem, "bind as the role's own account, under the rules of access.conf");
    }
    if report.findings.len() == earlier {
        report.ok(format!("the {name} account has the rights that it needs"));
    }
    if !unseen.is_empty() {
        report.note(format!("cannot tell the rights to {}, as no such entry is seen yet", some_of(&unseen)));
    }
    Ok(())
}

/// The probes, and the classes that have no entry to try one on.
async fn probes(config: &Config, session: &Session<'_>) -> Result<(Vec<Probe>, Vec<&'static str>), LdapError> {
    let (tree, is_mapped) = (&session.tree, config.ud.mapping().is_some());
    let in_branch = |dn: &str, allowed_for| Probe::children(dn, placeholder(dn).dn, allowed_for);
    let mut probes = vec![
        Probe::change(&tree.marker, ACTIVE_WRITER, &Account::ALL),
        Probe::change(&tree.marker, FORMAT_VERSION, &[]),
        Probe::change(&tree.front_ends, NOTIFY_URL, &[FrontEnd]),
        Probe::change(&tree.subscriptions, PENDING_FOR, &[FrontEnd]),
        Probe::change(&tree.agent, SYNC_COOKIE, &[Agent]),
        in_branch(&tree.subscribers, if is_mapped { SH } else { &[Provisioning] }),
        in_branch(&tree.subscriptions, &[FrontEnd]),
        in_branch(&tree.agent, &[Agent]),
    ];
    let mut unseen = Vec::new();
    if is_mapped {
        let dn = placeholder(&tree.subscribers).dn;
        probes.extend([VERSION, MAPPED_ENTRY, SERVICE_DATA].map(|attribute| Probe::change(&dn, attribute, SH)));
        return Ok((probes, unseen));
    }
    for rights in SUBSCRIBER_RIGHTS.chunk_by(|a, b| a.0 == b.0) {
        let of_class = rights[0].0;
        let search = Search::below(&tree.subscribers, Filter::equal(OBJECT_CLASS, of_class));
        let Some(Entry { dn, .. }) = session.search(search.only(&["1.1"]).at_most(1)).await?.pop() else {
            unseen.push(of_class);
            continue;
        };
        probes.extend(rights.iter().map(|(_, attribute, allowed_for)| Probe::change(&dn, attribute, allowed_for)));
        if of_class == class::DEVICE {
            let for_s6a = SERVING_NODE_RIGHTS.into_iter().filter(|_| config.s6a.is_some());
            probes.extend(for_s6a.map(|attribute| Probe::change(&dn, attribute, SH)));
            probes.push(Probe::children("a subscriber", dn, SH));
        }
    }
    Ok((probes, unseen))
}

async fn reading(session: &Session<'_>, attributes: &[&str], report: &mut Report) -> Result<(), LdapError> {
    let (name, tree) = (session.account.name(), &session.tree);
    let many = Search::below(&tree.subscribers, Filter::everything()).only(&["1.1"]).at_most(MANY);
    let found = session.link.search(&many, deadline()).await;
    let nothing = Search::below(&tree.subscribers, Filter::equal(PUBLIC_IDENTITY, "sip:check.invalid"));
    if session.account == FrontEnd
        && session.link.search(&nothing, deadline()).await.is_ok_and(|found| found.referrals > 0)
    {
        let problem = format!(
            "{} holds a referral entry, and the subscribers that it refers to are not served",
            tree.subscribers
        );
        report.warn(problem, "remove it, or give those subscribers front ends of their own");
    }
    if let Err(error @ LdapError::Refused { code: code::SIZE_LIMIT_EXCEEDED | 11, .. }) = found {
        report
            .error(format!("searches of the {name} account are cut short: {error}"), "add the `limits` of access.conf");
    }
    let roots = Search::below(&tree.subscribers, Filter::equal(OBJECT_CLASS, class::SUBSCRIBER)).at_most(8);
    let roots = session.search(roots).await?;
    for attribute in attributes {
        if !roots.is_empty() && roots.iter().all(|root| root.values(attribute).is_empty()) {
            report.error(format!("the {name} account may not read {attribute}"), "apply the rules of access.conf");
        }
    }
    if sees_passwords(session).await? {
        let problem = format!("the {name} account may read passwords");
        report.warn(problem, "bind as the role's own account, under the rules of access.conf");
    }
    Ok(())
}

async fn sees_passwords(session: &Session<'_>) -> Result<bool, LdapError> {
    let accounts = session.settings.base.child("ou", "accounts").to_string();
    let found = session.search(Search::below(&accounts, Filter::everything()).only(&[PASSWORD]).at_most(MANY)).await?;
    Ok(found.iter().any(|entry| !entry.values(PASSWORD).is_empty()))
}

pub(super) async fn anonymous(
    mapping: Option<&MappingFile>,
    bound: &Session<'_>,
    report: &mut Report,
) -> Result<(), LdapError> {
    let nobody = LinkSettings { bind_dn: String::new(), password: None, ..bound.settings.link.clone() };
    let mut exposed = Vec::new();
    let mut is_mapped_tree_exposed = false;
    match Link::open(bound.url, &nobody, deadline()).await {
        Err(LdapError::Bind { .. }) => {}
        opened => {
            let session = Session { link: opened?, tree: bound.tree.clone(), ..*bound };
            for branch in [&bound.tree.subscribers, &bound.tree.subscriptions] {
                let found = session.search(Search::below(branch, Filter::everything()).at_most(8)).await?;
                exposed.extend((!found.is_empty()).then_some(branch.as_str()));
            }
            exposed.extend(sees_passwords(&session).await?.then_some("passwords"));
            if let Some(mapping) = mapping {
                is_mapped_tree_exposed = mapped_access::anonymous(mapping, &session, report).await?;
            }
        }
    }
    let problem = format!("anybody may read {} without a password", exposed.join(" and "));
    let fix = "put the rules of access.conf ahead of any that allows more";
    match (exposed.is_empty(), &bound.settings.link.password) {
        (true, _) if is_mapped_tree_exposed => {}
        (true, _) => report.ok("an anonymous client reads no subscriber"),
        // The operator has chosen to bind without one.
        (false, None) => report.warn(problem, fix),
        (false, Some(_)) => report.error(problem, fix),
    }
    Ok(())
}
