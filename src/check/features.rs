//! The LDAP extensions that Ud needs. Each is tried, since a server may list one that this database cannot serve.

use ldap3::controls::{MakeCritical, RefreshMode, SyncRequest};

use super::report::Report;
use super::session::{Session, deadline};
use crate::config::Account;
use crate::ldap::{Directory, DirectorySettings, Edit, Filter, LdapError, Search, Transactions, Update, code};
use crate::repository::MappingFile;
use crate::repository::schema::attribute::ACTIVE_WRITER;

/// Edits that fail even where they are allowed: no value can be deleted twice.
pub(super) fn failing_edits(attribute: &'static str, value: &str) -> Vec<Edit> {
    vec![Edit::DeleteValue(attribute, value.to_owned()); 2]
}

pub(super) fn match_nothing() -> Filter {
    Filter::everything().negated()
}

/// It would fail even on a server that ignored its assertion.
fn failing_update(session: &Session<'_>) -> Update {
    Update::Modify {
        dn: session.tree.marker.clone(),
        edits: failing_edits(ACTIVE_WRITER, "0"),
        assertion: Some(match_nothing()),
    }
}

/// Whether the server takes writes, and refuses one whose assertion is false.
pub(super) async fn assertions(session: &Session<'_>, report: &mut Report) -> Result<bool, LdapError> {
    const NO_WRITES: [u32; 3] = [8, 13, 53];
    let fix = "list in ud.ldap only servers that take writes from an account with a password, and replicas in ud.read-replicas";
    match session.write(&failing_update(session)).await {
        Err(error) if error.code() == Some(code::ASSERTION_FAILED) => return Ok(true),
        Err(error @ (LdapError::Lost(_) | LdapError::Timeout)) => return Err(error),
        Err(error) if error.code().is_none_or(|code| NO_WRITES.contains(&code)) => {
            report.error(format!("it takes no writes: {error}"), fix);
        }
        outcome => {
            let cause = outcome.map_or_else(|error| error.to_string(), |()| "a false one was ignored".to_owned());
            report.error(format!("assertions (RFC 4528) do not work: {cause}"), "use OpenLDAP's mdb backend");
        }
    }
    Ok(false)
}

/// Runs a transaction as each account would, with the same guard against the thread hazard.
pub(super) async fn transactions(sessions: &[Session<'_>], report: &mut Report) -> Result<(), LdapError> {
    for session in sessions {
        let only = session.settings.clone().of_only(session.url.clone());
        let settings = DirectorySettings { transactions: Transactions::Always, ..only };
        let directory = Directory::new(settings, None);
        let outcome = directory.write(vec![failing_update(session)], deadline()).await;
        directory.finish_writes().await;
        match outcome {
            Err(error) if error.code() == Some(code::ASSERTION_FAILED) => report.ok("transactions and assertions work"),
            Err(LdapError::ThreadsUnknown(_)) => report.error(
                "cn=Monitor does not show its threads and connections, and with more than 3 threads transactions crash slapd",
                "let the accounts read cn=Monitor as monitor.conf does, or set `threads 3` and ud.slapd-threads = 3",
            ),
            outcome => {
                let cause = outcome.map_or_else(|error| error.to_string(), |()| "a failure was ignored".to_owned());
                let fix = "use OpenLDAP 2.5 or later with the mdb backend, and no proxy or `restrict` in between";
                report.error(format!("transactions (RFC 5805) do not work: {cause}"), fix);
            }
        }
    }
    Ok(())
}

pub(super) async fn content_sync(
    mapping: Option<&MappingFile>,
    sessions: &[Session<'_>],
    report: &mut Report,
) -> Result<(), LdapError> {
    let agent = sessions.iter().find(|session| session.account == Account::Agent);
    let Some(session) = agent.or(sessions.first()) else { return Ok(()) };
    match sync_refusal(session, &session.tree.marker).await? {
        None => report.ok("content sync works"),
        Some(error) => report.error(
            format!("without syncprov, the agent learns of no change: {error}"),
            "add the syncprov overlay as in overlays.conf",
        ),
    }
    for base in mapping.map(MappingFile::bases).unwrap_or_default() {
        if let Some(error) = sync_refusal(session, &base.to_string()).await? {
            let problem = format!("the agent learns of no change below {base}: {error}");
            report.error(problem, "add the syncprov overlay to that database");
        }
    }
    Ok(())
}

async fn sync_refusal(session: &Session<'_>, dn: &str) -> Result<Option<LdapError>, LdapError> {
    let request = SyncRequest { mode: RefreshMode::RefreshOnly, cookie: None, reload_hint: false };
    let search = Search { filter: match_nothing(), ..Search::entry(dn).only(&["1.1"]) };
    match session.link.search_with(&search, vec![request.critical().into()], deadline()).await {
        Ok(_) => Ok(None),
        Err(error @ LdapError::Refused { .. }) => Ok(Some(error)),
        Err(error) => Err(error),
    }
}
