//! What OpenLDAP tells of itself: version, threads, overlays and room. docs/openldap.md explains each hazard.

use super::model::database_of;
use super::report::Report;
use super::session::{Role, Session, deadline};
use crate::config::Config;
use crate::ldap::{Dn, Entry, Filter, LdapError, Scope, Search, Threading, Transactions, threading};
use crate::repository::MappingFile;

const OVERLAY: &str = "monitorOverlay";
const DATABASE_ATTRIBUTES: &[&str] =
    &["namingContexts", OVERLAY, "olmMDBPagesMax", "olmMDBPagesUsed", "olmMDBPagesFree"];
const CHECKPOINT: &str = "olcSpCheckpoint";
const SESSION_LOG: &str = "olcSpSessionlog";
const FULL_PERCENT: u64 = 90;

#[derive(Default)]
pub(super) struct State {
    pub is_openldap: bool,
    pub has_accesslog: bool,
}

pub(super) async fn check(
    config: &Config,
    session: &Session<'_>,
    role: Role,
    configured: &[Entry],
    report: &mut Report,
) -> Result<State, LdapError> {
    let threads = threading(&session.link, deadline()).await?;
    if threads == Threading::NotOpenLdap {
        report.note("it is not OpenLDAP, so OpenLDAP's hazards are not looked for");
        return Ok(State::default());
    }
    let mut state = State { is_openldap: true, has_accesslog: false };
    let search = Search { scope: Scope::OneLevel, ..Search::below("cn=Databases,cn=Monitor", Filter::everything()) };
    let databases = session.search(search.only(DATABASE_ATTRIBUTES)).await?;
    let Some(database) = database_of(&databases, "namingContexts", &session.settings.base) else {
        report.note(
            "cannot tell its version, overlays or free room. Let the accounts read cn=Monitor, as monitor.conf does",
        );
        return Ok(state);
    };
    room(database, report);
    if role == Role::Replica {
        return Ok(state);
    }
    let top = session.read("cn=Monitor", &["monitoredInfo"]).await?;
    version(top.as_ref().and_then(|top| top.text("monitoredInfo")).unwrap_or_default(), config, report);
    if let (Threading::Threads(count), true) = (threads, threads.is_racy()) {
        report.note(format!(
            "with {count} threads, each transaction first waits on cn=Monitor. `threads 3` saves that, \
             and also keeps the transactions of other clients from crashing slapd"
        ));
    }
    // An overlay of the frontend acts on every database.
    let is_global = |entry: &&Entry| entry.dn.to_ascii_lowercase().starts_with("cn=frontend,");
    let acting: Vec<&Entry> = databases.iter().filter(is_global).chain([database]).collect();
    let has = |overlay: &str| acting.iter().any(|entry| entry.values(OVERLAY).iter().any(|own| own == overlay));
    let bases = config.ud.mapping().map(MappingFile::bases).unwrap_or_default();
    state.has_accesslog = has("accesslog");
    for base in &bases {
        let Some(other) = database_of(&databases, "namingContexts", base) else { continue };
        if other.dn != database.dn {
            room(other, report);
            state.has_accesslog |= other.values(OVERLAY).iter().any(|overlay| overlay == "accesslog");
            other_database(config, base, report);
        }
    }
    overlays(config, has, &state, report);
    for base in bases.iter().chain([&config.ud.base]) {
        if let Some(configured) = database_of(configured, "olcSuffix", base) {
            syncprov(config, session, configured, report).await?;
        }
    }
    Ok(state)
}

fn other_database(config: &Config, base: &Dn, report: &mut Report) {
    let kinds = config.ud.mapping().map(MappingFile::kind_needs).unwrap_or_default();
    if kinds.iter().any(|kind| kind.base.below(base).is_some() && !kind.written.is_empty()) {
        report.note(format!("{base} is in another database than ud.base, so an update there takes two commits"));
    }
}

async fn syncprov(
    config: &Config,
    session: &Session<'_>,
    database: &Entry,
    report: &mut Report,
) -> Result<(), LdapError> {
    let is_set = Filter::any([CHECKPOINT, SESSION_LOG].map(Filter::present));
    let found = session.search(Search::below(&database.dn, is_set).only(&[CHECKPOINT, SESSION_LOG])).await?;
    let Some(overlay) = found.first() else { return Ok(()) };
    if overlay.text(CHECKPOINT).is_some() {
        report.warn(
            "a syncprov checkpoint hangs slapd for good when it meets a transaction",
            "remove olcSpCheckpoint, or syncprov-checkpoint in slapd.conf",
        );
    }
    // udr-node turns the session log off after a crash.
    let is_replicated = config.etcd.is_none() && config.ud.ldap.len() + config.ud.read_replicas.len() > 1;
    if is_replicated && overlay.parsed(SESSION_LOG).is_some_and(|size: u64| size > 0) {
        report.warn(
            "after a crash, its session log hides deletions from replicas that were behind",
            "set olcSpSessionlog, or syncprov-sessionlog in slapd.conf, to 0",
        );
    }
    Ok(())
}

fn overlays(config: &Config, has: impl Fn(&str) -> bool, state: &State, report: &mut Report) {
    if state.has_accesslog {
        report.error(
            "the accesslog overlay hangs slapd when transactions run, so no write was tried",
            "remove it from this database, and replicate with plain syncrepl",
        );
    }
    // The other two guard the built-in model against outside writers.
    if config.ud.mapping().is_some() {
        return;
    }
    for (overlay, risk) in [("unique", "two subscribers one identity"), ("constraint", "an entry a mistyped value")] {
        if !has(overlay) {
            let problem = format!("without the {overlay} overlay, an ldapmodify can give {risk}");
            report.warn(problem, "add it as in overlays.conf");
        }
    }
}

fn room(database: &Entry, report: &mut Report) {
    let pages = |name: &str| database.parsed::<u64>(name).unwrap_or(0);
    let used = pages("olmMDBPagesUsed").saturating_sub(pages("olmMDBPagesFree"));
    if let Some(percent @ FULL_PERCENT..) = used.saturating_mul(100).checked_div(pages("olmMDBPagesMax")) {
        report.warn(format!("the database is {percent}% full"), "raise olcDbMaxSize, or maxsize in slapd.conf");
    }
}

/// `banner` is such as "OpenLDAP: slapd 2.5.13+dfsg-5 (Feb  8 2023 01:56:12)".
fn version(banner: &str, config: &Config, report: &mut Report) {
    let after = banner.split_once("slapd ").map_or("", |(_, after)| after);
    let name = after.split(|c: char| !c.is_ascii_digit() && c != '.').next().unwrap_or_default();
    let fix = match config.ud.transactions {
        Transactions::Always => {
            "upgrade to 2.5.14, 2.6.4 or later; until then, ud.transactions = \"multi-entry\" leaks less"
        }
        Transactions::MultiEntry => "upgrade to 2.5.14, 2.6.4 or later; until then, watch its memory",
    };
    match name.split('.').map_while(|number| number.parse().ok()).collect::<Vec<u32>>()[..] {
        [2, ..5, ..] => {
            report.error(format!("OpenLDAP {name} has no transactions"), "upgrade to 2.5.14, 2.6.4 or later")
        }
        [2, 5, ..14] | [2, 6, ..4] => report.warn(format!("OpenLDAP {name} leaks memory with each transaction"), fix),
        [_, _, _] => report.ok(format!("OpenLDAP {name} has no known leak")),
        _ => report.note(format!("cannot tell its version from {banner:?}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::Level;

    #[test]
    fn versions_are_judged_by_their_series() {
        let level = |number: &str| {
            let mut report = Report::on("server");
            version(&format!("OpenLDAP: slapd {number} (Feb  8 2023)"), &Config::default(), &mut report);
            report.findings[0].level
        };
        assert_eq!(["2.5.13+dfsg-5", "2.6.3", "2.5.4"].map(level), [Level::Warning; 3]);
        assert_eq!(["2.5.14", "2.6.4", "2.6.10+dfsg-1", "2.7.0"].map(level), [Level::Ok; 4]);
        assert_eq!(["2.4.59", "2.X"].map(level), [Level::Error, Level::Note]);
    }
}
