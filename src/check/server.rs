//! The checks of one LDAP server, in order.

use url::Url;

use super::report::{Finding, Level, Report};
use super::session::{Credentials, Role, Session, deadline};
use super::{access, features, mapped, mapped_access, model, monitor};
use crate::config::{Account, Config};
use crate::ldap::{LdapError, Link};
use crate::repository::schema::Tree;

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
            Err(error @ LdapError::NoDatabase { .. }) => report.add(Level::Error, error),
            Err(LdapError::Bind { dn, cause, .. }) => {
                let table = account.table();
                let fix = match settings.link.password {
                    Some(_) => {
                        format!("check {table}.bind-dn and ud.base, and give that entry the password with ldappasswd")
                    }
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
        report.note("it is skipped, as no account that uses it has credentials here");
    }
    sessions
}

async fn examine(config: &Config, role: Role, sessions: &[Session<'_>], report: &mut Report) -> Result<(), LdapError> {
    let Some(first) = sessions.first() else { return Ok(()) };
    let mapping = config.ud.mapping();
    if let Some((subschema, mapping)) = model::schema(config, first, report).await?.zip(mapping) {
        mapped::schema(mapping, &subschema, report);
    }
    if !model::tree(sessions, report).await? {
        return Ok(());
    }
    let databases = model::configured_databases(first).await?;
    model::indexes(config, model::database_of(&databases, "olcSuffix", &config.ud.base), report);
    if let Some(mapping) = mapping {
        mapped::indexes(mapping, &databases, report);
    }
    let state = monitor::check(config, first, role, &databases, report).await?;
    // With accesslog, even the write of this check could hang slapd.
    let may_write = role == Role::Writer && !state.has_accesslog;
    let writes = may_write && features::assertions(first, report).await?;
    if writes {
        features::transactions(sessions, report).await?;
    }
    if role == Role::Writer && state.is_openldap {
        features::content_sync(mapping, sessions, report).await?;
    }
    for session in sessions {
        access::rights(config, session, writes, report).await?;
    }
    if let Some(mapping) = mapping {
        for session in sessions {
            mapped::branches(mapping, session, report).await?;
        }
        mapped_access::rights(mapping, sessions, writes, report).await?;
    }
    access::anonymous(mapping, first, report).await
}
