//! Sh subscriptions as entries. They stand apart from their subscriber, so that they can announce its deletion.

use tokio::time::Instant;

use super::schema::attribute::*;
use super::schema::{Tree, boolean, child_of, class, unchanged};
use super::{Lease, Store};
use crate::ldap::{Edit, Entry, Filter, LdapError, Search, Source, Update};
use crate::sh::{Features, Origin, Reference};
use crate::subscriber::SubscriptionKey;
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
const MARK: &[&str] = &[PENDING_FOR, PENDING_TOKEN, PENDING_SINCE, DUE_AT, ATTEMPTS, REMOVED_WITH];
const LEARNT: &[&str] = &[DELIVERED_DIGEST, MISLED];

/// Times are milliseconds since 1970.
#[derive(Clone, Debug)]
pub struct Subscription {
    pub subscriber: String,
    pub watch: SubscriptionKey,
    pub server: Origin,
    pub relay: Option<String>,
    pub features: Features,
    pub expires_at: Option<i64>,
    pub one_time: bool,
    /// Changes with each SNR, so that a renewed subscription is not ended for what its forerunner did.
    pub subscribed_by: String,
    /// `serviceName` of the Ud subscription that this server has on this subscriber.
    pub ud_name: String,
    /// The digest of the view that the server last learnt.
    pub delivered: String,
    /// The server was since sent a believed value.
    pub misled: bool,
    pub pending: Option<Pending>,
    /// Its repository data was removed with this sequence number; only the announcement is left to do.
    pub removed_with: Option<u16>,
    /// The front ends that are sending to the server.
    pub claims: Vec<Lease>,
    /// The entry as it was read; only its DN for a new subscription.
    stored: Entry,
}

/// A notification that is owed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pending {
    /// Of the latest view known to be owed.
    pub digest: String,
    pub since: i64,
    pub due: i64,
    pub attempts: u32,
}

impl Subscription {
    pub fn new(tree: &Tree, subscriber: &str, server: Origin, watch: SubscriptionKey) -> Self {
        let name = digest([subscriber.as_bytes(), server.host.as_bytes(), watch.digest().as_bytes()]);
        let stored = Entry { dn: child_of(&tree.subscriptions, CN, &name), attributes: Vec::new() };
        Self::with_entry(subscriber, server, watch, stored)
    }

    fn with_entry(subscriber: &str, server: Origin, watch: SubscriptionKey, stored: Entry) -> Self {
        let text = |name: &str| stored.text(name).unwrap_or_default().to_owned();
        let pending = stored.text(PENDING_FOR).map(|_| Pending {
            digest: text(PENDING_TOKEN),
            since: stored.parsed(PENDING_SINCE).unwrap_or(0),
            due: stored.parsed(DUE_AT).unwrap_or(0),
            attempts: stored.parsed(ATTEMPTS).unwrap_or(0),
        });
        Self {
            subscriber: subscriber.to_owned(),
            watch,
            server,
            relay: stored.parsed(SERVER_RELAY),
            features: Features::from_bits(stored.parsed(SERVER_FEATURES).unwrap_or(0)),
            expires_at: stored.parsed(EXPIRES_AT),
            one_time: stored.is_true(ONE_TIME),
            subscribed_by: text(SUBSCRIBED_BY),
            ud_name: text(UD_SERVICE_NAME),
            delivered: text(DELIVERED_DIGEST),
            misled: stored.is_true(MISLED),
            pending,
            removed_with: stored.parsed(REMOVED_WITH),
            claims: Lease::all_of(&stored),
            stored,
        }
    }

    fn from_entry(entry: Entry) -> Option<Self> {
        let watch = SubscriptionKey {
            identity: entry.parsed(WATCHED_IDENTITY)?,
            wildcard: entry.parsed(WATCHED_WILDCARD),
            private: entry.parsed(WATCHED_PRIVATE),
            reference: Reference::from_number(entry.parsed(DATA_REFERENCE)?)?.number(),
            service: entry.parsed(WATCHED_SERVICE),
            server_name: entry.parsed(WATCHED_SERVER_NAME),
            dsai_tag: entry.parsed(WATCHED_DSAI),
            identity_set: entry.parsed(IDENTITY_SET),
        };
        let server = Origin { host: entry.text(SERVER_HOST)?.to_ascii_lowercase(), realm: entry.parsed(SERVER_REALM)? };
        let subscriber: String = entry.parsed(WATCHED_SUBSCRIBER)?;
        Some(Self::with_entry(&subscriber, server, watch, entry))
    }

    fn to_entry(&self) -> Entry {
        let (watch, pending) = (&self.watch, self.pending.as_ref());
        let flag = |set: bool| set.then_some(boolean(true));
        Entry::new(self.dn(), class::SH_SUBSCRIPTION)
            .with(WATCHED_SUBSCRIBER, [&self.subscriber])
            .with(WATCHED_IDENTITY, [&watch.identity])
            .with(WATCHED_WILDCARD, &watch.wildcard)
            .with(WATCHED_PRIVATE, &watch.private)
            .with(DATA_REFERENCE, [watch.reference])
            .with(WATCHED_SERVICE, &watch.service)
            .with(WATCHED_SERVER_NAME, &watch.server_name)
            .with(WATCHED_DSAI, &watch.dsai_tag)
            .with(IDENTITY_SET, watch.identity_set)
            .with(SERVER_HOST, [&self.server.host])
            .with(SERVER_REALM, [&self.server.realm])
            .with(SERVER_RELAY, &self.relay)
            .with(SERVER_FEATURES, [self.features.bits()])
            .with(EXPIRES_AT, self.expires_at)
            .with(ONE_TIME, flag(self.one_time))
            .with(SUBSCRIBED_BY, [&self.subscribed_by])
            .with(UD_SERVICE_NAME, [&self.ud_name])
            .with(DELIVERED_DIGEST, Some(&self.delivered).filter(|digest| !digest.is_empty()))
            .with(MISLED, flag(self.misled))
            .with(PENDING_FOR, pending.map(|_| &self.server.host))
            .with(PENDING_TOKEN, pending.map(|pending| &pending.digest))
            .with(PENDING_SINCE, pending.map(|pending| pending.since))
            .with(DUE_AT, pending.map(|pending| pending.due))
            .with(ATTEMPTS, pending.map(|pending| pending.attempts))
            .with(REMOVED_WITH, self.removed_with)
            .with(CLAIM, &self.claims)
    }

    pub fn dn(&self) -> &str {
        &self.stored.dn
    }

    pub fn has_expired(&self, now: i64) -> bool {
        self.expires_at.is_some_and(|expiry| expiry <= now)
    }

    fn modification(&self, mut edits: Vec<Edit>, assertion: Option<Filter>) -> Update {
        edits.push(Edit::replace(VERSION, [fastrand::u32(..)]));
        Update::Modify { dn: self.dn().to_owned(), edits, assertion }
    }

    /// Stores the state of delivery, unless the entry has changed since it was read. `None` if nothing differs.
    pub fn save(&self) -> Option<Update> {
        let edits = Edit::between(&self.stored, &self.to_entry(), &[MARK, LEARNT, &[CLAIM]].concat());
        (!edits.is_empty()).then(|| self.modification(edits, Some(unchanged(&self.stored))))
    }

    /// For an SNR's transaction: adds or renews the subscription.
    pub fn save_terms(&self) -> Update {
        let entry = self.to_entry();
        if self.stored.attributes.is_empty() {
            return Update::Add(entry.with(VERSION, [0]));
        }
        self.modification(Edit::between(&self.stored, &entry, &[TERMS, MARK, LEARNT].concat()), None)
    }

    /// For a PUR's transaction, where no update but the first may fail. So it asserts nothing, writes the whole mark
    /// whatever was read, and adds `claim` beside any that another front end has made meanwhile.
    pub fn save_mark(&self, claim: Option<&Lease>, now: i64) -> Update {
        let entry = self.to_entry();
        let learnt = LEARNT.iter().filter(|_| self.pending.is_none());
        let mut edits: Vec<Edit> =
            MARK.iter().chain(learnt).map(|name| Edit::replace(name, entry.values(name))).collect();
        if let Some(claim) = claim.filter(|claim| !self.claims.contains(claim)) {
            // Others remove a claim that has run out, so deleting one that is about to could fail.
            let replaced = self.claims.iter().filter(|own| own.owner == claim.owner && own.until > now + 4000);
            edits.extend(replaced.map(|own| Edit::DeleteValue(CLAIM, own.to_string())));
            edits.push(Edit::AddValue(CLAIM, claim.to_string()));
        }
        self.modification(edits, None)
    }

    /// `alone` where no update of the subscriber's root guards it.
    pub fn deletion(&self, alone: bool) -> Update {
        Update::Delete { dn: self.dn().to_owned(), assertion: alone.then(|| unchanged(&self.stored)) }
    }
}

impl Store {
    pub async fn subscriptions_of(&self, subscriber: &str, deadline: Instant) -> Result<Vec<Subscription>, LdapError> {
        self.subscriptions(Filter::equal(WATCHED_SUBSCRIBER, subscriber), 0, deadline).await
    }

    /// Those with a notification owed to one of `hosts`, that may be attempted at `due`.
    pub async fn subscriptions_due(
        &self,
        hosts: &[String],
        due: i64,
        limit: usize,
        deadline: Instant,
    ) -> Result<Vec<Subscription>, LdapError> {
        let filter = Filter::all([
            Filter::one_of(PENDING_FOR, hosts),
            Filter::at_least(DUE_AT, due.saturating_add(1)).negated(),
        ]);
        self.subscriptions(filter, limit, deadline).await
    }

    pub async fn subscriptions_expired(
        &self,
        now: i64,
        limit: usize,
        deadline: Instant,
    ) -> Result<Vec<Subscription>, LdapError> {
        self.subscriptions(Filter::at_most(EXPIRES_AT, now), limit, deadline).await
    }

    /// Those that `host` has on any of `references`.
    pub async fn subscriptions_to(
        &self,
        host: &str,
        references: &[Reference],
        limit: usize,
        deadline: Instant,
    ) -> Result<Vec<Subscription>, LdapError> {
        let references =
            Filter::one_of(DATA_REFERENCE, references.iter().map(|reference| reference.number().to_string()));
        self.subscriptions(Filter::all([Filter::equal(SERVER_HOST, host), references]), limit, deadline).await
    }

    /// The server of each notification that is owed, and since when.
    pub async fn backlog(&self, limit: usize, deadline: Instant) -> Result<Vec<(String, i64)>, LdapError> {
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
    ) -> Result<Vec<Subscription>, LdapError> {
        let search = Search::below(&self.tree.subscriptions, filter).at_most(limit);
        let entries = self.directory.search(Source::Writer, &search, deadline).await?;
        Ok(entries.into_iter().filter_map(Subscription::from_entry).collect())
    }
}
