//! The PNRs that this front end is sending. All of it is bounded, and all of it may be lost: the queue only spares a
//! read and keeps changes apart, and what is pending in the directory still leads to the final value.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::queued::{Channel, Outcome, QueuedPnr};
use crate::repository::Subscription;

/// For each server, so that a slow one takes nothing from the others.
const MAX_CHANNELS: usize = 512;
const MAX_QUEUED_BYTES: usize = 8 << 20;
const MAX_QUEUED_CHANGES: usize = 256;
/// What a queued PNR takes beside its data.
const OVERHEAD_BYTES: usize = 2048;
/// After this many failures in a row, the fault is taken to be the server's and not one notification's.
const FAILURES_TO_PAUSE: u32 = 16;
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

#[derive(Default)]
pub struct Outbox {
    servers: Mutex<HashMap<String, Server>>,
    /// By subscriber: the id and `subscribed_by` of each subscription that has had its last PNR.
    endings: Mutex<HashMap<String, HashMap<String, String>>>,
    route_opened: Notify,
}

#[derive(Default)]
struct Server {
    channels: HashMap<Channel, Work>,
    queued_bytes: usize,
    failures: u32,
    pause: Duration,
    paused_until: Option<Instant>,
    /// A link to it has just opened, so its pending PNRs need not wait until they are due.
    reconnected: bool,
}

#[derive(Default)]
struct Work {
    /// One element a change.
    queue: VecDeque<Vec<QueuedPnr>>,
    /// The ids of the subscriptions whose PNRs are under way.
    sending: HashSet<String>,
    /// Something was left out, so the subscriber is reconciled once the queue is empty.
    is_incomplete: bool,
    queued: Arc<Notify>,
}

impl Work {
    fn has_queued(&self, id: &str) -> bool {
        self.queue.iter().flatten().any(|pnr| pnr.subscription.id() == id)
    }
}

/// With any but `Send`, the channel is closed.
pub(super) enum Next {
    Send(Vec<QueuedPnr>),
    Reconcile,
    Stop,
}

fn bytes(pnrs: &[QueuedPnr]) -> usize {
    pnrs.iter().map(|pnr| pnr.snapshot.size() + OVERHEAD_BYTES).sum()
}

impl Outbox {
    /// Queues a change. True if the channel is new, and needs a task.
    pub(super) fn add(&self, channel: &Channel, pnrs: Vec<QueuedPnr>) -> bool {
        let mut servers = self.servers.lock();
        let server = servers.entry(channel.host.clone()).or_default();
        let is_new = !server.channels.contains_key(channel);
        let work = server.channels.entry(channel.clone()).or_default();
        if work.queue.len() < MAX_QUEUED_CHANGES && server.queued_bytes < MAX_QUEUED_BYTES {
            server.queued_bytes += bytes(&pnrs);
            work.queue.push_back(pnrs);
            work.queued.notify_one();
        } else {
            work.is_incomplete = true;
        }
        is_new
    }

    pub(super) fn next(&self, channel: &Channel) -> Next {
        let mut servers = self.servers.lock();
        let server = servers.entry(channel.host.clone()).or_default();
        if let Some(work) = server.channels.get_mut(channel)
            && let Some(pnrs) = work.queue.pop_front()
        {
            server.queued_bytes -= bytes(&pnrs);
            work.sending = pnrs.iter().map(|pnr| pnr.subscription.id().to_owned()).collect();
            return Next::Send(pnrs);
        }
        if server.channels.remove(channel).is_some_and(|work| work.is_incomplete) {
            Next::Reconcile
        } else {
            Next::Stop
        }
    }

    fn with_work<T>(&self, channel: &Channel, action: impl FnOnce(&mut Work, &mut usize) -> T) -> Option<T> {
        let mut servers = self.servers.lock();
        let server = servers.get_mut(&channel.host)?;
        Some(action(server.channels.get_mut(channel)?, &mut server.queued_bytes))
    }

    pub(super) async fn until_queued(&self, channel: &Channel) {
        while let Some(Some(queued)) =
            self.with_work(channel, |work, _| work.queue.is_empty().then(|| work.queued.clone()))
        {
            queued.notified().await;
        }
    }

    pub(super) fn reconcile_later(&self, channel: &Channel) {
        self.with_work(channel, |work, _| work.is_incomplete = true);
    }

    pub(super) fn is_queued(&self, subscription: &Subscription) -> bool {
        self.with_work(&Channel::of(subscription), |work, _| work.has_queued(subscription.id())) == Some(true)
    }

    /// Queued or under way.
    pub(super) fn is_in_progress(&self, subscription: &Subscription) -> bool {
        let id = subscription.id();
        self.with_work(&Channel::of(subscription), |work, _| work.sending.contains(id) || work.has_queued(id))
            == Some(true)
    }

    /// Drops what is queued for a subscription. The reconciliation that follows gives up its lease.
    pub fn withdraw(&self, subscription: &Subscription) {
        self.with_work(&Channel::of(subscription), |work, queued_bytes| {
            work.is_incomplete |= work.has_queued(subscription.id());
            for pnrs in &mut work.queue {
                *queued_bytes -= bytes(pnrs);
                pnrs.retain(|pnr| pnr.subscription.id() != subscription.id());
                *queued_bytes += bytes(pnrs);
            }
        });
    }

    pub(super) fn add_endings(&self, subscriber: &str, subscriptions: &[&Subscription]) {
        let endings = subscriptions.iter().map(|each| (each.id().to_owned(), each.subscribed_by.clone()));
        self.endings.lock().entry(subscriber.to_owned()).or_default().extend(endings);
    }

    pub(super) fn take_endings(&self, subscriber: &str) -> HashMap<String, String> {
        self.endings.lock().remove(subscriber).unwrap_or_default()
    }

    /// How many more channels the server may have now. One that keeps failing is tried with one at a time.
    pub fn room(&self, host: &str) -> usize {
        self.servers.lock().get(host).map_or(MAX_CHANNELS, |server| match server.paused_until {
            Some(until) if Instant::now() < until => 0,
            Some(_) => usize::from(server.channels.is_empty()),
            None => MAX_CHANNELS.saturating_sub(server.channels.len()),
        })
    }

    pub(super) fn count_outcome(&self, host: &str, outcome: Outcome) {
        let mut servers = self.servers.lock();
        let (server, now) = (servers.entry(host.to_owned()).or_default(), Instant::now());
        match outcome {
            Outcome::Refused | Outcome::Unanswered => server.failures = server.failures.saturating_add(1),
            Outcome::Unreachable => server.failures = FAILURES_TO_PAUSE,
            Outcome::Delivered | Outcome::Dropped | Outcome::Unsubscribed => server.recover(),
        }
        if server.failures >= FAILURES_TO_PAUSE && server.paused_until.is_none_or(|until| until <= now) {
            server.pause = (server.pause * 2).clamp(Duration::from_millis(250), LONGEST_PAUSE);
            server.paused_until = Some(now + server.pause);
        }
    }

    /// A request came from behind a relay, so the server is there.
    pub fn heard_from(&self, host: &str) {
        if let Some(server) = self.servers.lock().get_mut(host) {
            server.paused_until = server.paused_until.map(|_| Instant::now());
        }
    }

    /// A link has opened to `host`, or with `None` to a relay.
    pub fn route_opened(&self, host: Option<&str>) {
        let mut servers = self.servers.lock();
        match host {
            Some(host) => {
                let server = servers.entry(host.to_ascii_lowercase()).or_default();
                server.recover();
                server.reconnected = true;
            }
            None => servers.values_mut().for_each(Server::recover),
        }
        self.route_opened.notify_one();
    }

    pub fn take_reconnected(&self, host: &str) -> bool {
        self.servers.lock().get_mut(host).is_some_and(|server| std::mem::take(&mut server.reconnected))
    }

    pub async fn route_has_opened(&self) {
        self.route_opened.notified().await;
    }

    pub fn channels(&self) -> usize {
        self.servers.lock().values().map(|server| server.channels.len()).sum()
    }
}

impl Server {
    fn recover(&mut self) {
        (self.failures, self.pause, self.paused_until) = Default::default();
    }
}
