//! What `cn=Monitor` tells of slapd, and the guard against its transaction race.
//!
//! slapd answers a queued update while its worker still uses it, and End Transaction frees it. With at most three
//! threads it runs one operation at a time on a connection, so End waits. With more, we must wait ourselves.

use tokio::time::Instant;
use url::Url;

use super::{Filter, LdapError, Link, Scope, Search, csn_time};

const SAFE_THREADS: u32 = 3;
const EXECUTING: &str = "monitorConnectionOpsExecuting";
const RECEIVED: &str = "monitorConnectionOpsReceived";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Threading {
    NotOpenLdap,
    /// OpenLDAP, whose monitor this account cannot read.
    Hidden,
    Threads(u32),
}

impl Threading {
    pub fn is_racy(self) -> bool {
        matches!(self, Self::Threads(threads) if threads > SAFE_THREADS)
    }
}

pub async fn threading(link: &Link, deadline: Instant) -> Result<Threading, LdapError> {
    let maximum = Search::entry("cn=Max,cn=Threads,cn=Monitor").only(&["monitoredInfo"]);
    if let Some(threads) = read(link, maximum, deadline).await?.and_then(|entry| entry.parsed("monitoredInfo")) {
        return Ok(Threading::Threads(threads));
    }
    let root = read(link, Search::entry("").only(&["objectClass"]), deadline).await?;
    let classes = root.as_ref().map_or(&[][..], |root| root.values("objectClass"));
    // A server that hides even its root may be OpenLDAP.
    let is_other = !classes.is_empty() && !classes.iter().any(|class| class.eq_ignore_ascii_case("OpenLDAProotDSE"));
    Ok(if is_other { Threading::NotOpenLdap } else { Threading::Hidden })
}

/// False too if this account cannot tell. `millis` count from 1970.
pub(super) async fn started_before(link: &Link, millis: i64, deadline: Instant) -> Result<bool, LdapError> {
    const TIME: &str = "monitorTimestamp";
    let start = read(link, Search::entry("cn=Start,cn=Time,cn=Monitor").only(&[TIME]), deadline).await?;
    // It is in whole seconds.
    Ok(start.and_then(|start| csn_time(start.text(TIME)?)).is_some_and(|start| start + 1000 <= millis))
}

async fn read(link: &Link, search: Search<'_>, deadline: Instant) -> Result<Option<super::Entry>, LdapError> {
    match link.search(&search, deadline).await {
        Ok(mut found) => Ok(found.entries.pop()),
        Err(LdapError::Refused { .. } | LdapError::Referral(_)) => Ok(None),
        Err(error) => Err(error),
    }
}

/// The monitor's entry for one connection of ours.
pub(super) struct OwnConnection(String);

impl OwnConnection {
    /// For a link that has done nothing but bind. `None` where no waiting is needed.
    pub(super) async fn find_if_needed(
        link: &Link,
        url: &Url,
        starttls: bool,
        stated_threads: Option<u32>,
        deadline: Instant,
    ) -> Result<Option<Self>, LdapError> {
        let unknown = || LdapError::ThreadsUnknown(url.to_string());
        match threading(link, deadline).await? {
            Threading::Hidden if stated_threads.is_none_or(|threads| threads > SAFE_THREADS) => Err(unknown()),
            threading if threading.is_racy() => {
                let operations = 2 + u32::from(starttls && url.scheme() == "ldap");
                Self::find(link, operations, deadline).await?.map(Some).ok_or_else(unknown)
            }
            _ => Ok(None),
        }
    }

    /// Addresses do not survive a proxy, so we look for the one connection whose count of operations follows ours.
    async fn find(link: &Link, mut operations: u32, deadline: Instant) -> Result<Option<Self>, LdapError> {
        let mut candidates: Option<Vec<String>> = None;
        loop {
            operations += 1;
            let filter = Filter::equal(RECEIVED, &operations.to_string());
            let search = Search { scope: Scope::OneLevel, ..Search::below("cn=Connections,cn=Monitor", filter) };
            let found = link.search(&search.only(&["1.1"]), deadline).await?.entries.into_iter().map(|entry| entry.dn);
            let mut left: Vec<String> =
                found.filter(|dn| candidates.as_ref().is_none_or(|all| all.contains(dn))).collect();
            if left.len() <= 1 {
                return Ok(left.pop().map(Self));
            }
            candidates = Some(left);
        }
    }

    /// Returns once this very search is the only operation that the connection is running.
    pub(super) async fn wait_until_idle(&self, link: &Link, deadline: Instant) -> Result<(), LdapError> {
        loop {
            let found = link.search(&Search::entry(&self.0).only(&[EXECUTING]), deadline).await?;
            match found.entries.first().and_then(|entry| entry.parsed::<u32>(EXECUTING)) {
                Some(1) => return Ok(()),
                Some(_) => {}
                None => return Err(LdapError::Lost("cn=Monitor no longer shows this connection".to_owned())),
            }
        }
    }
}
