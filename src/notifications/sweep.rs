//! The periodic, indexed searches for work that nobody is doing.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::ending::end_where;
use super::notifier::{BACKGROUND_TIME, Notifier, background_deadline};
use super::reconcile::{Trigger, reconcile};
use super::sweep_window::SweepWindow;
use crate::config::Reloadable;
use crate::repository::{ErrorKind, StoreError, Subscription};
use crate::sh::{Operation, Reference};
use crate::support::clock;
use crate::support::pace::Pace;

const SWEEP_INTERVAL: Duration = Duration::from_millis(250);
const BUSY_INTERVAL: Duration = Duration::from_millis(50);
const EXPIRY_INTERVAL: Duration = Duration::from_secs(2);
const SLOW_SEARCH: Duration = Duration::from_millis(50);
const BATCH: usize = 64;
/// Keeps a large backlog from crowding out requests.
const RECONCILED_AT_ONCE: usize = 16;

/// Never returns.
pub async fn keep_sweeping(notifier: &Arc<Notifier>) {
    let reconciling = join_all((0..RECONCILED_AT_ONCE).map(|_| keep_reconciling(notifier)));
    tokio::join!(
        keep_finding_pending(notifier),
        reconciling,
        keep_reconciling_everyone(notifier),
        keep_ending_expired(notifier)
    );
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

/// After a Notify that says that anything may have changed. One subscriber at a time, so that requests go on.
async fn keep_reconciling_everyone(notifier: &Arc<Notifier>) {
    loop {
        notifier.reconcile_queue.everyone_is_scheduled().await;
        let all = async {
            let reconcile_one = |key: String| async move {
                match reconcile(notifier, &key, Trigger::Sweep { due_by: 0 }).await {
                    Err(error) if error.kind == ErrorKind::BadData => tracing::warn!(%error, "a subscriber is skipped"),
                    outcome => return outcome,
                }
                Ok(())
            };
            notifier.store.subscribed().await?.try_for_each(reconcile_one).await
        };
        if let Err(error) = all.await {
            tracing::warn!(%error, "not all subscriptions are compared with the repository yet; trying again");
            sleep(BACKGROUND_TIME).await;
            notifier.reconcile_queue.schedule_everyone();
        }
    }
}

/// A PNR is left pending by a front end without a route, by one that died, or by a failed attempt.
async fn keep_finding_pending(notifier: &Notifier) {
    let mut sweep = PendingSweep::default();
    loop {
        let more = notifier.store.directory.is_up() && sweep.run(notifier).await.unwrap_or(false);
        tokio::select! {
            () = sleep(if more { BUSY_INTERVAL } else { SWEEP_INTERVAL }) => {}
            () = notifier.outbox.route_has_opened() => {}
        }
    }
}

/// Once a server has had over 65,536 PNRs pending, slapd keeps its index key as a range of entries for good, and a
/// search reads them all. Such a search is made seldom, and in between only recent writes are searched.
#[derive(Default)]
struct PendingSweep {
    hosts: Vec<String>,
    pace: Pace,
    window: SweepWindow,
}

impl PendingSweep {
    /// True if more is waiting.
    async fn run(&mut self, notifier: &Notifier) -> Result<bool, StoreError> {
        let settings = notifier.settings.load_full();
        let mut hosts: Vec<String> =
            settings.servers.keys().filter(|host| notifier.can_send_to(host)).cloned().collect();
        hosts.sort();
        if hosts != self.hosts {
            *self = Self { hosts, ..Self::default() };
        }
        if self.hosts.is_empty() {
            return Ok(false);
        }
        let (now, started) = (clock::now_millis(), std::time::Instant::now());
        // What waits for a server that has just connected is due at once.
        let reconnected: Vec<&String> =
            self.hosts.iter().filter(|host| notifier.outbox.take_reconnected(host)).collect();
        let due_by = |host: &String| if reconnected.contains(&host) { i64::MAX } else { now };
        let was_just_empty = self.window.was_just_empty(now);
        let searches_all = !was_just_empty && (self.pace.is_due(started) || !reconnected.is_empty());
        let since = (!searches_all).then(|| self.window.since(now));
        // A search of all entries is not repeated to learn whether any is pending at all.
        let latest = if searches_all || was_just_empty || !reconnected.is_empty() { i64::MAX } else { now };
        let search = async |hosts: &[String], due_by| {
            notifier.store.subscriptions_due(hosts, due_by, since, BATCH, background_deadline()).await
        };
        let mut found = search(&self.hosts, latest).await?;
        let (is_empty, mut more) = (found.is_empty(), false);
        // One server's backlog must not hide another's.
        if found.len() == BATCH {
            found.clear();
            for host in &self.hosts {
                let of_host = search(std::slice::from_ref(host), due_by(host)).await?;
                more |= of_host.len() == BATCH;
                found.extend(of_host);
            }
        }
        found.retain(|subscription| subscription.is_due(due_by(&subscription.host)));
        if searches_all {
            self.pace.searched(started, std::time::Instant::now(), !found.is_empty());
        }
        if is_empty && latest == i64::MAX {
            self.window.found_nothing(now, searches_all && started.elapsed() > SLOW_SEARCH);
        }
        let now = clock::now_millis();
        let free = found.iter().filter(|subscription| !subscription.is_leased_by_another(&notifier.owner, now));
        let (live, over): (Vec<&Subscription>, _) = free.partition(|subscription| notifier.is_live(subscription, now));
        live.into_iter().for_each(|each| notifier.reconcile_queue.schedule(&each.subscriber, due_by(&each.host)));
        end_among(notifier, over, |subscription| !notifier.is_live(subscription, now)).await?;
        Ok(more)
    }
}

/// Also keeps this front end registered.
async fn keep_ending_expired(notifier: &Notifier) {
    let mut pace = Pace::default();
    loop {
        sleep(EXPIRY_INTERVAL).await;
        if notifier.store.directory.is_up()
            && let Err(error) = end_expired(notifier, &mut pace).await
        {
            tracing::warn!(%error, "cannot remove expired subscriptions now");
        }
    }
}

/// With slapd's default `index_intlen`, the search also reads all that expire in the next hours.
async fn end_expired(notifier: &Notifier, pace: &mut Pace) -> Result<(), StoreError> {
    notifier.store.register(&notifier.ud.registration, background_deadline()).await?;
    while pace.is_due(std::time::Instant::now()) {
        let (now, started) = (clock::now_millis(), std::time::Instant::now());
        let expired = notifier.store.subscriptions_expired(now, BATCH, background_deadline()).await?;
        pace.searched(started, std::time::Instant::now(), expired.len() == BATCH);
        end_among(notifier, expired.iter().collect(), |subscription| subscription.has_expired(now)).await?;
        if expired.len() < BATCH {
            break;
        }
    }
    Ok(())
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
