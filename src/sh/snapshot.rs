//! The Sh-Data that a subscription stands for, at one moment.

use super::data::positions;
use super::data::writer::{Presence, ShData};
use super::dialect::Dialect;
use super::features::Features;
use super::reference::{IdentitySet, Reference};
use super::request::{Nodes, Query};
use super::user::User;
use super::views::{self, device::Reachability};
use crate::subscriber::{PublicIdentity, PublicProfile, RegistrationState, Subscriber, SubscriptionKey, UserIdentity};

/// Each one doubles the digests to compute. Further sets count as part of the last.
const MAX_AUTHENTICATING_SETS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SnapshotState {
    Current,
    Transient,
    DataRemoved,
    IdentityDeleted,
}

#[derive(Clone, Debug)]
pub struct Snapshot {
    reference: Reference,
    pub(super) set: Option<IdentitySet>,
    state: SnapshotState,
    pub(super) data: ShData,
    /// The digests that the data may have had before the authentications that are now pending began.
    before_authentication: Vec<String>,
    reachability: Reachability,
}

impl Snapshot {
    /// What a pull of `key` gives now. `subscriber` is None if nobody has the identity any more.
    /// Gives None for a data reference that only a later release knows.
    pub fn of(key: &SubscriptionKey, subscriber: Option<&Subscriber>) -> Option<Self> {
        let reference = Reference::from_number(key.reference)?;
        let set = key.identity_set.and_then(IdentitySet::from_number).unwrap_or_default();
        let set = (reference == Reference::IMS_PUBLIC_IDENTITY).then_some(set);
        let mut snapshot = Self {
            reference,
            set,
            state: SnapshotState::Current,
            data: ShData::default(),
            before_authentication: Vec::new(),
            reachability: Reachability::default(),
        };
        let user = subscriber.and_then(|subscriber| {
            // An identity that was deleted stays deleted, even if a wildcard now matches it.
            let stored = |uri: &PublicIdentity| subscriber.successor(key.wildcard_uri().unwrap_or(uri));
            User::find(subscriber, &key.identity, key.private.as_deref(), stored)
        });
        match user {
            Some(user) => snapshot.write_data(key, &user),
            None => snapshot.write_deletion(key),
        }
        Some(snapshot)
    }

    /// Repository data that an update with this sequence number removed.
    pub fn removal(service: &str, sequence: u16) -> Self {
        let mut data = ShData::default();
        views::profile::absent_repository_data(service, sequence, &mut data);
        Self {
            reference: Reference::REPOSITORY_DATA,
            set: None,
            state: SnapshotState::DataRemoved,
            data,
            before_authentication: Vec::new(),
            reachability: Reachability::default(),
        }
    }

    fn write_data(&mut self, key: &SubscriptionKey, user: &User<'_>) {
        let query = Query {
            reference: self.reference,
            service: key.service.as_deref(),
            server_name: key.server_name.as_deref(),
            dsai_tag: key.dsai_tag.as_deref(),
            identity_set: self.set,
            nodes: Nodes::default(),
            features: Features::default(),
            dialect: Dialect::Current,
        };
        views::write(user, &query, &mut self.data);
        self.reachability = views::device::reachability_of(user);
        self.before_authentication = digests_before_authentication(user, &query, &self.data);
        let registration = user.public.map(|public| public.most_registered_state());
        let is_authenticating = registration == Some(RegistrationState::AuthenticationPending);
        self.state = match self.reference {
            Reference::REPOSITORY_DATA if !self.data.has(Presence::Present) => SnapshotState::DataRemoved,
            Reference::IMS_USER_STATE if is_authenticating => SnapshotState::Transient,
            _ => SnapshotState::Current,
        };
    }

    /// TS 29.328 §6.1.4.1: DeletedIdentities is for every subscription but those to the identities themselves.
    fn write_deletion(&mut self, key: &SubscriptionKey) {
        self.state = SnapshotState::IdentityDeleted;
        match (self.reference, key.lookup()) {
            (Reference::IMS_PUBLIC_IDENTITY, _) => {
                self.data.add_wrappers(Presence::Absent, positions::IMS_PUBLIC_IDENTITY)
            }
            (_, UserIdentity::Public(uri)) => self.data.add_identity(positions::DELETED_IDENTITY, uri.as_str()),
            (_, UserIdentity::Msisdn(msisdn)) => self.data.add_text(positions::DELETED_MSISDN, msisdn.as_str()),
            // The schema has no element for it, so only User-Identity names it.
            (_, UserIdentity::External(_)) => self.data.add_wrappers(Presence::Absent, positions::DELETED_IDENTITY),
        }
    }

    /// Equal for equal data, in whatever order the repository lists it. It is stored, so it must never change.
    pub fn digest(&self) -> String {
        if self.state == SnapshotState::IdentityDeleted {
            return digest_of(["deleted"]);
        }
        digest_of(self.data.elements())
    }

    /// In bytes, without the enclosing elements.
    pub fn size(&self) -> usize {
        self.data.size()
    }

    /// TS 29.328 §6.1.4.1: authentication pending is neither sent nor recorded as sent.
    pub fn is_transient(&self) -> bool {
        self.state == SnapshotState::Transient
    }

    /// Whether a pending authentication may be all that has changed since the snapshot with this digest.
    pub fn is_transient_since(&self, digest: &str) -> bool {
        self.is_transient() || self.before_authentication.iter().any(|earlier| earlier == digest)
    }

    /// False for an unreachable device, since §7.6.17 has no value for that.
    pub(super) fn can_be_notified(&self) -> bool {
        !self.is_reachability() || self.data.has(Presence::Present)
    }

    /// Whether to notify a server whose last snapshot had this digest. A device that was reachable at several nodes
    /// and loses some has not become reachable.
    pub fn is_news_since(&self, digest: &str) -> bool {
        let lost_a_node = || self.is_reachability() && self.digests_with_more_nodes().any(|more| more == digest);
        self.can_be_notified() && digest != self.digest() && !lost_a_node()
    }

    /// A missing element means an unknown SRVCC capability only under Notif-Eff (§6.1.1.1).
    pub fn can_be_pushed(&self, features: Features) -> bool {
        !matches!(self.reference, Reference::UE_SRVCC_CAPABILITY | Reference::UE_5G_SRVCC_CAPABILITY)
            || self.data.has(Presence::Present)
            || features.contains(Features::NOTIF_EFF)
    }

    /// Whether the subscription ends once this is delivered.
    pub fn is_final(&self) -> bool {
        matches!(self.state, SnapshotState::DataRemoved | SnapshotState::IdentityDeleted)
    }

    /// Whether one PNR can carry both snapshots of one user, so that the server can still tell them apart.
    pub fn merges_with(&self, other: &Self) -> bool {
        let deleted = |snapshot: &Self| snapshot.state == SnapshotState::IdentityDeleted;
        let visible = |snapshot: &Self| snapshot.data.has(Presence::Present) || snapshot.data.has(Presence::Absent);
        let repeatable = matches!(self.reference, Reference::REPOSITORY_DATA | Reference::DSAI);
        let apart = self.reference != other.reference || self.set != other.set || repeatable;
        self.data == other.data || (apart && deleted(self) == deleted(other) && visible(self) && visible(other))
    }

    fn is_reachability(&self) -> bool {
        self.reference == Reference::UE_REACHABILITY_FOR_IP && self.state == SnapshotState::Current
    }

    /// Of the device being reachable where it is now, and at any choice of the other nodes.
    fn digests_with_more_nodes(&self) -> impl Iterator<Item = String> {
        (0..1 << self.reachability.len()).map(|chosen: usize| {
            let mut data = ShData::default();
            let reachable = std::array::from_fn(|node| self.reachability[node] || chosen & 1 << node != 0);
            views::device::reachability(reachable, &mut data);
            digest_of(data.elements())
        })
    }
}

/// A pending authentication hides whether the identity was registered before it. Only the digest that the server
/// last got tells, so each possibility is listed.
fn digests_before_authentication(user: &User<'_>, query: &Query<'_>, data: &ShData) -> Vec<String> {
    if query.reference == Reference::IMS_USER_STATE && user.public.is_some_and(PublicProfile::is_authenticating) {
        let mut registered = ShData::default();
        registered.add_number(positions::IMS_USER_STATE, RegistrationState::Registered as u8);
        return vec![digest_of(registered.elements())];
    }
    if query.identity_set != Some(IdentitySet::Registered) {
        return Vec::new();
    }
    // The identities of an implicit registration set change their state together.
    let mut groups: Vec<(&PublicProfile, ShData)> = Vec::new();
    for public in views::identities::authenticating(user) {
        let known = groups.iter().position(|(first, _)| first.registers_with(public));
        if known.is_none() && groups.len() < MAX_AUTHENTICATING_SETS {
            groups.push((public, ShData::default()));
        }
        let at = known.unwrap_or(groups.len() - 1);
        views::identities::write_member(user, public, &mut groups[at].1);
    }
    let with_groups = |chosen: usize| {
        let were_registered = groups.iter().enumerate().filter(|(at, _)| chosen & 1 << at != 0);
        digest_of(data.elements().chain(were_registered.flat_map(|(_, (_, members))| members.elements())))
    };
    (1..1 << groups.len()).map(with_groups).collect()
}

fn digest_of<'a>(elements: impl IntoIterator<Item = &'a str>) -> String {
    let mut elements: Vec<&str> = elements.into_iter().collect();
    elements.sort_unstable();
    crate::support::digest::digest(elements.into_iter().map(str::as_bytes))
}
