//! The task that serves one channel: it sends each queued PNR, and stores what became of it.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use tokio::time::{Instant, timeout_at};

use super::ending::end_delivered;
use super::notifier::{Notifier, background_deadline};
use super::outbox::Next;
use super::queued::{Channel, Outcome, QueuedPnr, by_channel};
use crate::repository::{StoreError, Subscription, retry};
use crate::support::clock;

const LONGEST_PAUSE_MILLIS: i64 = 30_000;

/// Queues one change, whose leases are committed. The caller holds the subscriber's lock.
pub fn enqueue(notifier: &Arc<Notifier>, pnrs: Vec<QueuedPnr>) {
    for (channel, pnrs) in by_channel(pnrs) {
        if notifier.outbox.add(&channel, pnrs) {
            notifier.tasks.spawn(serve_channel(notifier.clone(), channel));
        }
    }
}

async fn serve_channel(notifier: Arc<Notifier>, channel: Channel) {
    loop {
        let pnrs = match notifier.outbox.next(&channel) {
            Next::Send(pnrs) => pnrs,
            Next::Reconcile => return notifier.reconcile_soon(&channel.subscriber),
            Next::Stop => return,
        };
        let recorder = notifier.tracer.for_subscriber(&channel.subscriber);
        let delivering = recorder.with_ldap(Box::pin(deliver(&notifier, &channel, pnrs)));
        // The PNRs stay pending, so a later sweep makes up for whatever goes wrong here.
        if let Ok(Err(error)) = AssertUnwindSafe(delivering).catch_unwind().await {
            tracing::warn!(server = channel.host, identity = channel.identity, %error, "a notification is delayed");
        }
    }
}

async fn deliver(notifier: &Notifier, channel: &Channel, mut pnrs: Vec<QueuedPnr>) -> Result<(), StoreError> {
    let ids = pnrs.iter().map(|pnr| pnr.subscription.id().to_owned()).collect();
    let current = notifier.store.subscriptions_by_id(ids, background_deadline()).await?;
    let queued = pnrs.len();
    pnrs.retain(|pnr| find(&current, pnr).is_some_and(|subscription| may_send(notifier, pnr, subscription)));
    if pnrs.len() < queued {
        notifier.outbox.reconcile_later(channel);
    }
    let sent = notifier.sender.send(pnrs, &notifier.outbox).await;
    store_outcomes(notifier, channel, &sent, current).await
}

fn find<'a>(subscriptions: &'a [Subscription], pnr: &QueuedPnr) -> Option<&'a Subscription> {
    subscriptions.iter().find(|subscription| subscription.id() == pnr.subscription.id())
}

/// Not if the server has been given something since, or if another front end may be about to send.
fn may_send(notifier: &Notifier, pnr: &QueuedPnr, current: &Subscription) -> bool {
    let now = clock::now_millis();
    now <= pnr.send_by
        && current.subscribed_by == pnr.subscription.subscribed_by
        && current.delivered == pnr.subscription.delivered
        && current.pending.is_some()
        && current.is_leased_by(&notifier.owner)
        && !current.is_leased_by_another(&notifier.owner, now)
        && notifier.is_live(current, now)
}

/// `read` has the subscriptions as they were before the PNRs left.
async fn store_outcomes(
    notifier: &Notifier,
    channel: &Channel,
    sent: &[(QueuedPnr, Outcome)],
    read: Vec<Subscription>,
) -> Result<(), StoreError> {
    let last: Vec<_> =
        sent.iter().filter(|(pnr, outcome)| pnr.is_last(*outcome)).map(|(pnr, _)| &pnr.subscription).collect();
    if !last.is_empty() {
        end_delivered(notifier, &channel.subscriber, &last).await?;
    }
    // Under load, more deliveries join the next commit. The channel's next change ends the wait.
    if let Some(time) = notifier.store.next_group_commit() {
        _ = timeout_at(time, notifier.outbox.until_queued(channel)).await;
    }
    // Where a later change is queued, its own answer will clear what is pending.
    let is_to_be_stored =
        |(pnr, outcome): &&(QueuedPnr, Outcome)| !(outcome.is_final() && notifier.outbox.is_queued(&pnr.subscription));
    if !sent.iter().any(|each| is_to_be_stored(&each)) {
        return Ok(());
    }
    let deadline = background_deadline();
    let _lock = notifier.lock(&channel.subscriber, deadline).await?;
    let sent: Vec<_> = sent.iter().filter(is_to_be_stored).collect();
    // If each PNR clears what was pending, each entry is written, and its assertion shows whether `read` still holds.
    let clears = |(pnr, outcome): &&(QueuedPnr, Outcome)| {
        let pending = find(&read, pnr).and_then(|subscription| subscription.pending.as_ref());
        *outcome == Outcome::Delivered && pending.is_some_and(|pending| pending.digest == pnr.snapshot.digest())
    };
    let mut read = (last.is_empty() && sent.iter().all(clears)).then_some(read);
    retry(deadline, || write_outcomes(notifier, channel, &sent, read.take(), deadline)).await
}

async fn write_outcomes(
    notifier: &Notifier,
    channel: &Channel,
    sent: &[&(QueuedPnr, Outcome)],
    read: Option<Vec<Subscription>>,
    deadline: Instant,
) -> Result<(), StoreError> {
    let ids = || sent.iter().map(|(pnr, _)| pnr.subscription.id().to_owned()).collect();
    // Only a first attempt to clear what was delivered: a replica that keeps it after a rollback holds nothing untrue.
    let is_grouped = read.is_some() && notifier.settings.load().group_commit;
    let subscriptions = match read {
        Some(read) => read,
        None => notifier.store.subscriptions_by_id(ids(), deadline).await?,
    };
    for (pnr, outcome) in sent {
        let Some(mut subscription) = find(&subscriptions, pnr).cloned() else { continue };
        // Its ending has failed. It stays pending, and is sent again when the lease has run out.
        if pnr.is_last(*outcome) && subscription.subscribed_by == pnr.subscription.subscribed_by {
            continue;
        }
        let (digest, now) = (pnr.snapshot.digest(), clock::now_millis());
        // What is queued must not outlive the lease, since another front end may now send something newer.
        notifier.outbox.withdraw(&subscription);
        subscription.release(&notifier.owner, now);
        match &mut subscription.pending {
            None => {}
            // Another front end may have a route that we lack, and need not wait.
            Some(_) if *outcome == Outcome::Unreachable => {}
            Some(pending) if !outcome.is_final() => {
                pending.due = now + (500 << pending.attempts.min(8)).min(LONGEST_PAUSE_MILLIS);
                pending.attempts = pending.attempts.saturating_add(1);
            }
            Some(pending) if pending.digest == digest && !pnr.snapshot.is_final() => subscription.set_delivered(digest),
            Some(_) => notifier.outbox.reconcile_later(channel),
        }
        match is_grouped {
            true => notifier.store.save_in_group(&subscription, deadline).await?,
            false => _ = notifier.store.save(&subscription, deadline).await?,
        }
    }
    Ok(())
}
