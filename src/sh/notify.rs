//! Sh-Notif (TS 29.328 §6.1.4).

use super::data::writer::{Presence, ShData};
use super::dialect::Dialect;
use super::dictionary::{self as sh, APPLICATION_ID, PNR, VENDOR_3GPP};
use super::envelope::{Origin, request_head, user_identity_avp};
use super::features::Features;
use super::results;
use super::snapshot::Snapshot;
use super::user::wildcard_avp;
use crate::diameter::{Message, ResultCode, dictionary as base};
use crate::subscriber::SubscriptionKey;

/// A PNR for the identity and private identity in `key`. The snapshots must all merge with each other.
pub fn notification(
    session_id: String,
    own: &Origin,
    server: &Origin,
    dialect: Dialect,
    features: Features,
    key: &SubscriptionKey,
    snapshots: &[&Snapshot],
) -> Message {
    let mut avps = request_head(session_id, own);
    avps.extend([base::DESTINATION_HOST.text(&server.host), base::DESTINATION_REALM.text(&server.realm)]);
    avps.extend((features != Features::default()).then(|| features.to_avp()));
    avps.push(user_identity_avp(&key.identity));
    avps.extend(key.wildcard.as_ref().map(|wildcard| wildcard_avp(&wildcard.uri, wildcard.kind)));
    avps.extend(key.private.as_deref().map(|name| base::USER_NAME.text(name)));
    avps.push(sh::USER_DATA.bytes(document(snapshots, features, dialect)));
    dialect.outbound(Message::request(PNR, APPLICATION_ID, avps))
}

fn document(snapshots: &[&Snapshot], features: Features, dialect: Dialect) -> String {
    let mut data = ShData::default();
    for (index, snapshot) in snapshots.iter().enumerate() {
        // Annex C.1: under Notif-Eff, a notification names its identity sets.
        let set = snapshot.set.filter(|_| features.contains(Features::NOTIF_EFF));
        if !snapshots[..index].iter().any(|earlier| earlier.set == snapshot.set && earlier.data == snapshot.data) {
            data.append(&snapshot.data, set);
        }
    }
    if dialect != Dialect::Current {
        data.drop_identity_types();
    }
    data.render(Presence::Removed)
}

/// What a PNA asks of the HSS (table 6.1.4.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PnaAction {
    Delivered,
    Retry,
    /// Give up this value, and keep the subscription.
    Dropped,
    EndSubscription,
}

impl PnaAction {
    pub fn of(answer: &Message) -> Self {
        let Some(mut result) = answer.result() else { return Self::Retry };
        // Some servers put Sh's own codes in Result-Code, where these numbers mean nothing else.
        if result.vendor == 0 && (5100..5200).contains(&result.code) {
            result.vendor = VENDOR_3GPP;
        }
        match result {
            _ if result.is_success() => Self::Delivered,
            results::USER_UNKNOWN | results::NO_SUBSCRIPTION_TO_DATA => Self::EndSubscription,
            ResultCode::UNABLE_TO_COMPLY => Self::Retry,
            _ if result.code >= 5000 && results::name(result).is_some() => Self::Dropped,
            // Clause 6: an unknown permanent failure counts as DIAMETER_UNABLE_TO_COMPLY.
            _ => Self::Retry,
        }
    }
}
