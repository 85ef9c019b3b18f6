//! Tells whether a refresh was cut short after it had changed something.
//!
//! A refresh brings entries in no useful order, and moves the contextCSN only at its end. Until then the database may
//! hold a part of a transaction, which the journal cannot complete.

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::HANG;
use crate::ldap::{Dn, ENTRY_CSN, Entry, Filter, LdapError, Link, Model, Search};

/// In the monitor, for each database.
const ENTRY_COUNT: &str = "olmMDBEntries";

/// The database as a refresh found it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BeforeRefresh {
    pub context: String,
    /// A deletion leaves no other trace.
    entry_counts: Vec<String>,
    is_in_transaction: bool,
}

impl BeforeRefresh {
    pub async fn read(link: &Link, model: &Model, context: String) -> Result<Self, LdapError> {
        let is_in_transaction = model.journal.has_transaction(link, Instant::now() + HANG).await?;
        Ok(Self { context, entry_counts: entry_counts(link).await?, is_in_transaction })
    }

    /// For a database whose contextCSN is still the same.
    pub async fn has_changed(&self, link: &Link, model: &Model, suffix: &str) -> Result<bool, LdapError> {
        // Heartbeats and locks always change these two. That matters only where it hides an unfinished transaction.
        let harmless: Vec<Dn> = [&model.marker, &model.journal.entry.dn]
            .into_iter()
            .filter_map(|dn| dn.parse().ok().filter(|_| !self.is_in_transaction))
            .collect();
        let is_new = |entry: &Entry| {
            entry.text(ENTRY_CSN) > Some(&self.context) && !harmless.iter().any(|dn| dn.names(&entry.dn))
        };
        // One more may have the contextCSN itself.
        let search = Search::below(suffix, Filter::at_least(ENTRY_CSN, &self.context)).at_most(harmless.len() + 2);
        let found = link.search(&search.only(&[ENTRY_CSN]), Instant::now() + 4 * HANG).await?;
        Ok(found.entries.iter().any(is_new) || entry_counts(link).await? != self.entry_counts)
    }
}

async fn entry_counts(link: &Link) -> Result<Vec<String>, LdapError> {
    let search = Search::below("cn=Databases,cn=Monitor", Filter::everything()).only(&[ENTRY_COUNT]);
    let found = link.search(&search, Instant::now() + HANG).await?;
    Ok(found.entries.iter().filter_map(|entry| entry.parsed(ENTRY_COUNT)).collect())
}
