//! Compares what each subscribed server was last given with what the repository holds, and acts on the difference.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use tokio::time::Instant;

use super::decide::{Decision, Source, decide};
use super::deliver::enqueue;
use super::notifier::{Notifier, background_deadline, services_of};
use super::queued::{Channel, QueuedPnr};
use crate::repository::{ErrorKind, Lease, Report, Services, StoreError, Stored, Subscription, retry};
use crate::sh::{Reference, Snapshot};
use crate::subscriber::Subscriber;
use crate::support::clock;

/// After this many writes, the others that wait for the subscriber's lock get it.
const WRITES_UNDER_ONE_LOCK: usize = 32;

#[derive(Clone, Copy)]
pub enum Trigger<'a> {
    /// The subscriptions with the ids in `resend` get a PNR even if nothing differs.
    Notify { report: &'a Report, is_committed: bool, resend: &'a [String] },
    /// Pending PNRs are sent if they are due by this time.
    Sweep { due_by: i64 },
    /// Any PNR is stored as pending and left to the sweep, so that the SNA goes first.
    Snr { deadline: Instant },
}

/// Returns once each PNR that is called for is stored as pending.
pub async fn reconcile(notifier: &Arc<Notifier>, subscriber: &str, trigger: Trigger<'_>) -> Result<(), StoreError> {
    let attempts = retry(trigger.deadline(), || attempt(notifier, subscriber, trigger));
    notifier.tracer.for_subscriber(subscriber).with_ldap(std::pin::pin!(attempts)).await
}

impl Trigger<'_> {
    /// Without a request that waits, each step has its own time, so that any number of subscriptions get done.
    fn deadline(self) -> Instant {
        if let Self::Snr { deadline } = self { deadline } else { background_deadline() }
    }
}

async fn attempt(notifier: &Arc<Notifier>, key: &str, trigger: Trigger<'_>) -> Result<(), StoreError> {
    let (store, mut lock) = (&notifier.store, notifier.lock(key, trigger.deadline()).await?);
    // Subscriptions first: a PUR between the two reads then fails our assertion, and is not announced twice.
    let mut subscriptions = store.subscriptions_of(key, trigger.deadline()).await?;
    subscriptions.retain(|subscription| notifier.is_live(subscription, clock::now_millis()));
    if subscriptions.is_empty() {
        return Ok(());
    }
    let stored = store.read(key, Services::Only(&services_of(&subscriptions)), trigger.deadline()).await?;
    if let Some(stored) = &stored
        && store.track(stored, trigger.deadline()).await?
    {
        return Err(StoreError::new(ErrorKind::Conflict, "the subscriber's entries keep changing"));
    }
    let subscriber = stored.as_ref().filter(|stored| !stored.is_emptied).map(|stored| &stored.subscriber);
    let resend =
        stored.as_ref().map(|stored| ids_to_resend(notifier, &subscriptions, stored, trigger)).unwrap_or_default();
    let mut channels = HashMap::<Channel, Vec<Subscription>>::new();
    subscriptions.into_iter().for_each(|each| channels.entry(Channel::of(&each)).or_default().push(each));
    let (mut writes, mut outcome) = (0, Ok(()));
    for subscriptions in channels.into_values() {
        match reconcile_channel(notifier, subscriptions, subscriber, &resend, trigger).await {
            Ok(written) => writes += written,
            Err(error) if error.kind == ErrorKind::Conflict => outcome = Err(error),
            Err(error) => return Err(error),
        }
        if writes >= WRITES_UNDER_ONE_LOCK {
            drop(lock);
            (lock, writes) = (notifier.lock(key, trigger.deadline()).await?, 0);
        }
    }
    outcome
}

/// Those that the trigger names, and those whose device has become unreachable and reachable again.
fn ids_to_resend(
    notifier: &Notifier,
    subscriptions: &[Subscription],
    stored: &Stored,
    trigger: Trigger<'_>,
) -> HashSet<String> {
    let Trigger::Notify { report, is_committed, resend } = trigger else { return HashSet::new() };
    let (mut ids, mut passed) = (HashSet::from_iter(resend.iter().cloned()), None);
    for subscription in
        subscriptions.iter().filter(|each| each.key.reference == Reference::UE_REACHABILITY_FOR_IP.number())
    {
        let Some(current) = Snapshot::of(&subscription.key, Some(&stored.subscriber)) else { continue };
        let passed: &Vec<Subscriber> =
            passed.get_or_insert_with(|| notifier.store.passed_states(report, stored, is_committed));
        let is_news_since = |earlier: Snapshot| {
            decide(subscription, &current, Source::Reported { before: &earlier.digest() }, clock::now_millis())
                == Decision::Notify
        };
        if passed.iter().filter_map(|state| Snapshot::of(&subscription.key, Some(state))).any(is_news_since) {
            ids.insert(subscription.id().to_owned());
        }
    }
    ids
}

/// The PNRs of one channel are queued together, so that they can share a message. Gives the number of writes.
async fn reconcile_channel(
    notifier: &Arc<Notifier>,
    subscriptions: Vec<Subscription>,
    subscriber: Option<&Subscriber>,
    resend: &HashSet<String>,
    trigger: Trigger<'_>,
) -> Result<usize, StoreError> {
    let (mut pnrs, mut writes) = (Vec::new(), 0);
    for mut subscription in subscriptions {
        let removal = subscription.key.service.as_deref().zip(subscription.removed_with);
        let removal = removal.map(|(service, sequence)| Snapshot::removal(service, sequence));
        let Some(snapshot) = removal.or_else(|| Snapshot::of(&subscription.key, subscriber)) else { continue };
        let known = latest_digest(&subscription).to_owned();
        let is_resent = resend.contains(subscription.id());
        let lease = apply_decision(notifier, &mut subscription, &snapshot, is_resent, trigger);
        match notifier.store.save(&subscription, trigger.deadline()).await {
            Ok(was_written) => writes += usize::from(was_written),
            Err(error) => {
                enqueue(notifier, pnrs);
                return Err(error);
            }
        }
        // Between our read and this write the data may have returned to `known`, and its Notify have found no change.
        if known != latest_digest(&subscription) && !matches!(trigger, Trigger::Notify { .. }) {
            notifier.reconcile_soon(&subscription.subscriber);
        }
        pnrs.extend(lease.map(|lease| QueuedPnr::new(subscription, snapshot, &lease)));
    }
    enqueue(notifier, pnrs);
    Ok(writes)
}

fn latest_digest(subscription: &Subscription) -> &str {
    subscription.pending.as_ref().map_or(&subscription.delivered, |pending| &pending.digest)
}

/// Changes the subscription as `decide` says. Gives the lease, if this front end is to send the snapshot.
fn apply_decision(
    notifier: &Notifier,
    subscription: &mut Subscription,
    snapshot: &Snapshot,
    is_resent: bool,
    trigger: Trigger<'_>,
) -> Option<Lease> {
    let (owner, now, digest) = (&notifier.owner, clock::now_millis(), snapshot.digest());
    let due_by = if let Trigger::Sweep { due_by } = trigger { due_by.max(now) } else { now };
    let is_new = is_resent || subscription.pending.as_ref().is_none_or(|pending| pending.digest != digest);
    let is_sent_here = notifier.outbox.is_in_progress(subscription);
    let is_sent_elsewhere = subscription.is_leased_by_another(owner, now);
    // Left by a commit whose answer was lost, by a withdrawn PNR, or from before a restart.
    if subscription.is_leased_by(owner) && !is_sent_here {
        subscription.release(owner, now);
    }
    let source = if is_resent { Source::Reported { before: "" } } else { Source::Stored };
    match decide(subscription, snapshot, source, now) {
        Decision::Notify if is_sent_elsewhere || matches!(trigger, Trigger::Snr { .. }) => {
            if is_new {
                subscription.set_pending(digest, now, now);
            }
        }
        Decision::Notify
            if is_new || (!is_sent_here && subscription.is_due(due_by) && notifier.can_send_to(&subscription.host)) =>
        {
            let lease = notifier.set_pending_and_lease(subscription, snapshot, now)?;
            subscription.leases.retain(|other| other.excludes(owner, now));
            subscription.leases.push(lease.clone());
            return Some(lease);
        }
        // The PNR under way must not be stored as the latest data. Its sender then reconciles again.
        Decision::SetDelivered(_) if subscription.pending.is_some() && (is_sent_here || is_sent_elsewhere) => {
            if is_new && !snapshot.is_transient() {
                subscription.set_pending(digest, now, now);
            }
        }
        Decision::SetDelivered(digest) => subscription.set_delivered(digest),
        Decision::Notify | Decision::Nothing | Decision::End => {}
    }
    None
}
