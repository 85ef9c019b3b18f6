//! The front end's memory of deliveries in progress. All of it is bounded, and all of it may be lost.

use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;
use std::time::Duration;

use tokio::sync::{Notify, Semaphore};
use tokio::time::Instant;

use super::{Channel, Notice, Outcome};
use crate::repository::Subscription;
use crate::support::locks::Unpoisoned;

/// For each server, so that a slow one takes nothing from the others.
const MAX_WORKERS: usize = 512;
const MAX_QUEUED_BYTES: usize = 8 << 20;
const MAX_QUEUED_CHANGES: usize = 256;
/// What a queued notice takes beside its view.
const NOTICE_BYTES: usize = 2048;
/// Workers that are reading and claiming a mark, which keeps a large backlog from crowding out requests.
const MAX_LOOKING: usize = 16;
/// This many failures in a row, and it is the server that is in trouble, not one notification.
const FAILURES_TO_PAUSE: u32 = 16;
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

pub struct Outbox {
    servers: Mutex<HashMap<String, Server>>,
    pub(super) looking: Semaphore,
    sweep_now: Notify,
}

#[derive(Default)]
struct Server {
    channels: HashMap<Channel, Work>,
    queued_bytes: usize,
    failures: u32,
    pause: Duration,
    paused_until: Option<Instant>,
    /// A link to it has just opened, so its marks need not wait for their time.
    returned: bool,
}

#[derive(Default)]
struct Work {
    /// One element a change.
    queue: VecDeque<Vec<Notice>>,
    look: bool,
}

pub(super) enum Step {
    Send(Vec<Notice>),
    /// Read the marks, and send what they call for.
    Look,
}

fn bytes(notices: &[Notice]) -> usize {
    notices.iter().map(|notice| notice.view.size() + NOTICE_BYTES).sum()
}

impl Default for Outbox {
    fn default() -> Self {
        Self { servers: Mutex::default(), looking: Semaphore::new(MAX_LOOKING), sweep_now: Notify::new() }
    }
}

impl Outbox {
    /// Queues a change, or with none asks for a look. True if the channel needs a new worker.
    pub(super) fn add(&self, channel: &Channel, notices: Option<Vec<Notice>>) -> bool {
        let mut servers = self.servers.locked();
        let server = servers.entry(channel.host.clone()).or_default();
        let is_new = !server.channels.contains_key(channel);
        let work = server.channels.entry(channel.clone()).or_default();
        match notices {
            Some(notices) if work.queue.len() < MAX_QUEUED_CHANGES && server.queued_bytes < MAX_QUEUED_BYTES => {
                server.queued_bytes += bytes(&notices);
                work.queue.push_back(notices);
            }
            _ => work.look = true,
        }
        is_new
    }

    /// With `None`, the worker has ended.
    pub(super) fn next(&self, channel: &Channel) -> Option<Step> {
        let mut servers = self.servers.locked();
        let server = servers.get_mut(&channel.host)?;
        let work = server.channels.get_mut(channel)?;
        if let Some(notices) = work.queue.pop_front() {
            server.queued_bytes -= bytes(&notices);
            return Some(Step::Send(notices));
        }
        if std::mem::take(&mut work.look) {
            return Some(Step::Look);
        }
        server.channels.remove(channel);
        None
    }

    pub fn has_worker(&self, subscription: &Subscription) -> bool {
        let channel = Channel::of(subscription);
        self.servers.locked().get(&channel.host).is_some_and(|server| server.channels.contains_key(&channel))
    }

    pub(super) fn is_queued(&self, subscription: &Subscription) -> bool {
        let (servers, channel) = (self.servers.locked(), Channel::of(subscription));
        let work = servers.get(&channel.host).and_then(|server| server.channels.get(&channel));
        work.is_some_and(|work| work.queue.iter().flatten().any(|notice| notice.subscription.dn() == subscription.dn()))
    }

    /// Drops what is queued for a subscription.
    pub fn forget(&self, subscription: &Subscription) {
        let (mut servers, channel) = (self.servers.locked(), Channel::of(subscription));
        let Some(server) = servers.get_mut(&channel.host) else { return };
        for notices in server.channels.get_mut(&channel).into_iter().flat_map(|work| &mut work.queue) {
            server.queued_bytes -= bytes(notices);
            notices.retain(|notice| notice.subscription.dn() != subscription.dn());
            server.queued_bytes += bytes(notices);
        }
    }

    /// How many more channels the server may have now. One that is in trouble is probed by one at a time.
    pub fn room(&self, host: &str) -> usize {
        self.servers.locked().get(host).map_or(MAX_WORKERS, |server| match server.paused_until {
            Some(until) if Instant::now() < until => 0,
            Some(_) => usize::from(server.channels.is_empty()),
            None => MAX_WORKERS.saturating_sub(server.channels.len()),
        })
    }

    pub(super) fn note(&self, host: &str, outcome: Outcome) {
        let mut servers = self.servers.locked();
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
        if let Some(server) = self.servers.locked().get_mut(host) {
            server.paused_until = server.paused_until.map(|_| Instant::now());
        }
    }

    /// A link has opened to `host`, or with `None` to a relay.
    pub fn route_opened(&self, host: Option<&str>) {
        let mut servers = self.servers.locked();
        match host {
            Some(host) => {
                let server = servers.entry(host.to_ascii_lowercase()).or_default();
                server.recover();
                server.returned = true;
            }
            None => servers.values_mut().for_each(Server::recover),
        }
        self.sweep_now.notify_one();
    }

    pub fn take_returned(&self, host: &str) -> bool {
        self.servers.locked().get_mut(host).is_some_and(|server| std::mem::take(&mut server.returned))
    }

    pub async fn sweep_wanted(&self) {
        self.sweep_now.notified().await;
    }

    pub fn channels(&self) -> usize {
        self.servers.locked().values().map(|server| server.channels.len()).sum()
    }
}

impl Server {
    fn recover(&mut self) {
        (self.failures, self.pause, self.paused_until) = Default::default();
    }
}
