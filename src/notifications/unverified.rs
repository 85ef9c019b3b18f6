//! A Notify with values that the repository does not hold, such as a tester's replay: they are sent as they are.

use std::sync::Arc;

use futures_util::future::join_all;

use super::decide::{Decision, Source, decide};
use super::ending::end_where;
use super::notifier::{Notifier, background_deadline, services_of};
use super::queued::{Outcome, QueuedPnr, by_channel};
use super::reconcile::{Trigger, reconcile};
use super::replayed::Replay;
use crate::repository::{Report, StoreError, Subscription};
use crate::sh::Snapshot;
use crate::soap::Fault;
use crate::subscriber::Subscriber;
use crate::support::clock;

/// A true Notify that comes late has such values too, and is told by its values from before.
/// Gives the number of PNRs.
pub async fn push_unverified(
    notifier: &Arc<Notifier>,
    report: &Report,
    replay: Option<Replay>,
) -> Result<usize, Fault> {
    let (store, deadline, now) = (&notifier.store, background_deadline(), clock::now_millis());
    let mut subscriptions = store.subscriptions_of(&report.subscriber, deadline).await?;
    subscriptions.retain(|subscription| notifier.is_live(subscription, now));
    if subscriptions.is_empty() {
        return Ok(0);
    }
    let states = store.reported_states(report, &services_of(&subscriptions), deadline).await;
    let states = states.map_err(StoreError::into_fault)?;
    if states.is_outdated && replay.is_none() {
        subscriptions.clear();
    }
    let (mut pnrs, mut resend) = (Vec::new(), Vec::new());
    for subscription in subscriptions {
        let snapshot = |state: &Option<Subscriber>| Snapshot::of(&subscription.key, state.as_ref());
        let (Some(stored), Some(after)) = (snapshot(&states.stored), snapshot(&states.after)) else { continue };
        let before = states.before.as_ref().ok().and_then(snapshot).map(|before| before.digest()).unwrap_or_default();
        if decide(&subscription, &after, Source::Reported { before: &before }, now) != Decision::Notify {
            continue;
        }
        let digest = after.digest();
        let run = replay.and_then(|replay| replay.run);
        if run.is_some_and(|run| !notifier.replayed.is_news(run, subscription.id(), &digest)) {
            continue;
        }
        // A replay's return to the stored value is sent before the response too, so that its next request finds it done.
        let is_up_to_date = subscription.pending.is_none() && subscription.delivered == digest;
        if digest != stored.digest() || (replay.is_some() && subscription.sent_unverified && is_up_to_date) {
            pnrs.push(QueuedPnr::without_lease(subscription, after));
        } else if subscription.sent_unverified {
            resend.push(subscription.id().to_owned());
        }
    }
    reconcile(notifier, &report.subscriber, Trigger::Notify { report, is_committed: false, resend: &resend }).await?;
    let sending = by_channel(pnrs).into_values().map(|pnrs| notifier.sender.send(pnrs, &notifier.outbox));
    let sent: Vec<(QueuedPnr, Outcome)> = join_all(sending).await.into_iter().flatten().collect();
    store_outcomes(notifier, &report.subscriber, &sent).await?;
    match sent.iter().find(|(_, outcome)| !outcome.is_final()) {
        // Only values that the repository holds can be left pending.
        Some((pnr, outcome)) => {
            Err(Fault::receiver(format!("the PNR for {} was {}", pnr.subscription.host, outcome.label())))
        }
        None => Ok(sent.len() + resend.len()),
    }
}

/// The digest stays that of the stored value, so that the next true Notify is not taken for a change.
async fn store_outcomes(
    notifier: &Notifier,
    subscriber: &str,
    sent: &[(QueuedPnr, Outcome)],
) -> Result<(), StoreError> {
    if sent.is_empty() {
        return Ok(());
    }
    let is_over = |subscription: &Subscription| {
        let own = sent.iter().find(|(pnr, _)| pnr.subscription.id() == subscription.id());
        own.is_some_and(|(_, outcome)| {
            *outcome == Outcome::Unsubscribed || (outcome.is_final() && subscription.one_time)
        })
    };
    let deadline = background_deadline();
    let _lock = notifier.lock(subscriber, deadline).await?;
    if sent.iter().any(|(pnr, _)| is_over(&pnr.subscription)) {
        end_where(notifier, subscriber, is_over).await?;
    }
    let ids = sent.iter().map(|(pnr, _)| pnr.subscription.id().to_owned()).collect();
    for mut subscription in notifier.store.subscriptions_by_id(ids, deadline).await? {
        let is_stored_value = |(pnr, outcome): &(QueuedPnr, Outcome)| {
            pnr.subscription.id() == subscription.id()
                && outcome.is_final()
                && pnr.snapshot.digest() == subscription.delivered
        };
        subscription.sent_unverified = !sent.iter().any(is_stored_value);
        // A conflict means that a true change is on its way to the server.
        notifier.store.save(&subscription, deadline).await.map(drop).or_else(StoreError::ignore_conflict)?;
    }
    Ok(())
}
