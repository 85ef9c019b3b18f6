//! Finds out what a node's database holds.

use tokio::time::Instant;

use super::HANG;
use super::database::History;
use super::refresh::BeforeRefresh;
use super::slapd::Slapd;
use crate::cluster::Holding;
use crate::ldap::{CONTEXT_CSN, ContextCsn, ENTRY_CSN, Filter, LdapError, Link, Model, Search};

const ENTRIES_A_SEARCH: usize = 2000;

impl Slapd {
    /// Leaves slapd read-only. `None` for a database that is empty, half loaded or not to be trusted.
    pub async fn holding(&mut self, model: &Model) -> anyhow::Result<Option<Holding>> {
        self.serve_read_only().await?;
        let holding = self.read_holding(model).await;
        if holding.is_err() {
            self.stop().await?;
        }
        holding
    }

    /// A refresh that was cut short stays the one that counts, until another has ended.
    pub async fn before_refresh(&self, model: &Model) -> anyhow::Result<Option<BeforeRefresh>> {
        let (suffix, link) = (self.conf.suffix.to_string(), self.connect(Instant::now() + HANG).await?);
        let Some(context) = context_of(&link, &suffix, Instant::now() + HANG).await? else { return Ok(None) };
        let earlier = self.database.history()?.and_then(|history| history.before_refresh);
        Ok(Some(match earlier.filter(|earlier| earlier.context == context) {
            Some(earlier) => earlier,
            None => BeforeRefresh::read(&link, model, context).await?,
        }))
    }

    async fn read_holding(&self, model: &Model) -> anyhow::Result<Option<Holding>> {
        let Some(history) = self.database.history()? else { return Ok(None) };
        let (suffix, link) = (self.conf.suffix.to_string(), self.connect(Instant::now() + HANG).await?);
        let Some(context) = context_of(&link, &suffix, Instant::now() + HANG).await? else { return Ok(None) };
        if history.before_joining.as_ref().is_some_and(|before| *before != context) {
            return Ok(None);
        }
        // After a crash the contextCSN is old, and the last heartbeat is a better place to start.
        let heartbeat = newest_in(&link, Search::entry(&model.marker)).await?.filter(|_| history.is_writer);
        let mut newest = heartbeat.unwrap_or_default().max(context.clone());
        while let Some(later) = newest_in(&link, changes_after(&suffix, &newest)).await?.filter(|csn| *csn > newest) {
            newest = later;
        }
        let History { term, is_writer, lacks_context, before_refresh, .. } = history;
        let is_partial = match before_refresh.filter(|before| before.context == context) {
            Some(before) => before.has_changed(&link, model, &suffix).await?,
            None => false,
        };
        let complete = if is_writer { newest.clone() } else { context };
        Ok(Some(Holding { term, complete, newest, is_exact: !lacks_context, is_partial }))
    }
}

pub async fn context_of(link: &Link, suffix: &str, deadline: Instant) -> Result<Option<String>, LdapError> {
    let top = link.search(&Search::entry(suffix).only(&[CONTEXT_CSN]), deadline).await?.entries.pop();
    Ok(ContextCsn::of(&top.unwrap_or_default()).latest().map(str::to_owned))
}

fn changes_after<'a>(suffix: &'a str, csn: &str) -> Search<'a> {
    Search::below(suffix, Filter::at_least(ENTRY_CSN, csn)).at_most(ENTRIES_A_SEARCH)
}

async fn newest_in(link: &Link, search: Search<'_>) -> Result<Option<String>, LdapError> {
    let found = link.search(&search.only(&[ENTRY_CSN]), Instant::now() + 4 * HANG).await?;
    Ok(found.entries.iter().filter_map(|entry| entry.text(ENTRY_CSN)).max().map(str::to_owned))
}
