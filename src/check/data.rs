//! Reads subscribers, and finds what an LDAP client has written that Sh cannot serve.

use std::pin::pin;

use futures_util::StreamExt;
use tokio::time::Instant;

use super::report::{Finding, Level, Report};
use super::session::{Credentials, TIME};
use crate::config::Config;
use crate::provisioning::{Provisioner, problems_of};
use crate::repository::{ErrorKind, MappingFile, StoreError, Stored, UniqueValue};
use crate::subscriber::check_data_size;

const MAX_LISTED: usize = 1000;
const SAMPLE: usize = 200;
const SUBSCRIBERS_AT_ONCE: usize = 8;
const IMPORT_AGAIN: &str = "correct what `hss-fe subscriber show` prints, and import that";
const CORRECT_THE_TREE: &str = "correct the entry by LDAP, or the rule in ud.mapping";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// The first few that the server lists.
    Sample,
    All,
}

/// Its level, the problem and the fix.
type Fault = (Level, String, &'static str);

/// Any account can read subscribers.
pub async fn data(config: &Config, accounts: &[Credentials], extent: Extent) -> Vec<Finding> {
    let mut report = Report::on("data");
    let Some(credentials) = accounts.first() else {
        report.error("no account has credentials here", "set ud.bind-password-file");
        return report.findings;
    };
    let Some(store) = report.require(config.store(credentials.account, None)) else { return report.findings };
    let reader = Provisioner { store, who: String::new(), max_service_data: config.sh.max_service_data_bytes };
    if let Err(error) = scan(&reader, config.ud.mapping(), extent, &mut report).await {
        report.error(format!("not every subscriber was read: {error}"), "mend what is listed above, and check again");
    }
    report.findings
}

async fn scan(
    reader: &Provisioner,
    mapping: Option<&MappingFile>,
    extent: Extent,
    report: &mut Report,
) -> Result<(), StoreError> {
    reader.store.directory.connect().await?;
    let most = if extent == Extent::Sample { SAMPLE } else { usize::MAX };
    let examined = reader.all().await?.take(most).map(async |stored| faults_of(reader, mapping, &stored?).await);
    let mut examined = pin!(examined.buffered(SUBSCRIBERS_AT_ONCE));
    let mut subscribers = 0;
    let mut found = 0;
    while let Some(faults) = examined.next().await {
        let faults = match faults {
            Err(error) if error.kind == ErrorKind::BadData => {
                vec![(Level::Error, error.to_string(), "correct it by LDAP")]
            }
            faults => faults?,
        };
        subscribers += 1;
        for (level, problem, fix) in faults {
            found += 1;
            if found <= MAX_LISTED {
                report.add(level, format!("{problem}. Fix: {fix}"));
            }
        }
    }
    if subscribers == most {
        report.note(format!("only the first {most} subscribers were read; `check --data` reads all"));
    }
    match found {
        0 if subscribers == most => report.ok("those can be found and served"),
        1..=MAX_LISTED if subscribers == most => {}
        0 => report.ok(format!("all {subscribers} subscribers can be found and served")),
        1..=MAX_LISTED => report.note(format!("{subscribers} subscribers were read")),
        _ => {
            report.error(format!("{} more findings are not listed", found - MAX_LISTED), "mend these, and check again")
        }
    }
    Ok(())
}

async fn faults_of(
    reader: &Provisioner,
    mapping: Option<&MappingFile>,
    stored: &Stored,
) -> Result<Vec<Fault>, StoreError> {
    let id = &stored.subscriber.id;
    let correction = if mapping.is_some() { CORRECT_THE_TREE } else { IMPORT_AGAIN };
    let mut faults = Vec::new();
    let mut add = |level, problem: String, fix| faults.push((level, format!("subscriber {id:?}: {problem}"), fix));
    for problem in problems_of(stored) {
        add(Level::Error, problem, correction);
    }
    for name in stored.subscriber.shared_profile_names() {
        if mapping.is_none() && !stored.subscriber.shared_profiles.contains_key(name) {
            add(
                Level::Error,
                format!("its shared profile {name:?} does not exist"),
                "create it with `hss-fe profile set`",
            );
        }
    }
    if let Err(error) = check_data_size(&stored.subscriber, reader.max_service_data) {
        add(Level::Warning, error.to_string(), "raise that key, or an update of this size is refused");
    }
    for device in &stored.subscriber.private_identities {
        if [device.srvcc_capable, device.srvcc_5g_capable].contains(&Some(true)) && device.stn_sr.is_none() {
            let problem = format!("{} is SRVCC-capable and has no STN-SR, so an update of it gets 5101", device.impi);
            add(Level::Warning, problem, "give it a stn-sr, if it is to have SRVCC");
        }
    }
    // Values are read into canonical form, so one that is stored in another is not found by a search.
    let mut values = UniqueValue::all_of(&stored.subscriber);
    values.dedup();
    if let Some(mapping) = mapping {
        values.retain(|value| mapping.has_find_for(value) && !is_wildcard(stored, value));
    }
    let owners = reader.store.owners(&values, Instant::now() + TIME).await?;
    for value in &values {
        let owners_of_value = || owners.iter().filter(|(owned, _)| owned == value).map(|(_, owner)| owner);
        let is_found = owners_of_value().any(|owner| owner == id);
        if !is_found && mapping.is_some() {
            let problem = format!("no [[find]] leads from the {value} to it, so no request finds it by that");
            add(Level::Warning, problem, "add its alias, store it in canonical form, or correct ud.mapping");
        } else if !is_found {
            let problem = format!("the {value} is not stored in that canonical form, so no request finds it");
            add(Level::Error, problem, IMPORT_AGAIN);
        }
        if let Some(other) = owners_of_value().find(|owner| *owner != id) {
            add(Level::Error, format!("the {value} also belongs to {other:?}"), "remove it from one of the two");
        }
    }
    for public in stored.subscriber.public_identities.iter().filter(|public| public.kind.is_wildcarded()) {
        if reader.store.differs(Some(stored), &stored.subscriber)? {
            let problem = format!("the wildcard {} was not stored by an import, and may not be found", public.uri);
            add(Level::Warning, problem, IMPORT_AGAIN);
        }
    }
    Ok(faults)
}

/// A mapping finds these by a rule of their own.
fn is_wildcard(stored: &Stored, value: &UniqueValue) -> bool {
    let mut wildcards = stored.subscriber.public_identities.iter().filter(|public| public.kind.is_wildcarded());
    wildcards.any(|public| matches!(value, UniqueValue::PublicIdentity(uri) if *uri == public.uri.to_ascii()))
}
