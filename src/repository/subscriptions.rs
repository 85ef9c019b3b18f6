//! Sh subscriptions as entries. They stand apart from their subscriber, so that they can announce its deletion.

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use tokio::time::Instant;

use super::error::StoreError;
use super::lease::Lease;
use super::mapping::schema::attribute::*;
use super::mapping::schema::{Tree, boolean, child_of, class, unchanged};
use super::store::Store;
use crate::ldap::{Edit, Entry, Filter, Pages, Search, Source, Update, csn_at};
use crate::subscriber::SubscriptionKey;
use crate::support::clock;
use crate::support::digest::digest;

const TERMS: &[&str] = &[
    WATCHED_IDENTITY,
    SERVER_REALM,
    SERVER_RELAY,
    SERVER_FEATURES,
    EXPIRES_AT,
    ONE_TIME,
    SUBSCRIBED_BY,
    UD_SERVICE_NAME,
];
const PENDING: &[&str] = &[PENDING_FOR, PENDING_TOKEN, PENDING_SINCE, DUE_AT, ATTEMPTS, REMOVED_WITH];
const DELIVERED: &[&str] = &[DELIVERED_DIGEST, SENT_UNVERIFIED];

/// Times are milliseconds since 1970.
#[derive(Clone, Debug)]
pub struct Subscription {
    /// The subscriber's key.
    pub subscriber: String,
    pub key: SubscriptionKey,
    /// Origin-Host of the application server, in lower case.
    pub host: String,
    pub realm: String,
    pub relay: Option<String>,
    /// Its Feature-List.
    pub features: u32,
    pub expires_at: Option<i64>,
    pub one_time: bool,
    /// Changes with each SNR, so that a renewed subscription is not ended for what happened before the renewal.
    pub subscribed_by: String,
    /// `serviceName` of the Ud subscription that this server has on this subscriber.
    pub ud_name: String,
    /// The digest of the data that the server was last given.
    pub delivered: String,
    /// The server has since been sent a value that the repository does not hold.
    pub sent_unverified: bool,
    pub pending: Option<Pending>,
    /// Its repository data was removed with this sequence number; only the PNR is left to do.
    pub removed_with: Option<u16>,
    /// The front ends that are sending to the server.
    pub leases: Vec<Lease>,
    /// The entry as it was read; only its DN for a new subscription.
    stored: Entry,
}

/// A notification that is yet to be delivered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    /// Of the latest data known to be pending.
    pub digest: String,
    pub since: i64,
    pub due: i64,
    pub attempts: u32,
}

impl Subscription {
    /// One that is not stored yet.
    pub fn new(tree: &Tree, subscriber: &str, host: &str, key: SubscriptionKey) -> Self {
        let name = digest([subscriber.as_bytes(), host.as_bytes(), key.digest().as_bytes()]);
        let stored = Entry::at(child_of(&tree.subscriptions, CN, &name));
        Self::with_entry(subscriber, host, key, stored)
    }

    fn with_entry(subscriber: &str, host: &str, key: SubscriptionKey, stored: Entry) -> Self {
        let text = |name: &str| stored.text(name).unwrap_or_default().to_owned();
        let pending = stored.text(PENDING_FOR).map(|_| Pending {
            digest: text(PENDING_TOKEN),
            since: stored.parsed(PENDING_SINCE).unwrap_or(0),
            due: stored.parsed(DUE_AT).unwrap_or(0),
            attempts: stored.parsed(ATTEMPTS).unwrap_or(0),
        });
        Self {
            subscriber: subscriber.to_owned(),
            key,
            host: host.to_owned(),
            realm: text(SERVER_REALM),
            relay: stored.parsed(SERVER_RELAY),
            features: stored.parsed(SERVER_FEATURES).unwrap_or(0),
            expires_at: stored.parsed(EXPIRES_AT),
            one_time: stored.is_true(ONE_TIME),
            subscribed_by: text(SUBSCRIBED_BY),
            ud_name: text(UD_SERVICE_NAME),
            delivered: text(DELIVERED_DIGEST),
            sent_unverified: stored.is_true(SENT_UNVERIFIED),
            pending,
            removed_with: stored.parsed(REMOVED_WITH),
            leases: Lease::all_of(&stored),
            stored,
        }
    }

    fn from_entry(entry: Entry) -> Option<Self> {
        let key = SubscriptionKey {
            identity: entry.parsed(WATCHED_IDENTITY)?,
            wildcard: entry.parsed(WATCHED_WILDCARD),
            private: entry.parsed(WATCHED_PRIVATE),
            reference: entry.parsed(DATA_REFERENCE)?,
            service: entry.parsed(WATCHED_SERVICE),
            server_name: entry.parsed(WATCHED_SERVER_NAME),
            dsai_tag: entry.parsed(WATCHED_DSAI),
            identity_set: entry.parsed(IDENTITY_SET),
        };
        let host = entry.text(SERVER_HOST)?.to_ascii_lowercase();
        let subscriber: String = entry.parsed(WATCHED_SUBSCRIBER)?;
        Some(Self::with_entry(&subscriber, &host, key, entry))
    }

    fn to_entry(&self) -> Entry {
        let (key, pending) = (&self.key, self.pending.as_ref());
        let flag = |set: bool| set.then_some(boolean(true));
        Entry::new(self.id(), class::SH_SUBSCRIPTION)
            .with(WATCHED_SUBSCRIBER, [&self.subscriber])
            .with(WATCHED_IDENTITY, [&key.identity])
            .with(WATCHED_WILDCARD, &key.wildcard)
            .with(WATCHED_PRIVATE, &key.private)
            .with(DATA_REFERENCE, [key.reference])
            .with(WATCHED_SERVICE, &key.service)
            .with(WATCHED_SERVER_NAME, &key.server_name)
            .with(WATCHED_DSAI, &key.dsai_tag)
            .with(IDENTITY_SET, key.identity_set)
            .with(SERVER_HOST, [&self.host])
            .with(SERVER_REALM, [&self.realm])
            .with(SERVER_RELAY, &self.relay)
            .with(SERVER_FEATURES, [self.features])
            .with(EXPIRES_AT, self.expires_at)
            .with(ONE_TIME, flag(self.one_time))
            .with(SUBSCRIBED_BY, [&self.subscribed_by])
            .with(UD_SERVICE_NAME, [&self.ud_name])
            .with(DELIVERED_DIGEST, Some(&self.delivered).filter(|digest| !digest.is_empty()))
            .with(SENT_UNVERIFIED, flag(self.sent_unverified))
            .with(PENDING_FOR, pending.map(|_| &self.host))
            .with(PENDING_TOKEN, pending.map(|pending| &pending.digest))
            .with(PENDING_SINCE, pending.map(|pending| pending.since))
            .with(DUE_AT, pending.map(|pending| pending.due))
            .with(ATTEMPTS, pending.map(|pending| pending.attempts))
            .with(REMOVED_WITH, self.removed_with)
            .with(LEASE, &self.leases)
    }

    /// Its name in the store.
    pub fn id(&self) -> &str {
        &self.stored.dn
    }

    pub fn has_expired(&self, now: i64) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }

    /// Whether no front end has taken it for live so far, or some may have stopped doing so.
    pub(super) fn begins(&self) -> bool {
        let soon = clock::now_millis() + 5000;
        self.stored.attributes.is_empty() || self.stored.parsed(EXPIRES_AT).is_some_and(|expiry: i64| expiry <= soon)
    }

    pub fn is_due(&self, time: i64) -> bool {
        self.pending.as_ref().is_some_and(|pending| pending.due <= time)
    }

    pub fn set_delivered(&mut self, digest: String) {
        self.delivered = digest;
        self.sent_unverified = false;
        self.pending = None;
    }

    pub fn set_pending(&mut self, digest: String, due: i64, now: i64) {
        let (since, attempts) = self.pending.as_ref().map_or((now, 0), |pending| (pending.since, pending.attempts));
        self.pending = Some(Pending { digest, since, due, attempts });
    }

    pub fn is_leased_by(&self, owner: &str) -> bool {
        self.leases.iter().any(|lease| lease.owner == owner)
    }

    pub fn is_leased_by_another(&self, owner: &str, now: i64) -> bool {
        self.leases.iter().any(|lease| lease.excludes(owner, now))
    }

    /// Drops the owner's leases, and those that have run out. What is pending is then due at once.
    pub fn release(&mut self, owner: &str, now: i64) {
        self.leases.retain(|lease| lease.excludes(owner, now));
        self.pending.iter_mut().for_each(|pending| pending.due = now);
    }

    fn modification(&self, mut edits: Vec<Edit>, assertion: Option<Filter>) -> Update {
        edits.push(Edit::replace(VERSION, [fastrand::u32(..)]));
        Update::Modify { dn: self.id().to_owned(), edits, assertion }
    }

    /// For an SNR's transaction: adds or renews the subscription.
    pub(super) fn terms_update(&self) -> Update {
        let entry = self.to_entry();
        if self.stored.attributes.is_empty() {
            return Update::Add(entry.with(VERSION, [0]));
        }
        self.modification(Edit::between(&self.stored, &entry, &[TERMS, PENDING, DELIVERED].concat()), None)
    }

    /// For a PUR's transaction, where no update but the first may fail. So it asserts nothing, writes all that is pending
    /// whatever was read, and adds `lease` beside any that another front end has taken meanwhile.
    pub(super) fn notification_update(&self, lease: Option<&Lease>) -> Update {
        let entry = self.to_entry();
        let delivered = DELIVERED.iter().filter(|_| self.pending.is_none());
        let mut edits: Vec<Edit> =
            PENDING.iter().chain(delivered).map(|name| Edit::replace(name, entry.values(name))).collect();
        if let Some(lease) = lease.filter(|lease| !self.leases.contains(lease)) {
            // Others remove a lease that has run out, so deleting one that is about to could fail.
            let now = clock::now_millis();
            let replaced = self.leases.iter().filter(|own| own.owner == lease.owner && own.until > now + 4000);
            edits.extend(replaced.map(|own| Edit::DeleteValue(LEASE, own.to_string())));
            edits.push(Edit::AddValue(LEASE, lease.to_string()));
        }
        self.modification(edits, None)
    }

    fn state_update(&self) -> Option<Update> {
        let edits = Edit::between(&self.stored, &self.to_entry(), &[PENDING, DELIVERED, &[LEASE]].concat());
        (!edits.is_empty()).then(|| self.modification(edits, Some(unchanged(&self.stored))))
    }

    /// `alone` where no update of the subscriber's root guards it.
    pub(super) fn deletion(&self, alone: bool) -> Update {
        Update::Delete { dn: self.id().to_owned(), assertion: alone.then(|| unchanged(&self.stored)) }
    }
}

impl Store {
    /// Stores the state of its notification, unless it has changed since it was read. False if nothing differs.
    /// This is a write of its own, since in a transaction only the first update may fail.
    pub async fn save(&self, subscription: &Subscription, deadline: Instant) -> Result<bool, StoreError> {
        let Some(update) = subscription.state_update() else { return Ok(false) };
        self.directory.write_alone(update, deadline).await?;
        Ok(true)
    }

    /// Like [`Self::save`], in one transaction with other subscribers' that wait. Another's lost race fails it too.
    pub async fn save_in_group(&self, subscription: &Subscription, deadline: Instant) -> Result<(), StoreError> {
        // A standby commits each update by itself, and the journal would double their number.
        if self.directory.is_cluster() {
            return self.save(subscription, deadline).await.map(drop);
        }
        let Some(update) = subscription.state_update() else { return Ok(()) };
        self.group_commit.write(&self.directory, update, deadline).await
    }

    /// The best time for [`Self::save_in_group`], if that is not now.
    pub fn next_group_commit(&self) -> Option<Instant> {
        self.group_commit.next()
    }

    /// For a subscription whose subscriber is gone. Any other ends in a commit.
    pub async fn end_alone(&self, subscription: &Subscription, deadline: Instant) -> Result<(), StoreError> {
        Ok(self.directory.write_alone(subscription.deletion(true), deadline).await?)
    }

    pub async fn subscriptions_of(&self, subscriber: &str, deadline: Instant) -> Result<Vec<Subscription>, StoreError> {
        self.subscriptions(Filter::equal(WATCHED_SUBSCRIBER, subscriber), 0, deadline).await
    }

    /// All of them, or those of one server, read a page at a time.
    pub async fn all_subscriptions(
        &self,
        host: Option<&str>,
    ) -> Result<impl Stream<Item = Result<Subscription, StoreError>>, StoreError> {
        let filter = host.map_or_else(|| Filter::present(SERVER_HOST), |host| Filter::equal(SERVER_HOST, host));
        let pages = Pages::open(&self.directory, Search::below(&self.tree.subscriptions, filter)).await?;
        let entries = pages.entries().err_into();
        Ok(entries.try_filter_map(|entry| std::future::ready(Ok(Subscription::from_entry(entry)))))
    }

    /// Those that still exist. The cost does not depend on how many others their subscriber has.
    pub async fn subscriptions_by_id(
        &self,
        ids: Vec<String>,
        deadline: Instant,
    ) -> Result<Vec<Subscription>, StoreError> {
        let reads = stream::iter(ids).map(|id| async move { self.directory.entry(&id, deadline).await });
        let entries: Vec<Option<Entry>> = reads.buffered(8).try_collect().await?;
        Ok(entries.into_iter().flatten().filter_map(Subscription::from_entry).collect())
    }

    /// Those with a notification pending for one of `hosts`, that may be attempted at `due`.
    /// With `changed_since`, only those written since then, which another index finds.
    pub async fn subscriptions_due(
        &self,
        hosts: &[String],
        due: i64,
        changed_since: Option<i64>,
        limit: usize,
        deadline: Instant,
    ) -> Result<Vec<Subscription>, StoreError> {
        let mut terms =
            vec![Filter::one_of(PENDING_FOR, hosts), Filter::at_least(DUE_AT, due.saturating_add(1)).negated()];
        terms.extend(changed_since.map(|since| Filter::at_least(ENTRY_CSN, csn_at(since))));
        self.subscriptions(Filter::all(terms), limit, deadline).await
    }

    /// The key of each subscriber that has a subscription, a page at a time. A key may come more than once.
    pub async fn subscribed(&self) -> Result<impl Stream<Item = Result<String, StoreError>>, StoreError> {
        let search = Search::below(&self.tree.subscriptions, Filter::everything()).only(&[WATCHED_SUBSCRIBER]);
        let entries = Pages::open(&self.directory, search).await?.entries().err_into();
        Ok(entries.try_filter_map(|entry| std::future::ready(Ok(entry.parsed(WATCHED_SUBSCRIBER)))))
    }

    pub async fn subscriptions_expired(
        &self,
        now: i64,
        limit: usize,
        deadline: Instant,
    ) -> Result<Vec<Subscription>, StoreError> {
        self.subscriptions(Filter::at_most(EXPIRES_AT, now), limit, deadline).await
    }

    /// Those that `host` has on any of `references`.
    pub async fn subscriptions_to(
        &self,
        host: &str,
        references: &[u32],
        limit: usize,
        deadline: Instant,
    ) -> Result<Vec<Subscription>, StoreError> {
        let references = Filter::one_of(DATA_REFERENCE, references.iter().map(u32::to_string));
        self.subscriptions(Filter::all([Filter::equal(SERVER_HOST, host), references]), limit, deadline).await
    }

    /// The server of each pending notification, and since when.
    pub async fn backlog(&self, limit: usize, deadline: Instant) -> Result<Vec<(String, i64)>, StoreError> {
        let search = Search::below(&self.tree.subscriptions, Filter::present(PENDING_FOR));
        let entries = self
            .directory
            .search(Source::Writer, &search.only(&[PENDING_FOR, PENDING_SINCE]).at_most(limit), deadline)
            .await?;
        Ok(entries.iter().filter_map(|entry| entry.parsed(PENDING_FOR).zip(entry.parsed(PENDING_SINCE))).collect())
    }

    async fn subscriptions(
        &self,
        filter: Filter,
        limit: usize,
        deadline: Instant,
    ) -> Result<Vec<Subscription>, StoreError> {
        let search = Search::below(&self.tree.subscriptions, filter).at_most(limit);
        let entries = self.directory.search(Source::Writer, &search, deadline).await?;
        Ok(entries.into_iter().filter_map(Subscription::from_entry).collect())
    }
}
