//! What the parts of notification share.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::time::{Instant, timeout_at};
use tokio_util::task::TaskTracker;

use super::metrics::Metrics;
use super::outbox::Outbox;
use super::pnr::PnrSender;
use super::queued::LEASE_MILLIS;
use super::reconcile_queue::ReconcileQueue;
use super::recorder::Recorder;
use super::replayed::Replayed;
use super::ud_subscriptions::UdSubscriptions;
use crate::config::Reloadable;
use crate::diameter::Node;
use crate::repository::{Lease, Registration, Store, StoreError, Subscription};
use crate::sh::{Origin, Snapshot};
use crate::support::locks::{NamedGuard, NamedLocks};
use crate::trace::Tracer;

/// For directory work that no request waits for.
pub const BACKGROUND_TIME: Duration = Duration::from_secs(4);

pub(super) fn background_deadline() -> Instant {
    Instant::now() + BACKGROUND_TIME
}

pub struct Notifier {
    pub(super) store: Store,
    pub(super) settings: Arc<ArcSwap<Reloadable>>,
    /// This process, in its leases.
    pub(super) owner: String,
    /// They spare the directory races within this process, and keep its notifications in order.
    pub subscriber_locks: NamedLocks,
    pub outbox: Outbox,
    pub(super) reconcile_queue: ReconcileQueue,
    pub(super) replayed: Replayed,
    pub(super) recorder: Option<Recorder>,
    pub sender: PnrSender,
    pub ud: UdSubscriptions,
    pub metrics: Arc<Metrics>,
    pub tracer: Arc<Tracer>,
    /// Draining waits for these.
    pub tasks: TaskTracker,
}

impl Notifier {
    pub fn new(
        store: Store,
        node: Node,
        origin: Origin,
        registration: Registration,
        owner: String,
        settings: Arc<ArcSwap<Reloadable>>,
        recorder: Option<Recorder>,
    ) -> Self {
        let (metrics, tasks) = (Arc::new(Metrics::default()), TaskTracker::new());
        let tracer = Arc::new(Tracer::default());
        Self {
            sender: PnrSender::new(node, origin, settings.clone(), metrics.clone(), tracer.clone()),
            ud: UdSubscriptions {
                registration,
                store: store.clone(),
                settings: settings.clone(),
                tasks: tasks.clone(),
                tracer: tracer.clone(),
            },
            store,
            settings,
            owner,
            subscriber_locks: NamedLocks::default(),
            outbox: Outbox::default(),
            reconcile_queue: ReconcileQueue::default(),
            replayed: Replayed::default(),
            recorder,
            metrics,
            tracer,
            tasks,
        }
    }

    pub async fn lock(&self, subscriber: &str, deadline: Instant) -> Result<NamedGuard<'_>, StoreError> {
        Ok(timeout_at(deadline, self.subscriber_locks.lock(subscriber)).await?)
    }

    /// For PNRs that may be pending or leased, and are not queued.
    pub fn reconcile_soon(&self, subscriber: &str) {
        self.reconcile_queue.schedule(subscriber, 0);
    }

    /// Whether changes are still to be sent for this subscription.
    pub(super) fn is_live(&self, subscription: &Subscription, now: i64) -> bool {
        !subscription.has_expired(now) && !self.settings.load().has_withdrawn(subscription)
    }

    pub(super) fn can_send_to(&self, host: &str) -> bool {
        self.sender.has_route_to(host) && self.outbox.room(host) > 0
    }

    /// Sets `snapshot` as pending. If this front end can send it now, gives the lease to store with it. Sweeps then
    /// skip the subscription until that lease has run out.
    pub(super) fn set_pending_and_lease(
        &self,
        subscription: &mut Subscription,
        snapshot: &Snapshot,
        now: i64,
    ) -> Option<Lease> {
        let lease = self
            .can_send_to(&subscription.host)
            .then(|| Lease { owner: self.owner.clone(), until: now + LEASE_MILLIS });
        subscription.set_pending(snapshot.digest(), lease.as_ref().map_or(now, |lease| lease.until), now);
        lease
    }
}

/// The repository data that these subscriptions are for.
pub(super) fn services_of(subscriptions: &[Subscription]) -> Vec<String> {
    let services = subscriptions.iter().filter_map(|subscription| subscription.key.service.clone());
    services.collect::<BTreeSet<_>>().into_iter().collect()
}
