//! The periodic, indexed searches for work that nobody is doing.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::ending::end_where;
use super::notifier::{BACKGROUND_TIME, Notifier, background_deadline};
use super::reconcile::{Trigger, reconcile};
use crate::config::Reloadable;
use crate::repository::{StoreError, Subscription};
use crate::sh::{Operation, Reference};
use crate::support::clock;

const SWEEP_INTERVAL: Duration = Duration::from_millis(250);
const BUSY_INTERVAL: Duration = Duration::from_millis(50);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(2);
const BATCH: usize = 64;
/// Keeps a large backlog from crowding out requests.
const RECONCILED_AT_ONCE: usize = 16;

/// Never returns.
pub async fn keep_sweeping(notifier: &Arc<Notifier>) {
    let reconciling = join_all((0..RECONCILED_AT_ONCE).map(|_| keep_reconciling(notifier)));
    tokio::join!(keep_finding_pending(notifier), reconciling, keep_ending_expired(notifier));
}

async fn keep_reconciling(notifier: &Arc<Notifier>) {
    loop {
        let (subscriber, due_by) = notifier.reconcile_queue.take().await;
        let (own, key) = (notifier.clone(), subscriber.clone());
        let task = notifier.tasks.spawn(async move { reconcile(&own, &key, Trigger::Sweep { due_by }).await });
        if let Ok(Err(error)) = task.await {
            tracing::warn!(subscriber, %error, "a notification is delayed");
        }
        notifier.reconcile_queue.finish(&subscriber);
    }
}

/// A PNR is left pending by a front end without a route, by one that died, or by a failed attempt.
async fn keep_finding_pending(notifier: &Notifier) {
    loop {
        let more = notifier.store.directory.is_up() && find_pending(notifier).await.unwrap_or(false);
        tokio::select! {
            () = sleep(if more { BUSY_INTERVAL } else { SWEEP_INTERVAL }) => {}
            () = notifier.outbox.route_has_opened() => {}
        }
    }
}

/// True if more is waiting.
async fn find_pending(notifier: &Notifier) -> Result<bool, StoreError> {
    let hosts: Vec<String> =
        notifier.settings.load().servers.keys().filter(|host| notifier.can_send_to(host)).cloned().collect();
    let (now, mut more) = (clock::now_millis(), false);
    for host in hosts.iter().filter(|host| notifier.outbox.take_reconnected(host)) {
        schedule_due(notifier, std::slice::from_ref(host), i64::MAX).await?;
    }
    if !hosts.is_empty() && schedule_due(notifier, &hosts, now).await? {
        // One server's backlog must not hide another's.
        for host in hosts.chunks(1) {
            more |= schedule_due(notifier, host, now).await?;
        }
    }
    Ok(more)
}

/// True if the batch was full.
async fn schedule_due(notifier: &Notifier, hosts: &[String], due_by: i64) -> Result<bool, StoreError> {
    let due = notifier.store.subscriptions_due(hosts, due_by, BATCH, background_deadline()).await?;
    let now = clock::now_millis();
    let free = due.iter().filter(|subscription| !subscription.is_leased_by_another(&notifier.owner, now));
    let (live, over): (Vec<&Subscription>, _) = free.partition(|subscription| notifier.is_live(subscription, now));
    live.into_iter().for_each(|subscription| notifier.reconcile_queue.schedule(&subscription.subscriber, due_by));
    end_among(notifier, over, |subscription| !notifier.is_live(subscription, now)).await?;
    Ok(due.len() == BATCH)
}

/// Also keeps this front end registered.
async fn keep_ending_expired(notifier: &Notifier) {
    loop {
        sleep(EXPIRY_INTERVAL).await;
        if notifier.store.directory.is_up()
            && let Err(error) = end_expired(notifier).await
        {
            tracing::warn!(%error, "cannot remove expired subscriptions now");
        }
    }
}

async fn end_expired(notifier: &Notifier) -> Result<(), StoreError> {
    notifier.store.register(&notifier.ud.registration, background_deadline()).await?;
    loop {
        let now = clock::now_millis();
        let expired = notifier.store.subscriptions_expired(now, BATCH, background_deadline()).await?;
        end_among(notifier, expired.iter().collect(), |subscription| subscription.has_expired(now)).await?;
        if expired.len() < BATCH {
            return Ok(());
        }
    }
}

/// Ends the subscriptions that the permission list no longer allows, also those of servers that only `former` lists.
pub async fn end_withdrawn(notifier: &Notifier, former: &Reloadable) -> Result<(), StoreError> {
    let settings = notifier.settings.load_full();
    for host in former.servers.keys().chain(settings.servers.keys()).collect::<BTreeSet<_>>() {
        let allows = |reference| {
            settings.servers.get(host).is_some_and(|server| server.permissions.allows(Operation::Subscribe, reference))
        };
        let withdrawn = Reference::ALL.iter().filter(|each| each.supports(Operation::Subscribe) && !allows(**each));
        let withdrawn: Vec<u32> = withdrawn.map(|reference| reference.number()).collect();
        let is_over =
            |subscription: &Subscription| subscription.host == *host && withdrawn.contains(&subscription.key.reference);
        let mut more = !withdrawn.is_empty();
        while more && Arc::ptr_eq(&settings, &notifier.settings.load()) {
            let found =
                notifier.store.subscriptions_to(host, &withdrawn, BATCH, Instant::now() + 10 * BACKGROUND_TIME).await?;
            end_among(notifier, found.iter().collect(), is_over).await?;
            more = found.len() == BATCH;
        }
    }
    Ok(())
}

async fn end_among(
    notifier: &Notifier,
    found: Vec<&Subscription>,
    over: impl Fn(&Subscription) -> bool,
) -> Result<(), StoreError> {
    for subscriber in found.iter().map(|subscription| &subscription.subscriber).collect::<BTreeSet<_>>() {
        let _lock = notifier.lock(subscriber, background_deadline()).await?;
        end_where(notifier, subscriber, &over).await?;
    }
    Ok(())
}
