//! The checks of one LDAP server, in order.

use std::time::Duration;

use tokio::time::Instant;
use url::Url;

use super::report::{Finding, Level, Report};
use super::{Credentials, access, features, model, monitor};
use crate::config::{Account, Config};
use crate::ldap::{DirectorySettings, Entry, LdapError, Link, Search, Update};
use crate::repository::schema::Tree;

const TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Writer,
    Replica,
}

/// One account, bound to one server.
pub(super) struct Session<'a> {
    pub account: Account,
    pub settings: &'a DirectorySettings,
    pub url: &'a Url,
    pub tree: Tree,
    pub link: Link,
}

pub(super) fn deadline() -> Instant {
    Instant::now() + TIME
}

impl Session<'_> {
    /// What may not be read is as good as absent.
    pub async fn search(&self, search: Search<'_>) -> Result<Vec<Entry>, LdapError> {
        match self.link.search(&search, deadline()).await {
            Err(LdapError::Refused { .. } | LdapError::Referral(_)) => Ok(Vec::new()),
            found => Ok(found?.entries),
        }
    }

    pub async fn read(&self, dn: &str, attributes: &[&str]) -> Result<Option<Entry>, LdapError> {
        Ok(self.search(Search::entry(dn).only(attributes)).await?.pop())
    }

    pub async fn write(&self, update: &Update) -> Result<(), LdapError> {
        self.link.write(update, deadline()).await
    }
}

pub(super) async fn check(config: &Config, url: &Url, role: Role, accounts: &[Credentials]) -> Vec<Finding> {
    let mut report = Report::on(url);
    let sessions = bind(url, role, accounts, &mut report).await;
    if let Err(error) = examine(config, role, &sessions, &mut report).await {
        report.error(format!("the check broke off: {error}"), "see the server's log");
    }
    report.findings
}

async fn bind<'a>(url: &'a Url, role: Role, accounts: &'a [Credentials], report: &mut Report) -> Vec<Session<'a>> {
    let mut sessions = Vec::new();
    for Credentials { account, settings } in accounts {
        // Only front ends read from a replica.
        if role == Role::Replica && *account != Account::FrontEnd {
            continue;
        }
        match Link::open(url, &settings.link, deadline()).await {
            Ok(link) => {
                sessions.push(Session { account: *account, settings, url, tree: Tree::new(&settings.base), link });
            }
            Err(LdapError::Bind { dn, cause, .. }) => {
                let table = if *account == Account::FrontEnd { "ud" } else { account.name() };
                let fix = match settings.link.password {
                    Some(_) => format!("check {table}.bind-dn, and give that entry the password with ldappasswd"),
                    None => format!("set {table}.bind-password-file, as no password was sent"),
                };
                report.error(format!("the bind as {dn} is refused: {cause}"), fix);
            }
            Err(error) => {
                let key = if role == Role::Writer { "ud.ldap" } else { "ud.read-replicas" };
                let cause = if let LdapError::Unreachable { cause, .. } = error { cause } else { error.to_string() };
                report.error(format!("cannot connect: {cause}"), format!("start it, or check {key} and ud.tls-ca"));
                break;
            }
        }
    }
    if sessions.is_empty() && !report.has_errors() {
        report.add(Level::Note, "it is skipped, as no account that uses it has credentials here");
    }
    sessions
}

async fn examine(config: &Config, role: Role, sessions: &[Session<'_>], report: &mut Report) -> Result<(), LdapError> {
    let Some(first) = sessions.first() else { return Ok(()) };
    model::schema(first, report).await?;
    if !model::tree(sessions, report).await? {
        return Ok(());
    }
    let configured = model::configured_database(first).await?;
    model::indexes(configured.as_ref(), report);
    let state = monitor::check(config, first, role, configured.as_ref(), report).await?;
    // A write could be the very one that hangs a slapd with accesslog.
    let may_write = role == Role::Writer && !state.has_accesslog;
    let writes = may_write && features::assertions(first, report).await?;
    if writes {
        features::transactions(sessions, report).await?;
    }
    if role == Role::Writer && state.is_openldap {
        features::content_sync(sessions, report).await?;
    }
    for session in sessions {
        access::rights(session, writes, report).await?;
    }
    access::anonymous(first, report).await
}
