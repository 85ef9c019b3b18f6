//! The way of a request from a link to the handler: checks, duplicates, budgets, and the answer.

mod checks;
mod duplicates;
mod lane;
mod overload;

use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::Instant;

pub(super) use self::checks::check_command;
use self::checks::{check_application_avps, check_origin, check_route};
use self::duplicates::{Duplicates, Key, Seen};
pub(super) use self::lane::Load;
use self::lane::{Claim, Lane};
use self::overload::Reporter;
use super::avp::{Avp, AvpDef, AvpList};
use super::dictionary as base;
use super::link::{Debt, Frame, Link, Service};
use super::local::Local;
use super::message::{MAX_MESSAGE_LEN, Message};
use super::result::{Failure, ResultCode};
use super::settings::Settings;
use crate::support::locks::Unpoisoned;

/// For the requests that a lane holds, running or waiting.
const LANE_BYTES: usize = 64 << 20;
/// With this many bytes of answers unread by a peer, its waiting requests are refused: each could add megabytes.
const REFUSING_BACKLOG: usize = 32 << 20;
/// Room in an answer for the AVPs of RFC 7683.
const REPORT_BYTES: usize = 128;

/// A request that has passed the checks of the base protocol.
#[derive(Debug)]
pub struct Incoming {
    pub message: Message,
    /// The host at the other end of the link, in lower case.
    pub peer: Arc<str>,
    pub via_relay: bool,
    pub received: Instant,
}

/// The application of a node. Only `handle` may wait.
pub trait Handler: Send + Sync + 'static {
    /// The application's own AVPs.
    const DICTIONARY: &[AvpDef];

    /// The answer is complete but for the AVPs of RFC 7683. A panic is answered with DIAMETER_UNABLE_TO_COMPLY.
    fn handle(self: Arc<Self>, request: Incoming) -> impl Future<Output = Message> + Send;

    /// From 0, the highest, to 15.
    fn priority(&self, request: &Message) -> u8;

    /// Idempotent requests count as reads. The others count as writes, and their duplicates are caught.
    fn is_idempotent(&self, request: &Message) -> bool;

    /// What the application's grammar adds to the node's own refusals, unless they are protocol errors.
    fn refusal_avps(&self) -> Vec<Avp>;

    /// The node has answered by itself. `request` may hold only some of its AVPs.
    fn refused(&self, request: &Message, result: ResultCode);

    /// A link can carry requests: it is new, or no longer suspect.
    fn peer_opened(self: Arc<Self>, host: &str, relay: bool);
}

/// What it takes to answer a request once the handler has it.
#[derive(Debug)]
struct Reply {
    debt: Debt,
    /// The header, and the AVPs that an answer depends on.
    stub: Message,
}

impl Reply {
    fn new(link: &Arc<Link>, request: &Message) -> Self {
        let needed = |avp: &&Avp| {
            [base::SESSION_ID, base::PROXY_INFO, base::OC_SUPPORTED_FEATURES].iter().any(|def| avp.is(def))
        };
        Self {
            debt: link.owe_answer(),
            stub: Message { avps: request.avps.iter().filter(needed).cloned().collect(), ..*request },
        }
    }
}

#[derive(Debug)]
struct Job {
    request: Incoming,
    reply: Reply,
    /// Writes have one.
    key: Option<Key>,
}

#[derive(Debug)]
pub(super) struct Budgets {
    reads: Lane<Job>,
    writes: Lane<Job>,
    reporter: Reporter,
}

impl Budgets {
    pub fn new(settings: &Settings, local: &Local) -> Self {
        let queued = settings.max_queued_requests;
        let lane = |running| Lane::new(Load { running, queued, bytes: LANE_BYTES }, settings.peer_share_percent);
        let reporter = Reporter::new(local.started, Instant::now());
        Self { reads: lane(settings.max_concurrent_reads), writes: lane(settings.max_concurrent_writes), reporter }
    }

    pub fn load(&self) -> Load {
        let (reads, writes) = (self.reads.load(), self.writes.load());
        Load {
            running: reads.running + writes.running,
            queued: reads.queued + writes.queued,
            bytes: reads.bytes + writes.bytes,
        }
    }

    pub fn reduction_percent(&self) -> u32 {
        self.reporter.percent()
    }

    fn lane(&mut self, write: bool) -> &mut Lane<Job> {
        if write { &mut self.writes } else { &mut self.reads }
    }
}

pub(super) struct Server<H> {
    handler: Arc<H>,
    local: Arc<Local>,
    aliases: Vec<String>,
    max_wait: Duration,
    budgets: Arc<Mutex<Budgets>>,
    duplicates: Mutex<Duplicates<Reply>>,
    too_busy: Failure,
}

impl<H: Handler> Service for Arc<Server<H>> {
    fn serve(&self, link: &Arc<Link>, Frame { message, defect }: Frame, received: Instant) {
        let defect = defect.map(|defect| defect.zero_filled(&[base::ALL, H::DICTIONARY]));
        let checked = check_command(&self.local.application, &message, defect)
            .and_then(|()| check_origin(link, &message))
            .and_then(|()| check_route(&self.local, &self.aliases, &message))
            .and_then(|()| check_application_avps(&message));
        if let Err(failure) = checked {
            tracing::debug!(peer = %link.host, command = message.command, reason = ?failure.reason, "request refused");
            return self.send(link, &message, self.refusal(&message, &failure));
        }
        let key = (!self.handler.is_idempotent(&message)).then(|| Key::of(&message));
        let Some(reply) = self.unless_duplicate(key, Reply::new(link, &message)) else { return };
        let bytes = size_of::<Job>() + message.encoded_len() + message.avps.capacity() * size_of::<Avp>();
        let claim = Claim { peer: link.host.clone(), priority: self.handler.priority(&message), bytes };
        let request = Incoming { message, peer: link.host.clone(), via_relay: link.is_relay(), received };

        let mut refused = Vec::new();
        let mut budgets = self.budgets.locked();
        let lane = budgets.lane(key.is_some());
        // An eviction can free bytes for a request that waited only for those.
        let started = lane.offer(claim, Job { request, reply, key }, &mut refused).or_else(|| lane.start_next());
        budgets.reporter.count(1, refused.len());
        drop(budgets);
        if let Some(first) = started {
            self.start(first);
        }
        refused.into_iter().for_each(|job| self.shed(job));
    }

    fn opened(&self, link: &Link) {
        self.handler.clone().peer_opened(&link.host, link.is_relay());
    }
}

impl<H: Handler> Server<H> {
    pub fn new(handler: Arc<H>, local: Arc<Local>, settings: &Settings, budgets: Arc<Mutex<Budgets>>) -> Arc<Self> {
        Arc::new(Self {
            handler,
            local,
            aliases: settings.aliases.clone(),
            max_wait: settings.max_queue_wait,
            budgets,
            duplicates: Mutex::new(Duplicates::new()),
            too_busy: Failure::new(ResultCode::TOO_BUSY, "overloaded"),
        })
    }

    /// Refuses what has waited too long, and ages reports and kept answers. It never returns.
    pub async fn keep_time(self: Arc<Self>) {
        loop {
            tokio::time::sleep((self.max_wait / 10).min(Duration::from_millis(100))).await;
            let (now, mut refused) = (Instant::now(), Vec::new());
            let mut budgets = self.budgets.locked();
            for write in [false, true] {
                let overdue =
                    |claim: &Claim, job: &Job| now >= job.request.received + self.longest_wait(claim.priority);
                budgets.lane(write).expire(overdue, &mut refused);
            }
            budgets.reporter.count(0, refused.len());
            budgets.reporter.tick(now);
            drop(budgets);
            refused.into_iter().for_each(|job| self.shed(job));
            self.duplicates.locked().trim(now);
        }
    }

    /// When nothing moves, waits end in the order of priority too: from half of `max_wait` at 15 to twice it at 0.
    fn longest_wait(&self, priority: u8) -> Duration {
        self.max_wait * (20 - u32::from(priority.min(15))) / 10
    }

    /// A write runs here until it first waits, so that the handler meets writes in their order. Tasks start in any.
    fn start(self: &Arc<Self>, first: (Claim, Job)) {
        let is_write = first.1.key.is_some();
        let mut work = Box::pin(self.clone().work(first));
        if !is_write || (&mut work).now_or_never().is_none() {
            tokio::spawn(work);
        }
    }

    /// Holds one place in a lane for as long as requests wait for it.
    async fn work(self: Arc<Self>, first: (Claim, Job)) {
        let mut next = Some(first);
        while let Some((claim, job)) = next {
            let write = job.key.is_some();
            self.run(job).await;
            next = self.budgets.locked().lane(write).finish(&claim);
            tokio::task::coop::consume_budget().await;
        }
    }

    async fn run(&self, job: Job) {
        if job.reply.debt.link.backlog() > REFUSING_BACKLOG {
            return self.shed(job);
        }
        let Job { request, reply, key } = job;
        // Pinned first, since each wrapper would copy a future of several kilobytes.
        let handling = std::pin::pin!(async { self.handler.clone().handle(request).await });
        let failed = |reason: &str| {
            tracing::error!(peer = %reply.debt.link.host, command = reply.stub.command, "{reason}");
            self.refusal(&reply.stub, &Failure::new(ResultCode::UNABLE_TO_COMPLY, reason))
        };
        let answer = match AssertUnwindSafe(handling).catch_unwind().await {
            Ok(answer) if answer.encoded_len() + REPORT_BYTES <= MAX_MESSAGE_LEN => answer,
            Ok(_) => failed("the answer is too long for a Diameter message"),
            Err(_) => failed("an internal error ended the request"),
        };
        self.conclude(key, &reply, answer);
    }

    fn shed(&self, job: Job) {
        self.conclude(job.key, &job.reply, self.refusal(&job.request.message, &self.too_busy));
    }

    fn conclude(&self, key: Option<Key>, reply: &Reply, answer: Message) {
        if let Some(key) = key {
            let waiting = self.duplicates.locked().settle(key, &answer, Instant::now());
            waiting.iter().for_each(|duplicate| self.repeat(duplicate, answer.clone()));
        }
        self.send(&reply.debt.link, &reply.stub, answer);
    }

    fn unless_duplicate(&self, key: Option<Key>, reply: Reply) -> Option<Reply> {
        let Some(key) = key else { return Some(reply) };
        let seen = self.duplicates.locked().check(key, reply);
        match seen {
            Seen::First(reply) => return Some(reply),
            Seen::Waiting => {}
            Seen::Answered(reply, frame) if reply.debt.link.backlog() <= REFUSING_BACKLOG => {
                self.repeat(&reply, Message::decode(frame).unwrap_or_else(|malformed| malformed.readable));
            }
            Seen::Answered(reply, _) | Seen::TooOften(reply) => {
                self.repeat(&reply, self.refusal(&reply.stub, &self.too_busy))
            }
        }
        None
    }

    /// RFC 6733 §3: a duplicate gets the same answer, but for what belongs to the path that it took.
    fn repeat(&self, duplicate: &Reply, mut answer: Message) {
        answer.hop_by_hop = duplicate.stub.hop_by_hop;
        answer.avps.retain(|avp| !avp.is(&base::PROXY_INFO));
        answer.avps.extend(duplicate.stub.avps.all(&base::PROXY_INFO).cloned());
        self.send(&duplicate.debt.link, &duplicate.stub, answer);
    }

    fn refusal(&self, request: &Message, failure: &Failure) -> Message {
        self.handler.refused(request, failure.result);
        let ours = request.application == self.local.application.id && !failure.result.is_protocol_error();
        let grammar = if ours { self.handler.refusal_avps() } else { Vec::new() };
        let mut answer = self.local.refusal(request, failure);
        let missing: Vec<_> = grammar.into_iter().filter(|avp| !answer.avps.contains(avp)).collect();
        let after_session = usize::from(answer.avps[0].is(&base::SESSION_ID));
        answer.avps.splice(after_session..after_session, missing);
        answer
    }

    fn send(&self, link: &Link, request: &Message, mut answer: Message) {
        if request.avps.find(&base::OC_SUPPORTED_FEATURES).is_some() {
            answer.avps.extend(self.budgets.locked().reporter.avps());
        }
        link.send(&answer);
    }
}
