//! Ud subscriptions (TS 29.335 §6.6): one entry for each `requestedData`.

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use tokio::time::Instant;

use super::entry_list::EntryList;
use super::error::{ErrorKind, StoreError};
use super::mapping::schema::attribute::*;
use super::mapping::schema::{Tree, boolean, child_of, class};
use super::retry::retry;
use super::store::Store;
use crate::ldap::{Dn, Edit, Entry, Filter, LdapError, Pages, Search, Source, Update};
use crate::soap::{Change, Fault, RequestedData, Subscribe};
use crate::support::clock;
use crate::support::digest::digest;

const MAX_REQUESTED: usize = 64;
const MAX_NAME_BYTES: usize = 1024;
const UUIDS_A_SEARCH: usize = 500;
const RENEWABLE: &[&str] = &[UD_CONDITION, FRONT_END_ID, EXPIRES_AT];

#[derive(Clone, Debug)]
pub struct UdSubscription {
    pub front_end: String,
    pub any_front_end: bool,
    pub service_name: Option<String>,
    pub target: Dn,
    pub entries: Option<EntryList>,
    pub(super) dn: String,
    object_class: Option<String>,
    conditions: Vec<Change>,
}

impl UdSubscription {
    fn from_entry(entry: &Entry) -> Option<Self> {
        Some(Self {
            front_end: entry.text(FRONT_END_ID)?.to_lowercase(),
            any_front_end: entry.is_true(UD_ANY_FRONT_END),
            service_name: entry.parsed(UD_SERVICE_NAME),
            target: entry.parsed(UD_TARGET)?,
            entries: EntryList::of(entry),
            dn: entry.dn.clone(),
            object_class: entry.parsed(UD_OBJECT_CLASS),
            conditions: entry.values(UD_CONDITION).iter().filter_map(|condition| condition.parse().ok()).collect(),
        })
    }

    /// Its key. `None` for a subscription on the whole tree.
    pub fn subscriber<'a>(&'a self, tree: &Tree) -> Option<&'a str> {
        tree.locate(&self.target).map(|(key, _)| key)
    }

    /// An audit's `Change::None` may stand for any change, so it meets every condition.
    pub fn covers(&self, tree: &Tree, dn: &Dn, change: Change) -> bool {
        let is_whole = |dn: &Dn| tree.locate(dn).is_none_or(|(_, child)| child.is_none());
        let has_class = |wanted: &String| tree.class_of(dn).is_some_and(|class| class.eq_ignore_ascii_case(wanted));
        // Below the base, subscribers' names keep their case.
        let same_subscriber =
            tree.locate(&self.target).is_none_or(|(id, _)| tree.locate(dn).is_some_and(|(own, _)| own == id));
        same_subscriber
            && (is_whole(&self.target) || dn.below(&self.target).is_some())
            && (change == Change::None
                || (self.conditions.contains(&change) && self.object_class.iter().all(has_class)))
    }
}

impl Store {
    pub async fn ud_subscribe(&self, request: Subscribe, deadline: Instant) -> Result<(), Fault> {
        let mut names = [&request.front_end].into_iter().chain(&request.original_entity);
        if request.front_end.trim().is_empty() || names.any(|name| name.len() > MAX_NAME_BYTES) {
            return Err(Fault::sender(format!("frontEndID and originalEntity take 1 to {MAX_NAME_BYTES} bytes")));
        }
        if request.requested.len() > MAX_REQUESTED {
            return Err(Fault::sender(format!("a Subscribe takes at most {MAX_REQUESTED} requestedData")));
        }
        let wanted =
            request.requested.iter().map(|data| self.entry_for(&request, data)).collect::<Result<Vec<_>, _>>()?;
        // All in one transaction, so that none is stored without the others.
        let stored = retry(deadline, || self.store_ud_subscriptions(&wanted, request.unsubscribe, deadline)).await;
        stored.map_err(|error| match error.kind {
            ErrorKind::BadData => Fault::sender("a DN or objectClass is not valid in this directory"),
            _ => Fault::receiver(error.to_string()),
        })
    }

    /// What a front end names in its Subscribe, to hear of all changes to a subscriber.
    pub fn ud_target(&self, subscriber: &str) -> String {
        self.tree.subscriber(subscriber)
    }

    /// All of them, read a page at a time. With `listing`, only those that list one of these entries, and those on
    /// the whole tree; one may then come more than once.
    pub fn ud_subscriptions(
        &self,
        listing: Option<&[String]>,
    ) -> impl Stream<Item = Result<UdSubscription, LdapError>> + use<'_> {
        let filters = listing.map_or(vec![Filter::everything()], |uuids| {
            let listed = uuids.chunks(UUIDS_A_SEARCH).map(|uuids| Filter::one_of(UD_ENTRIES, uuids));
            listed.chain([Filter::equal(UD_TARGET, &self.tree.subscribers)]).collect()
        });
        let pages =
            stream::iter(filters).then(|filter| Pages::open(&self.directory, Search::below(&self.tree.agent, filter)));
        let entries = pages.map_ok(Pages::entries).try_flatten();
        entries.try_filter_map(|entry| std::future::ready(Ok(UdSubscription::from_entry(&entry))))
    }

    fn entry_for(&self, request: &Subscribe, data: &RequestedData) -> Result<Entry, Fault> {
        let tree = &self.tree;
        let dn: Dn = data
            .dn
            .as_deref()
            .unwrap_or(&tree.subscribers)
            .parse()
            .map_err(|error: crate::ldap::DnError| Fault::sender(error.to_string()))?;
        let target = match tree.locate(&dn) {
            Some((id, None)) => tree.subscriber(id),
            Some((id, Some((name, value)))) => child_of(&tree.subscriber(id), &name.to_ascii_lowercase(), value),
            None if tree.holds_all_subscribers(&dn) => tree.subscribers.clone(),
            None => {
                return Err(Fault::sender(format!(
                    "{dn} is neither {} nor a part of one of its subscribers",
                    tree.subscribers
                )));
            }
        };
        let front_end = request.front_end.trim().to_lowercase();
        // Any front end of the cluster may renew or end a subscription that any may be notified of.
        let holder = Some(&front_end).filter(|_| !request.any_front_end);
        let key = [
            holder,
            request.service_name.as_ref(),
            request.original_entity.as_ref(),
            Some(&target),
            data.object_class.as_ref(),
        ];
        let name = digest(key.map(|part| part.map_or(&[][..], String::as_bytes)));
        let conditions =
            [Change::Add, Change::Modify, Change::Delete].into_iter().filter(|change| data.conditions.contains(change));
        Ok(Entry::new(child_of(&tree.agent, CN, &name), class::UD_SUBSCRIPTION)
            .with(UD_TARGET, [target])
            .with(UD_OBJECT_CLASS, &data.object_class)
            .with(UD_CONDITION, conditions)
            .with(UD_SERVICE_NAME, &request.service_name)
            .with(UD_ORIGINAL_ENTITY, &request.original_entity)
            .with(UD_ANY_FRONT_END, [boolean(request.any_front_end)])
            .with(FRONT_END_ID, [front_end])
            .with(EXPIRES_AT, request.expiry.map(|seconds| seconds.saturating_mul(1000))))
    }

    async fn store_ud_subscriptions(
        &self,
        wanted: &[Entry],
        unsubscribe: bool,
        deadline: Instant,
    ) -> Result<(), StoreError> {
        let (mut updates, has_lists) = (Vec::<Update>::new(), self.keeps_entry_lists());
        for entry in wanted.iter().rev() {
            if updates.iter().any(|update| update.dn() == entry.dn) {
                continue;
            }
            updates.extend(match self.directory.entry(&entry.dn, deadline).await? {
                None if unsubscribe => None,
                None => Some(Update::Add(self.with_entry_list(entry.clone(), deadline).await?)),
                Some(stored) if unsubscribe => Some(Update::Delete { dn: stored.dn, assertion: None }),
                Some(stored) => Some(Edit::between(&stored, entry, RENEWABLE))
                    .filter(|edits| !edits.is_empty())
                    .map(|edits| Update::Modify { dn: stored.dn, edits, assertion: None }),
            });
        }
        match self.directory.write(updates, deadline).await {
            Err(error) if has_lists && self.rules_out_entry_lists(&error) => {
                Box::pin(self.store_ud_subscriptions(wanted, unsubscribe, deadline)).await
            }
            written => Ok(written?),
        }
    }

    async fn with_entry_list(&self, entry: Entry, deadline: Instant) -> Result<Entry, LdapError> {
        let target = entry.parsed::<Dn>(UD_TARGET).unwrap_or_default();
        Ok(match self.tree.locate(&target).filter(|_| self.keeps_entry_lists()) {
            Some((key, _)) => entry.with(UD_ENTRIES, self.entry_list(key, deadline).await?.values()),
            None => entry,
        })
    }

    /// The live subscriptions on these entries, or on what is above them.
    pub async fn ud_subscriptions_on(
        &self,
        entries: impl Iterator<Item = &Dn>,
        deadline: Instant,
    ) -> Result<Vec<UdSubscription>, LdapError> {
        let tree = &self.tree;
        let with_parents = entries.flat_map(|dn| [Some(dn.clone()), dn.parent()]).flatten().map(|dn| dn.to_string());
        let targets: std::collections::BTreeSet<String> = with_parents.chain([tree.subscribers.clone()]).collect();
        let filter = Filter::all([
            Filter::one_of(UD_TARGET, targets),
            Filter::at_most(EXPIRES_AT, clock::now_millis()).negated(),
        ]);
        let found = self.directory.search(Source::Writer, &Search::below(&tree.agent, filter), deadline).await?;
        Ok(found.iter().filter_map(UdSubscription::from_entry).collect())
    }

    /// Tells whether there were any.
    pub async fn remove_expired_ud_subscriptions(&self, time_each: std::time::Duration) -> Result<bool, LdapError> {
        const BATCH: usize = 64;
        let expired = Filter::at_most(EXPIRES_AT, clock::now_millis());
        let search = Search::below(&self.tree.agent, expired.clone()).only(&["1.1"]).at_most(BATCH);
        let mut found_any = false;
        loop {
            let entries = self.directory.search(Source::Writer, &search, Instant::now() + time_each).await?;
            for entry in &entries {
                let deletion = Update::Delete { dn: entry.dn.clone(), assertion: Some(expired.clone()) };
                self.directory.write_alone(deletion, Instant::now() + time_each).await?;
            }
            found_any |= !entries.is_empty();
            if entries.len() < BATCH {
                return Ok(found_any);
            }
        }
    }
}
