//! From a link to a handler and back: checks, duplicate detection, queueing and the answer.

mod checks;
mod duplicates;
mod handler;
mod overload;
mod queue;

use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::time::Instant;

pub(super) use self::checks::check_command;
use self::checks::{check_application_avps, check_origin, check_route};
use self::duplicates::{Duplicates, Key, Lookup};
pub use self::handler::{Handler, Incoming};
use self::overload::{ReactingNode, Reporter};
use self::queue::{Load, RequestCost, RequestQueue};
use super::codec::{Application, Avp, AvpList, Failure, MAX_MESSAGE_LEN, Message, ResultCode, dictionary as base};
use super::link::{Frame, Link, PendingAnswer, Service};
use super::local::LocalNode;
use super::settings::Settings;

/// For all reads that are running or queued, and as much for writes.
const QUEUE_BYTES: usize = 64 << 20;
/// With this many bytes of answers unread by a peer, its queued requests are refused: each could add megabytes.
const REFUSING_BACKLOG: usize = 32 << 20;
/// Room in an answer for the AVPs of RFC 7683.
const REPORT_BYTES: usize = 128;

/// What is needed to answer a request after the handler has taken it.
#[derive(Debug)]
struct ReplyTo {
    pending: PendingAnswer,
    /// The header, and only the AVPs that an answer repeats.
    request: Message,
    /// Set if the request has OC-Supported-Features.
    reacting_node: Option<ReactingNode>,
}

impl ReplyTo {
    fn new(link: &Arc<Link>, sender: &Arc<str>, request: &Message) -> Self {
        let avps =
            request.avps.iter().filter(|avp| avp.is(&base::SESSION_ID) || avp.is(&base::PROXY_INFO)).cloned().collect();
        let supports_reports = request.avps.find(&base::OC_SUPPORTED_FEATURES).is_some();
        let reacting_node = supports_reports.then(|| (sender.clone(), request.application));
        Self { pending: link.expect_answer(), request: Message { avps, ..*request }, reacting_node }
    }
}

#[derive(Debug)]
struct Job {
    incoming: Incoming,
    reply: ReplyTo,
    /// Only writes have one.
    key: Option<Key>,
}

/// Shared by all applications.
#[derive(Debug)]
pub(super) struct Queues {
    reads: RequestQueue<Job>,
    writes: RequestQueue<Job>,
    pub reporter: Reporter,
}

impl Queues {
    pub fn new(settings: &Settings) -> Self {
        let queued = settings.max_queued_requests;
        let queue =
            |running| RequestQueue::new(Load { running, queued, bytes: QUEUE_BYTES }, settings.peer_share_percent);
        let reporter = Reporter::new(Instant::now());
        Self { reads: queue(settings.max_concurrent_reads), writes: queue(settings.max_concurrent_writes), reporter }
    }

    pub fn in_flight(&self) -> usize {
        self.reads.in_flight() + self.writes.in_flight()
    }

    pub fn queued(&self) -> usize {
        self.reads.load.queued + self.writes.load.queued
    }

    /// From 0 to 1, by the fuller of reads and writes.
    pub fn utilization(&self) -> f64 {
        self.reads.utilization().max(self.writes.utilization())
    }

    fn of(&mut self, is_write: bool) -> &mut RequestQueue<Job> {
        if is_write { &mut self.writes } else { &mut self.reads }
    }
}

pub(super) struct Server {
    /// There is at least one.
    handlers: Vec<Arc<dyn Handler>>,
    local: Arc<LocalNode>,
    settings: Settings,
    queues: Arc<Mutex<Queues>>,
    duplicates: Mutex<Duplicates<ReplyTo>>,
}

impl Service for Arc<Server> {
    fn serve(&self, link: &Arc<Link>, Frame { message, defect }: Frame, received: Instant) {
        let handler = self.handler(&message);
        let defect = defect.map(|defect| defect.zero_filled(&[base::ALL, handler.application().dictionary]));
        let sender = match self.check(link, &message, defect) {
            Ok(sender) => sender,
            Err(failure) => {
                tracing::debug!(peer = %link.host, command = message.command, reason = ?failure.reason, "request refused");
                return self.answer(None, &ReplyTo::new(link, &link.host, &message), self.refusal(&message, &failure));
            }
        };
        let key = (!handler.is_idempotent(&message)).then(|| Key::of(&message));
        let Some(reply) = self.unless_duplicate(key, ReplyTo::new(link, &sender, &message)) else { return };
        let bytes = size_of::<Job>() + message.encoded_len() + message.avps.capacity() * size_of::<Avp>();
        let priority = handler.priority(&message, self.settings.default_priority);
        let cost = RequestCost { peer: sender, priority, bytes };
        let (peer, via_relay) = (link.host.clone(), link.is_relay());
        let incoming = Incoming { message, peer, via_relay, received, slot_released: Arc::default() };
        self.enqueue(cost, Job { incoming, reply, key });
    }

    fn opened(&self, link: &Link) {
        for handler in self.handlers.iter().filter(|handler| link.has_application(handler.application().id)) {
            handler.clone().peer_opened(&link.host, link.is_relay());
        }
    }
}

impl Server {
    pub fn new(
        handlers: Vec<Arc<dyn Handler>>,
        local: Arc<LocalNode>,
        settings: Settings,
        queues: Arc<Mutex<Queues>>,
    ) -> Self {
        Self { handlers, local, settings, queues, duplicates: Mutex::new(Duplicates::new()) }
    }

    pub fn applications(&self) -> Vec<Application> {
        self.handlers.iter().map(|handler| handler.application()).collect()
    }

    /// Refuses requests that were queued too long, updates overload reports and expires cached answers. Never returns.
    pub async fn run_timers(self: Arc<Self>) {
        let max_wait = self.settings.max_queue_wait;
        // The longest wait depends on the priority: from half of `max_wait` at 15 to twice it at 0.
        let longest_wait = |priority: u8| max_wait * (20 - u32::from(priority.min(15))) / 10;
        loop {
            tokio::time::sleep((max_wait / 10).min(Duration::from_millis(100))).await;
            let (now, mut refused) = (Instant::now(), Vec::new());
            let overdue = |cost: &RequestCost, job: &Job| now >= job.incoming.received + longest_wait(cost.priority);
            let mut queues = self.queues.lock();
            queues.reads.expire(overdue, &mut refused);
            queues.writes.expire(overdue, &mut refused);
            refused.iter().for_each(|job| queues.reporter.count_refusal(job.reply.reacting_node.as_ref()));
            queues.reporter.tick(now);
            drop(queues);
            refused.into_iter().for_each(|job| self.refuse_as_busy(job));
            self.duplicates.lock().trim(now);
        }
    }

    /// The handler of the request's application. If there is none, the first, which only hears of the refusal.
    fn handler(&self, request: &Message) -> &Arc<dyn Handler> {
        let own = self.handlers.iter().find(|handler| handler.application().id == request.application);
        own.unwrap_or(&self.handlers[0])
    }

    /// Returns the host whose load the request counts as.
    fn check(&self, link: &Link, request: &Message, defect: Option<Failure>) -> Result<Arc<str>, Failure> {
        check_command(&link.applications, request, defect)?;
        let sender = check_origin(link, request)?;
        check_route(&self.settings, request)?;
        check_application_avps(request)?;
        Ok(sender)
    }

    fn enqueue(self: &Arc<Self>, cost: RequestCost, job: Job) {
        let (is_write, mut refused) = (job.key.is_some(), Vec::new());
        let mut queues = self.queues.lock();
        job.reply.reacting_node.iter().for_each(|node| queues.reporter.count_request(node));
        let queue = queues.of(is_write);
        // An eviction can free the bytes that a queued request was waiting for.
        let started = queue.offer(cost, job, &mut refused).or_else(|| queue.start_next());
        refused.iter().for_each(|job| queues.reporter.count_refusal(job.reply.reacting_node.as_ref()));
        drop(queues);
        if let Some(first) = started {
            // Spawned tasks start in any order. A write runs here until it first waits, so that writes keep theirs.
            let mut worker = Box::pin(self.clone().run_worker(first));
            if !is_write || (&mut worker).now_or_never().is_none() {
                tokio::spawn(worker);
            }
        }
        refused.into_iter().for_each(|job| self.refuse_as_busy(job));
    }

    /// Runs a request, and then queued ones for as long as it gets their slot.
    async fn run_worker(self: Arc<Self>, first: (RequestCost, Job)) {
        let mut next = Some(first);
        while let Some((cost, job)) = next {
            let (is_write, slot_released) = (job.key.is_some(), job.incoming.slot_released.clone());
            let (mut running, mut suspended) = (pin!(self.run(job)), false);
            tokio::select! {
                biased;
                () = &mut running => {}
                () = slot_released.notified() => {
                    suspended = self.suspend(is_write, &cost);
                    running.await;
                }
            }
            next = self.queues.lock().of(is_write).finish(&cost, suspended);
            tokio::task::coop::consume_budget().await;
        }
    }

    /// Gives the slot of a running request to a queued one. Returns false if the request has to keep it.
    fn suspend(self: &Arc<Self>, is_write: bool, cost: &RequestCost) -> bool {
        let mut queues = self.queues.lock();
        let suspended = queues.of(is_write).suspend(cost);
        if let Some(next) = queues.of(is_write).start_next() {
            tokio::spawn(self.clone().run_worker(next));
        }
        suspended
    }

    async fn run(&self, job: Job) {
        if job.reply.pending.link.backlog() > REFUSING_BACKLOG {
            return self.refuse_as_busy(job);
        }
        let Job { incoming, reply, key } = job;
        let handling = async { self.handler(&reply.request).clone().handle(incoming).await };
        let failed = |reason: &str| {
            tracing::error!(peer = %reply.pending.link.host, command = reply.request.command, "{reason}");
            self.refusal(&reply.request, &Failure::new(ResultCode::UNABLE_TO_COMPLY, reason))
        };
        let answer = match AssertUnwindSafe(handling).catch_unwind().await {
            Ok(answer) if answer.encoded_len() + REPORT_BYTES <= MAX_MESSAGE_LEN => answer,
            Ok(_) => failed("the answer is too long for a Diameter message"),
            Err(_) => failed("an internal error ended the request"),
        };
        self.answer(key, &reply, answer);
    }

    fn refuse_as_busy(&self, job: Job) {
        self.answer(job.key, &job.reply, self.too_busy(&job.incoming.message));
    }

    /// Also answers the duplicates that were waiting.
    fn answer(&self, key: Option<Key>, reply: &ReplyTo, mut answer: Message) {
        if let Some(key) = key {
            let waiting = self.duplicates.lock().record_answer(key, &answer, Instant::now());
            waiting.iter().for_each(|duplicate| self.answer_duplicate(duplicate, answer.clone()));
        }
        if let Some(node) = &reply.reacting_node {
            answer.avps.extend(self.queues.lock().reporter.avps(node));
        }
        reply.pending.link.send(&answer);
    }

    fn unless_duplicate(&self, key: Option<Key>, reply: ReplyTo) -> Option<ReplyTo> {
        let Some(key) = key else { return Some(reply) };
        let found = self.duplicates.lock().check(key, reply);
        match found {
            Lookup::First(reply) => return Some(reply),
            Lookup::Waiting => {}
            Lookup::Answered(reply, frame) if reply.pending.link.backlog() <= REFUSING_BACKLOG => {
                self.answer_duplicate(&reply, Message::decode(frame).unwrap_or_else(|malformed| malformed.readable));
            }
            Lookup::Answered(reply, _) | Lookup::TooOften(reply) => {
                self.answer(None, &reply, self.too_busy(&reply.request))
            }
        }
        None
    }

    /// RFC 6733 §3: a duplicate gets the same answer, with its own Hop-by-Hop Identifier and Proxy-Info.
    fn answer_duplicate(&self, duplicate: &ReplyTo, mut answer: Message) {
        answer.hop_by_hop = duplicate.request.hop_by_hop;
        answer.avps.retain(|avp| !avp.is(&base::PROXY_INFO));
        answer.avps.extend(duplicate.request.avps.all(&base::PROXY_INFO).cloned());
        self.answer(None, duplicate, answer);
    }

    fn too_busy(&self, request: &Message) -> Message {
        self.refusal(request, &Failure::new(ResultCode::TOO_BUSY, "overloaded"))
    }

    fn refusal(&self, request: &Message, failure: &Failure) -> Message {
        let handler = self.handler(request);
        handler.refused(request, failure.result);
        let mut answer = self.local.refusal(request, failure);
        if request.application == handler.application().id && !failure.result.is_protocol_error() {
            let after_session = usize::from(answer.avps[0].is(&base::SESSION_ID));
            answer.avps.splice(after_session..after_session, handler.refusal_avps(request));
        }
        answer
    }
}
