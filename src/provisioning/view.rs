//! What is shown of stored subscribers and subscriptions.

use crate::repository::{Stored, Subscription};
use crate::subscriber::validate;

/// What an `ldapmodify` has left that the document cannot hold, or that an import would refuse.
pub fn problems_of(stored: &Stored) -> Vec<String> {
    let invalid = validate(&mut stored.subscriber.clone()).err().map(|error| error.to_string());
    stored.problems.iter().cloned().chain(invalid).collect()
}

pub fn describe_subscription(subscription: &Subscription) -> serde_json::Value {
    let time = |millis: i64| jiff::Timestamp::from_millisecond(millis).ok().map(|time| time.to_string());
    let key = &subscription.key;
    let mut fields = serde_json::json!({
        "subscriber": subscription.subscriber,
        "server": subscription.host,
        "realm": subscription.realm,
        "relay": subscription.relay,
        "identity": key.identity.as_str(),
        "private-identity": key.private,
        "reference": key.reference,
        "service": key.service,
        "server-name": key.server_name,
        "dsai-tag": key.dsai_tag,
        "identity-set": key.identity_set,
        "expires": subscription.expires_at.and_then(time),
        "one-time": subscription.one_time.then_some(true),
        "pending-since": subscription.pending.as_ref().and_then(|pending| time(pending.since)),
    });
    fields.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    fields
}
