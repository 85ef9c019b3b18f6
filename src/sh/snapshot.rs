//! The Sh-Data that a subscription stands for, at one moment.

use super::data::positions;
use super::data::writer::{Presence, ShData};
use super::features::Features;
use super::reference::{IdentitySet, Reference};
use super::request::{Nodes, Query};
use super::user::User;
use super::views;
use crate::subscriber::{PublicIdentity, RegistrationState, Subscriber, SubscriptionKey, UserIdentity};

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
}

impl Snapshot {
    /// What a pull of `key` gives now. `subscriber` is None if nobody has the identity any more.
    /// Gives None for a data reference that only a later release knows.
    pub fn of(key: &SubscriptionKey, subscriber: Option<&Subscriber>) -> Option<Self> {
        let reference = Reference::from_number(key.reference)?;
        let set = key.identity_set.and_then(IdentitySet::from_number).unwrap_or_default();
        let set = (reference == Reference::IMS_PUBLIC_IDENTITY).then_some(set);
        let mut snapshot = Self { reference, set, state: SnapshotState::Current, data: ShData::default() };
        let user = subscriber.and_then(|subscriber| {
            // An identity that was deleted stays deleted, even if a wildcard now matches it.
            let stored = |uri: &PublicIdentity| subscriber.public(key.wildcard_uri().unwrap_or(uri));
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
        Self { reference: Reference::REPOSITORY_DATA, set: None, state: SnapshotState::DataRemoved, data }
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
        };
        views::write(user, &query, &mut self.data);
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
        }
    }

    /// Equal for equal data, in whatever order the repository lists it. It is stored, so it must never change.
    pub fn digest(&self) -> String {
        if self.state == SnapshotState::IdentityDeleted {
            return digest_of(["deleted"]);
        }
        let mut elements: Vec<&str> = self.data.elements().collect();
        elements.sort_unstable();
        digest_of(elements)
    }

    /// In bytes, without the enclosing elements.
    pub fn size(&self) -> usize {
        self.data.size()
    }

    /// TS 29.328 §6.1.4.1: authentication pending is neither sent nor recorded as sent.
    pub fn is_transient(&self) -> bool {
        self.state == SnapshotState::Transient
    }

    /// False for an unreachable device, since §7.6.17 has no value for that.
    pub(super) fn can_be_notified(&self) -> bool {
        !self.is_reachability() || self.data.has(Presence::Present)
    }

    /// Whether to notify a server whose last snapshot had this digest. A device that was reachable at both nodes
    /// and loses one has not become reachable.
    pub fn is_news_since(&self, digest: &str) -> bool {
        let lost_a_node = || self.is_reachability() && digest == self.reachable_everywhere().digest();
        self.can_be_notified() && digest != self.digest() && !lost_a_node()
    }

    /// A missing element means an unknown SRVCC capability only under Notif-Eff (§6.1.1.1).
    pub fn can_be_pushed(&self, features: Features) -> bool {
        self.reference != Reference::UE_SRVCC_CAPABILITY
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

    fn reachable_everywhere(&self) -> Self {
        let mut data = ShData::default();
        views::device::reachable_at(true, true, &mut data);
        Self { data, ..*self }
    }
}

fn digest_of<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
    crate::support::digest::digest(texts.into_iter().map(str::as_bytes))
}
