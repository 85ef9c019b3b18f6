//! Whether a subscription gets a PNR (TS 29.328 §6.1.4.1). Every way to a PNR asks this one function.

use crate::repository::Subscription;
use crate::sh::{Features, Reference, Snapshot};

/// Where the snapshot comes from.
#[derive(Clone, Copy, Debug)]
pub enum Source<'a> {
    /// The repository holds it.
    Stored,
    /// A PUR of the server `updater` is about to replace the data with the digest `before`.
    Update { before: &'a str, updater: &'a str },
    /// A Notify says that it has replaced the data with the digest `before`.
    Reported { before: &'a str },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    Nothing,
    /// Store this digest as delivered, without a PNR.
    SetDelivered(String),
    Notify,
    /// End the subscription, without a PNR.
    End,
}

pub fn decide(subscription: &Subscription, snapshot: &Snapshot, source: Source<'_>, now: i64) -> Decision {
    let digest = snapshot.digest();
    let can_be_sent =
        snapshot.is_final() || snapshot.can_be_pushed(Features::from_bits_truncate(subscription.features));
    let is_news_since =
        |earlier: &str| can_be_sent && !snapshot.is_transient_since(earlier) && snapshot.is_news_since(earlier);
    match source {
        _ if subscription.has_expired(now) => Decision::Nothing,
        Source::Stored if subscription.pending.is_some() => match () {
            _ if is_news_since("") => Decision::Notify,
            // We cannot tell whether the last PNR arrived. While authentication is pending, clear the digest so that
            // the next state is always sent.
            _ if snapshot.is_transient() => Decision::SetDelivered(String::new()),
            _ => Decision::SetDelivered(digest),
        },
        Source::Stored if snapshot.is_transient_since(&subscription.delivered) => Decision::Nothing,
        Source::Stored if digest == subscription.delivered => Decision::Nothing,
        Source::Stored if is_news_since(&subscription.delivered) => Decision::Notify,
        Source::Stored => Decision::SetDelivered(digest),
        // The removal ends the subscription, so data that is stored anew is not its data.
        _ if subscription.removed_with.is_some() => Decision::Nothing,
        Source::Reported { before } if is_news_since(before) => Decision::Notify,
        Source::Reported { .. } => Decision::Nothing,
        Source::Update { before, .. } if before == digest => Decision::Nothing,
        Source::Update { updater, .. } if updater != subscription.host => Decision::Notify,
        // The updater of a DSAI does not know its effect on the filter criteria.
        Source::Update { .. } if subscription.key.reference == Reference::INITIAL_FILTER_CRITERIA.number() => {
            Decision::Notify
        }
        Source::Update { .. } if snapshot.is_final() => Decision::End,
        Source::Update { .. } => Decision::SetDelivered(digest),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::Decision::{End, Nothing, Notify, SetDelivered};
    use super::*;
    use crate::repository::schema::Tree;
    use crate::subscriber::{Subscriber, SubscriptionKey};

    const NOW: i64 = 1000;

    fn key(reference: u32) -> SubscriptionKey {
        SubscriptionKey {
            identity: "sip:a@example.org".parse().unwrap(),
            wildcard: None,
            private: None,
            reference,
            service: (reference == 0).then(|| "s".to_owned()),
            server_name: None,
            dsai_tag: None,
            identity_set: None,
        }
    }

    /// Of a subscriber whose identity and device both have those of `fields` that they can have.
    fn snapshot(reference: u32, mut public: Value, mut device: Value) -> Snapshot {
        (public["uri"], device["impi"]) = (json!("sip:a@example.org"), json!("a"));
        let document = json!({ "id": "a", "public-identities": [public], "private-identities": [device] });
        Snapshot::of(&key(reference), Some(&serde_json::from_value::<Subscriber>(document).unwrap())).unwrap()
    }

    fn state(state: &str) -> Snapshot {
        snapshot(11, json!({ "state": { "a": state } }), json!({}))
    }

    fn data(sequence: u16) -> Snapshot {
        snapshot(0, json!({ "repository-data": [{ "service": "s", "sequence": sequence, "data": "" }] }), json!({}))
    }

    fn reachable(mme: bool, sgsn: bool) -> Snapshot {
        snapshot(25, json!({}), json!({ "eps": { "reachable": mme }, "ps": { "reachable": sgsn } }))
    }

    /// Of as1, which was last given `delivered`.
    fn given(reference: u32, delivered: &Snapshot) -> Subscription {
        let mut subscription = Subscription::new(&Tree::new(&Default::default()), "a", "as1", key(reference));
        subscription.set_delivered(delivered.digest());
        subscription
    }

    fn with(mut subscription: Subscription, change: fn(&mut Subscription)) -> Subscription {
        change(&mut subscription);
        subscription
    }

    #[test]
    fn each_case_gets_its_decision() {
        let (on, off, authenticating) = (state("registered"), state("not-registered"), state("authentication-pending"));
        let (first, second, removed) = (data(1), data(2), Snapshot::removal("s", 2));
        let (nowhere, at_mme, at_both) = (reachable(false, false), reachable(true, false), reachable(true, true));
        let (capable, unknown) =
            (snapshot(28, json!({}), json!({ "srvcc-capable": true })), snapshot(28, json!({}), json!({})));
        let deleted = Snapshot::of(&key(11), None).unwrap();
        let pending = |subscription| with(subscription, |own| own.set_pending("other".to_owned(), 0, 0));
        let (stored, before) = (Source::Stored, first.digest());
        let (by, reported) =
            (|updater| Source::Update { before: &before, updater }, Source::Reported { before: &before });
        let silent = |snapshot: &Snapshot| SetDelivered(snapshot.digest());
        let ending = || with(given(0, &first), |own| own.removed_with = Some(2));
        #[rustfmt::skip]
        let cases = [
            ("no change", given(11, &on), &on, stored, Nothing),
            ("a change", given(11, &on), &off, stored, Notify),
            ("a deleted identity", given(11, &on), &deleted, stored, Notify),
            ("expired", with(given(11, &on), |own| own.expires_at = Some(NOW)), &off, stored, Nothing),
            ("authentication pending", given(11, &on), &authenticating, stored, Nothing),
            ("pending, and back to the delivered value", pending(given(11, &on)), &on, stored, Notify),
            ("pending, then authentication", pending(given(11, &on)), &authenticating, stored, SetDelivered(String::new())),
            ("reachable", given(25, &nowhere), &at_mme, stored, Notify),
            ("unreachable", given(25, &at_mme), &nowhere, stored, silent(&nowhere)),
            ("pending, then unreachable", pending(given(25, &nowhere)), &nowhere, stored, silent(&nowhere)),
            ("reachable at one node less", given(25, &at_both), &at_mme, stored, silent(&at_mme)),
            ("no element to say it with", given(28, &capable), &unknown, stored, silent(&unknown)),
            ("another server's update", given(0, &first), &second, by("as2"), Notify),
            ("another server's removal", given(0, &first), &removed, by("as2"), Notify),
            ("an update of other data", given(0, &second), &first, by("as2"), Nothing),
            ("its own update", given(0, &first), &second, by("as1"), silent(&second)),
            ("its own removal", given(0, &first), &removed, by("as1"), End),
            ("its own DSAI changes its criteria", given(13, &first), &second, by("as1"), Notify),
            ("stored anew after a removal", ending(), &second, by("as2"), Nothing),
            ("a reported change", given(0, &second), &second, reported, Notify),
            ("a report of no change", given(0, &second), &first, reported, Nothing),
            ("a report after a removal", ending(), &second, reported, Nothing),
        ];
        for (case, subscription, snapshot, source, expected) in cases {
            assert_eq!(decide(&subscription, snapshot, source, NOW), expected, "{case}");
        }
    }
}
