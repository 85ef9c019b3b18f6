//! One open connection: a task that drives it, and the handle through which all other tasks use it.

mod driver;
mod reader;
mod writer;

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout_at};

pub(super) use self::driver::{Driver, Limits, LinkEnd, Service, hang_up};
pub(super) use self::reader::{Frame, ReadError, Reader};
use super::message::{MAX_MESSAGE_LEN, Message};
use super::peer::{Cause, Health, Work};
use super::result::Failure;
use crate::support::locks::Unpoisoned;

const CHUNK: usize = 256 << 10;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    #[error("no open link leads to the host")]
    NoRoute,
    #[error("the link was lost before the answer came")]
    LinkLost,
    #[error("no answer came in time")]
    TimedOut,
    #[error("the request has {0} bytes, and a Diameter message holds at most {MAX_MESSAGE_LEN}")]
    TooLarge(usize),
    #[error("the answer is malformed: {}", .0.reason)]
    MalformedAnswer(Failure),
}

#[derive(Debug)]
pub(super) struct Link {
    /// In lower case.
    pub host: Arc<str>,
    relay: AtomicBool,
    answers_owed: AtomicUsize,
    mailbox: Mutex<Mailbox>,
    wake: Notify,
}

#[derive(Debug)]
struct Mailbox {
    health: Health,
    stop: Option<Cause>,
    /// Messages that go out whatever happens, already encoded.
    output: Vec<u8>,
    /// What came before `output`. One growing buffer would take up to three times a backlog's size.
    earlier: VecDeque<Vec<u8>>,
    backlog: usize,
    /// Requests wait apart, by Hop-by-Hop Identifier, because their senders may still give up.
    unsent: VecDeque<u32>,
    pending: HashMap<u32, Pending>,
}

#[derive(Debug)]
struct Pending {
    frame: Bytes,
    deadline: Instant,
    answer: oneshot::Sender<Result<Message, SendError>>,
}

impl Mailbox {
    fn wanted(&self, hop_by_hop: u32, now: Instant) -> Option<&Pending> {
        self.pending.get(&hop_by_hop).filter(|pending| now < pending.deadline)
    }
}

impl Link {
    pub fn new(host: Arc<str>, health: Health) -> Arc<Self> {
        let mailbox = Mailbox {
            health,
            stop: None,
            output: Vec::new(),
            earlier: VecDeque::new(),
            backlog: 0,
            unsent: VecDeque::new(),
            pending: HashMap::new(),
        };
        let (relay, answers_owed) = Default::default();
        Arc::new(Self { host, relay, answers_owed, mailbox: Mutex::new(mailbox), wake: Notify::new() })
    }

    pub fn is_relay(&self) -> bool {
        self.relay.load(Ordering::Relaxed)
    }

    pub fn set_relay(&self, relay: bool) {
        self.relay.store(relay, Ordering::Relaxed);
    }

    pub fn health(&self) -> Health {
        self.mailbox.locked().health
    }

    /// Bytes that wait behind those being written.
    pub fn backlog(&self) -> usize {
        self.mailbox.locked().backlog
    }

    pub fn send(&self, message: &Message) {
        let length = message.encoded_len();
        if length > MAX_MESSAGE_LEN {
            return tracing::error!(peer = %self.host, length, "a message too long for Diameter was dropped");
        }
        let mut mailbox = self.mailbox.locked();
        if !mailbox.output.is_empty() && mailbox.output.len() + length > CHUNK {
            let full = std::mem::replace(&mut mailbox.output, Vec::with_capacity(CHUNK));
            mailbox.earlier.push_back(full);
        }
        mailbox.backlog += length;
        mailbox.output.reserve(length);
        message.encode_into(&mut mailbox.output);
        drop(mailbox);
        self.wake.notify_one();
    }

    /// Sends a request and waits for its answer. Past the deadline, or once dropped, it writes no more of it.
    pub async fn exchange(&self, request: &Message, deadline: Instant) -> Result<Message, SendError> {
        let length = request.encoded_len();
        if length > MAX_MESSAGE_LEN {
            return Err(SendError::TooLarge(length));
        }
        let (answer, answered) = oneshot::channel();
        let _ticket = self.enqueue(request.hop_by_hop, Pending { frame: request.encode(), deadline, answer })?;
        let outcome = timeout_at(deadline, answered).await.map_err(|_| SendError::TimedOut)?;
        outcome.unwrap_or(Err(SendError::LinkLost))
    }

    /// Starts an orderly disconnect.
    pub fn stop(&self, cause: Cause) {
        let mut mailbox = self.mailbox.locked();
        mailbox.stop = Some(cause);
        mailbox.health = mailbox.health.max(Health::Closing);
        self.wake.notify_one();
    }

    /// Keeps the link through a disconnect for as long as the result lives.
    pub fn owe_answer(self: &Arc<Self>) -> Debt {
        self.answers_owed.fetch_add(1, Ordering::Relaxed);
        Debt { link: self.clone() }
    }

    fn enqueue(&self, hop_by_hop: u32, pending: Pending) -> Result<Ticket<'_>, SendError> {
        let mut mailbox = self.mailbox.locked();
        if mailbox.health != Health::Open {
            return Err(SendError::LinkLost);
        }
        mailbox.pending.insert(hop_by_hop, pending);
        mailbox.unsent.push_back(hop_by_hop);
        drop(mailbox);
        self.wake.notify_one();
        Ok(Ticket { link: self, hop_by_hop })
    }

    /// RFC 6733 §3: an answer with an unknown Hop-by-Hop Identifier is discarded.
    fn deliver(&self, answer: Message, defect: Option<Failure>) {
        let pending = self.mailbox.locked().pending.remove(&answer.hop_by_hop);
        if let Some(pending) = pending {
            let _ = pending.answer.send(defect.map_or(Ok(answer), |defect| Err(SendError::MalformedAnswer(defect))));
        }
    }

    /// On a suspect or closed link, pending requests fail, so that their senders fail over (RFC 6733 §5.5.4).
    fn set_health(&self, health: Health) {
        let mut mailbox = self.mailbox.locked();
        mailbox.health = if mailbox.health < Health::Closing { health } else { health.max(mailbox.health) };
        if matches!(health, Health::Suspect | Health::Closed) {
            mailbox.pending.clear();
            mailbox.unsent.clear();
        }
    }

    fn work(&self) -> Work {
        let answers_owed = self.answers_owed.load(Ordering::Acquire);
        Work { answers_owed, answers_awaited: self.mailbox.locked().pending.len() }
    }
}

/// Withdraws a request when its sender stops waiting.
struct Ticket<'a> {
    link: &'a Link,
    hop_by_hop: u32,
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.link.mailbox.locked().pending.remove(&self.hop_by_hop);
    }
}

/// An answer that a link is owed.
#[derive(Debug)]
pub(super) struct Debt {
    pub link: Arc<Link>,
}

impl Drop for Debt {
    fn drop(&mut self) {
        if self.link.answers_owed.fetch_sub(1, Ordering::Release) == 1 {
            self.link.wake.notify_one();
        }
    }
}
