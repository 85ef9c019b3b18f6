//! The IDRs that a serving node has yet to answer. They stand beside the subscriptions, so that no mapping has to
//! find them. An entry says only what to send: the values are read from the subscriber at the time.

use tokio::time::Instant;

use crate::ldap::{Edit, Entry, Filter, Search, Source, Update};
use crate::repository::error::StoreError;
use crate::repository::schema::attribute::*;
use crate::repository::schema::{child_of, class};
use crate::repository::store::Store;
use crate::subscriber::{Instruction, NodeKind, PendingIdr};
use crate::support::digest::{digest, nonce};

fn from_entry(entry: Entry) -> Option<PendingIdr> {
    Some(PendingIdr {
        subscriber: entry.parsed(WATCHED_SUBSCRIBER)?,
        impi: entry.parsed(WATCHED_PRIVATE)?,
        node: entry.parsed(IDR_NODE)?,
        instruction: entry.parsed(IDR_INSTRUCTION)?,
        host: entry.parsed(SERVER_HOST)?,
        due: entry.parsed(DUE_AT)?,
        attempts: entry.parsed(ATTEMPTS).unwrap_or(0),
        token: entry.parsed(PENDING_TOKEN)?,
        is_stored: true,
    })
}

fn name(idr: &PendingIdr) -> String {
    let key = [idr.subscriber.as_str(), idr.impi.as_str(), idr.node.as_str(), idr.instruction.as_str()];
    format!("idr-{}", digest(key.map(str::as_bytes)))
}

impl Store {
    fn idr_dn(&self, idr: &PendingIdr) -> String {
        child_of(&self.tree.subscriptions, CN, &name(idr))
    }

    /// One that is stored keeps its time, since an IDR with the former value may be under way.
    pub(super) fn idr_update(&self, idr: &PendingIdr) -> Update {
        if idr.is_stored {
            return self.idr_modification(idr, vec![Edit::replace(PENDING_TOKEN, [&idr.token])], None);
        }
        let entry = Entry::new(self.idr_dn(idr), class::PENDING_IDR)
            .with(CN, [name(idr)])
            .with(WATCHED_SUBSCRIBER, [&idr.subscriber])
            .with(WATCHED_PRIVATE, [&idr.impi])
            .with(IDR_NODE, [idr.node])
            .with(IDR_INSTRUCTION, [idr.instruction])
            .with(SERVER_HOST, [&idr.host])
            .with(PENDING_TOKEN, [&idr.token])
            .with(DUE_AT, [idr.due]);
        Update::Add(entry)
    }

    fn idr_modification(&self, idr: &PendingIdr, mut edits: Vec<Edit>, assertion: Option<Filter>) -> Update {
        edits.push(Edit::replace(SERVER_HOST, [&idr.host]));
        Update::Modify { dn: self.idr_dn(idr), edits, assertion }
    }

    /// A new or renewed one, to be stored by a commit.
    pub async fn pending_idr(
        &self,
        subscriber: &str,
        impi: &str,
        node: NodeKind,
        host: &str,
        instruction: Instruction,
        deadline: Instant,
    ) -> Result<PendingIdr, StoreError> {
        let mut idr = PendingIdr {
            subscriber: subscriber.to_owned(),
            impi: impi.to_owned(),
            node,
            instruction,
            host: host.to_owned(),
            due: crate::support::clock::now_millis(),
            attempts: 0,
            token: nonce(),
            is_stored: false,
        };
        idr.is_stored = self.directory.entry(&self.idr_dn(&idr), deadline).await?.is_some();
        Ok(idr)
    }

    /// Those that are due by this time: for any node, or for one of `hosts`.
    pub async fn idrs_due(
        &self,
        hosts: Option<&[String]>,
        by: i64,
        limit: usize,
        deadline: Instant,
    ) -> Result<Vec<PendingIdr>, StoreError> {
        let mut terms = vec![Filter::equal(OBJECT_CLASS, class::PENDING_IDR)];
        terms.extend(hosts.map(|hosts| Filter::one_of(SERVER_HOST, hosts)));
        terms.push(Filter::at_least(DUE_AT, by.saturating_add(1)).negated());
        let search = Search::below(&self.tree.subscriptions, Filter::all(terms)).at_most(limit);
        let entries = self.directory.search(Source::Writer, &search, deadline).await?;
        Ok(entries.into_iter().filter_map(from_entry).collect())
    }

    /// Stores its host and attempts with a new time. A conflict means that another front end has taken it.
    pub async fn reschedule_idr(&self, idr: &mut PendingIdr, due: i64, deadline: Instant) -> Result<(), StoreError> {
        let edits = vec![Edit::replace(DUE_AT, [due]), Edit::replace(ATTEMPTS, [idr.attempts])];
        let is_ours = Filter::equal(DUE_AT, &idr.due.to_string());
        self.directory.write_alone(self.idr_modification(idr, edits, Some(is_ours)), deadline).await?;
        idr.due = due;
        Ok(())
    }

    /// A conflict means that it has been renewed since it was read.
    pub async fn end_idr(&self, idr: &PendingIdr, deadline: Instant) -> Result<(), StoreError> {
        let assertion = Some(Filter::equal(PENDING_TOKEN, &idr.token));
        Ok(self.directory.write_alone(Update::Delete { dn: self.idr_dn(idr), assertion }, deadline).await?)
    }
}
