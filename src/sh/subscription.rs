//! A subscription's key, and the view of the subscriber's data that it stands for.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use super::data::{Presence, ShData, positions};
use super::features::Features;
use super::reference::Reference;
use super::request::{IdentitySet, Nodes, Query};
use super::user::User;
use super::views;
use crate::subscriber::{IdentityKind, PublicIdentity, RegistrationState, Subscriber, UserIdentity};

/// The key of one subscription. It holds only the keys that its reference has.
///
/// Two identities under one wildcard make the same subscription (note 1 of table 7.6.1), so equality, the hash and
/// [`SubscriptionKey::key`] ignore `identity` where there is a `wildcard`.
#[derive(Clone, Debug)]
pub struct SubscriptionKey {
    pub identity: UserIdentity,
    pub wildcard: Option<WatchedWildcard>,
    /// User-Name, as given.
    pub private: Option<String>,
    pub reference: Reference,
    pub service: Option<String>,
    pub server_name: Option<String>,
    pub dsai_tag: Option<String>,
    pub identity_set: Option<u32>,
}

/// The stored wildcard that an identity resolved to. Its kind picks the AVP of a PNR, even after its deletion.
#[derive(Clone, Debug)]
pub struct WatchedWildcard {
    pub(super) uri: PublicIdentity,
    pub(super) kind: IdentityKind,
}

/// As it is stored: "URI KIND".
impl fmt::Display for WatchedWildcard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.uri, self.kind)
    }
}

impl FromStr for WatchedWildcard {
    type Err = Box<dyn std::error::Error>;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (uri, kind) = text.split_once(' ').unwrap_or((text, ""));
        Ok(Self { uri: uri.parse()?, kind: kind.parse()? })
    }
}

impl SubscriptionKey {
    pub(super) fn new(user: &User<'_>, query: &Query<'_>) -> Self {
        Self {
            identity: user.identity.clone(),
            wildcard: user.wildcard().map(|public| WatchedWildcard { uri: public.uri.clone(), kind: public.kind }),
            private: user.private.map(str::to_owned),
            reference: query.reference,
            service: query.service.map(str::to_owned),
            server_name: query.server_name.map(str::to_owned),
            dsai_tag: query.dsai_tag.map(str::to_owned),
            identity_set: query.identity_set.map(|set| set as u32),
        }
    }

    /// A name to store the subscription under: short, ASCII, and the same in every release.
    pub fn key(&self) -> String {
        let (texts, reference, set) = self.key_fields();
        let numbers = format!("{reference}/{}", set.map(|set| set.to_string()).unwrap_or_default());
        let fields = texts.map(|text| text.map(|text| format!("={text}")).unwrap_or_default());
        fingerprint(fields.iter().chain([&numbers]).map(String::as_str))
    }

    fn key_fields(&self) -> ([Option<&str>; 5], Reference, Option<u32>) {
        let identity = self.wildcard_uri().map_or(self.identity.as_str(), PublicIdentity::as_str);
        let [private, service, server_name, dsai_tag] =
            [&self.private, &self.service, &self.server_name, &self.dsai_tag].map(Option::as_deref);
        ([Some(identity), private, service, server_name, dsai_tag], self.reference, self.identity_set)
    }

    fn wildcard_uri(&self) -> Option<&PublicIdentity> {
        self.wildcard.as_ref().map(|wildcard| &wildcard.uri)
    }

    /// The identity to find the subscriber by.
    pub fn lookup(&self) -> UserIdentity {
        self.wildcard_uri().cloned().map_or_else(|| self.identity.clone(), UserIdentity::Public)
    }

    /// What a pull of this key gives now. `subscriber` is None if nobody has the identity any more.
    pub fn view(&self, subscriber: Option<&Subscriber>) -> Snapshot {
        let user = subscriber.and_then(|subscriber| {
            // No new resolution: a wildcard that covers a deleted identity does not bring it back.
            let stored = |uri: &PublicIdentity| subscriber.public(self.wildcard_uri().unwrap_or(uri));
            User::find(subscriber, &self.identity, self.private.as_deref(), stored)
        });
        let Some(user) = user else { return self.deletion() };
        let mut view = self.empty_view(SnapshotState::Current);
        (self.reference.row().view)(&user, &self.query(), &mut view.data);
        let state = user.public.map(|public| public.most_registered_state());
        view.standing = match self.reference {
            Reference::REPOSITORY_DATA if !view.data.has(Presence::Present) => SnapshotState::DataRemoved,
            Reference::IMS_USER_STATE if state == Some(RegistrationState::AuthenticationPending) => {
                SnapshotState::Transient
            }
            _ => SnapshotState::Current,
        };
        view
    }

    /// The view of repository data that an update with this sequence number removed.
    pub fn removal(&self, sequence: u16) -> Snapshot {
        let mut view = self.empty_view(SnapshotState::DataRemoved);
        views::absent_repository_data(self.service.as_deref().unwrap_or_default(), sequence, &mut view.data);
        view
    }

    /// TS 29.328 §6.1.4.1: DeletedIdentities is for every subscription but those to the identities themselves.
    fn deletion(&self) -> Snapshot {
        let mut view = self.empty_view(SnapshotState::IdentityDeleted);
        match (self.reference, self.lookup()) {
            (Reference::IMS_PUBLIC_IDENTITY, _) => {
                view.data.add_wrappers(Presence::Absent, positions::IMS_PUBLIC_IDENTITY)
            }
            (_, UserIdentity::Public(uri)) => view.data.add_text(positions::DELETED_IDENTITY, uri.as_str()),
            (_, UserIdentity::Msisdn(msisdn)) => view.data.add_text(positions::DELETED_MSISDN, msisdn.as_str()),
        }
        view
    }

    fn empty_view(&self, standing: SnapshotState) -> Snapshot {
        let set = self.query().identity_set;
        Snapshot { reference: self.reference, set, standing, data: ShData::default() }
    }

    fn query(&self) -> Query<'_> {
        let set = self.identity_set.and_then(IdentitySet::from_number).unwrap_or_default();
        Query {
            reference: self.reference,
            service: self.service.as_deref(),
            server_name: self.server_name.as_deref(),
            dsai_tag: self.dsai_tag.as_deref(),
            identity_set: (self.reference == Reference::IMS_PUBLIC_IDENTITY).then_some(set),
            nodes: Nodes::default(),
            features: Features::default(),
        }
    }
}

impl PartialEq for SubscriptionKey {
    fn eq(&self, other: &Self) -> bool {
        self.key_fields() == other.key_fields()
    }
}

impl Eq for SubscriptionKey {}

impl Hash for SubscriptionKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key_fields().hash(state);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SnapshotState {
    Current,
    Transient,
    DataRemoved,
    IdentityDeleted,
}

/// The Sh-Data of one subscription at one moment.
#[derive(Clone, Debug)]
pub struct Snapshot {
    reference: Reference,
    pub(super) set: Option<IdentitySet>,
    standing: SnapshotState,
    pub(super) data: ShData,
}

impl Snapshot {
    /// Equal for equal data, in whatever order the repository lists it. It is stored, so it must never change.
    pub fn digest(&self) -> String {
        if self.standing == SnapshotState::IdentityDeleted {
            return fingerprint(["deleted"]);
        }
        let mut elements: Vec<&str> = self.data.elements().collect();
        elements.sort_unstable();
        fingerprint(elements)
    }

    /// In bytes, without the enclosing elements.
    pub fn size(&self) -> usize {
        self.data.size()
    }

    /// TS 29.328 §6.1.4.1: authentication pending is neither announced nor recorded.
    pub fn is_transient(&self) -> bool {
        self.standing == SnapshotState::Transient
    }

    /// False if a change to this view is recorded in silence: §7.6.17 has no value for "unreachable".
    pub(super) fn is_news(&self) -> bool {
        !self.is_reachability() || self.data.has(Presence::Present)
    }

    /// Whether a server that last had the view with this digest is to be told. Unlike `is_news`, this knows
    /// that a device reachable at both nodes has become no more reachable by losing one.
    pub fn is_news_since(&self, digest: &str) -> bool {
        let lost_a_node = || self.is_reachability() && digest == self.reachable_everywhere().digest();
        self.is_news() && digest != self.digest() && !lost_a_node()
    }

    /// The marker for an unknown SRVCC capability exists only under Notif-Eff (§6.1.1.1).
    pub fn can_be_pushed(&self, features: Features) -> bool {
        self.reference != Reference::UE_SRVCC_CAPABILITY
            || self.data.has(Presence::Present)
            || features.contains(Features::NOTIF_EFF)
    }

    /// Whether the subscription ends once this is delivered.
    pub fn is_final(&self) -> bool {
        matches!(self.standing, SnapshotState::DataRemoved | SnapshotState::IdentityDeleted)
    }

    /// Whether one PNR can carry both views of one user, and the server still tell them apart.
    pub fn merges_with(&self, other: &Self) -> bool {
        let deleted = |view: &Self| view.standing == SnapshotState::IdentityDeleted;
        let visible = |view: &Self| view.data.has(Presence::Present) || view.data.has(Presence::Absent);
        let repeatable = matches!(self.reference, Reference::REPOSITORY_DATA | Reference::DSAI);
        let apart = self.reference != other.reference || self.set != other.set || repeatable;
        self.data == other.data || (apart && deleted(self) == deleted(other) && visible(self) && visible(other))
    }

    fn is_reachability(&self) -> bool {
        self.reference == Reference::UE_REACHABILITY_FOR_IP && self.standing == SnapshotState::Current
    }

    fn reachable_everywhere(&self) -> Self {
        let mut data = ShData::default();
        views::reachable_at(true, true, &mut data);
        Self { data, ..*self }
    }
}

fn fingerprint<'a>(texts: impl IntoIterator<Item = &'a str>) -> String {
    crate::support::digest::digest(texts.into_iter().map(str::as_bytes))
}
