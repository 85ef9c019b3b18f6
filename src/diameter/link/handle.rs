//! What other tasks share with the task of a link.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use arc_swap::ArcSwapOption;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::diameter::codec::{Application, Failure, MAX_MESSAGE_LEN, Message};
use crate::diameter::peer::{LinkState, Outstanding, Stop};

pub(super) const CHUNK: usize = 256 << 10;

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

/// The configured peers, by host in lower case, with the Application-Ids that each may use.
pub type KnownHosts = HashMap<Arc<str>, Vec<u32>>;

#[derive(Debug)]
pub struct Link {
    /// In lower case.
    pub host: Arc<str>,
    /// What the capabilities exchange agreed on.
    pub applications: Vec<Application>,
    /// Set if the peer is a relay, to check the hosts behind it.
    pub relayed_hosts: ArcSwapOption<KnownHosts>,
    answers_to_send: AtomicUsize,
    pub(super) mailbox: Mutex<Mailbox>,
    pub(super) wake: Notify,
}

#[derive(Debug, Default)]
pub(super) struct Mailbox {
    state: LinkState,
    pub stop: Option<Stop>,
    /// Encoded messages that are always sent, in chunks: one growing buffer would take up to three times the memory.
    pub full_chunks: VecDeque<Vec<u8>>,
    pub last_chunk: Vec<u8>,
    pub backlog: usize,
    /// Hop-by-Hop Identifiers. Requests are queued apart, because their senders may still cancel them.
    pub unsent: VecDeque<u32>,
    pending: HashMap<u32, PendingRequest>,
}

#[derive(Debug)]
struct PendingRequest {
    frame: Bytes,
    deadline: Instant,
    answer: oneshot::Sender<Result<Message, SendError>>,
}

impl Mailbox {
    fn enqueue(&mut self, hop_by_hop: u32, pending: PendingRequest) -> Result<(), SendError> {
        if self.state != LinkState::Open {
            return Err(SendError::LinkLost);
        }
        self.pending.insert(hop_by_hop, pending);
        self.unsent.push_back(hop_by_hop);
        Ok(())
    }

    /// The encoded request, unless it has been cancelled or has expired.
    pub fn live_request(&self, hop_by_hop: u32, now: Instant) -> Option<&Bytes> {
        self.pending.get(&hop_by_hop).filter(|pending| now < pending.deadline).map(|pending| &pending.frame)
    }
}

impl Link {
    pub fn new(host: Arc<str>, state: LinkState, applications: Vec<Application>) -> Arc<Self> {
        let mailbox = Mutex::new(Mailbox { state, ..Mailbox::default() });
        let (relayed_hosts, answers_to_send, wake) = Default::default();
        Arc::new(Self { host, applications, relayed_hosts, answers_to_send, mailbox, wake })
    }

    pub fn is_relay(&self) -> bool {
        self.relayed_hosts.load().is_some()
    }

    pub fn has_application(&self, id: u32) -> bool {
        self.applications.iter().any(|application| application.id == id)
    }

    pub fn state(&self) -> LinkState {
        self.mailbox.lock().state
    }

    /// Bytes queued behind those that are being written.
    pub fn backlog(&self) -> usize {
        self.mailbox.lock().backlog
    }

    pub fn send(&self, message: &Message) {
        let length = message.encoded_len();
        if length > MAX_MESSAGE_LEN {
            return tracing::error!(peer = %self.host, length, "a message too long for Diameter was dropped");
        }
        let mut mailbox = self.mailbox.lock();
        if !mailbox.last_chunk.is_empty() && mailbox.last_chunk.len() + length > CHUNK {
            let full = std::mem::replace(&mut mailbox.last_chunk, Vec::with_capacity(CHUNK));
            mailbox.full_chunks.push_back(full);
        }
        mailbox.backlog += length;
        mailbox.last_chunk.reserve(length);
        message.encode_into(&mut mailbox.last_chunk);
        drop(mailbox);
        self.wake.notify_one();
    }

    /// Sends a request and waits for its answer. After the deadline or a drop, no more of it is written.
    pub async fn exchange(&self, request: &Message, deadline: Instant) -> Result<Message, SendError> {
        let length = request.encoded_len();
        if length > MAX_MESSAGE_LEN {
            return Err(SendError::TooLarge(length));
        }
        let (answer, answered) = oneshot::channel();
        let pending = PendingRequest { frame: request.encode(), deadline, answer };
        self.mailbox.lock().enqueue(request.hop_by_hop, pending)?;
        self.wake.notify_one();
        scopeguard::defer!(drop(self.mailbox.lock().pending.remove(&request.hop_by_hop)););
        let outcome = timeout_at(deadline, answered).await.map_err(|_| SendError::TimedOut)?;
        outcome.unwrap_or(Err(SendError::LinkLost))
    }

    /// Starts an orderly disconnect.
    pub fn stop(&self, stop: Stop) {
        let mut mailbox = self.mailbox.lock();
        mailbox.stop = Some(stop);
        mailbox.state = mailbox.state.max(LinkState::Closing);
        self.wake.notify_one();
    }

    /// A disconnect waits until the result is dropped.
    pub fn expect_answer(self: &Arc<Self>) -> PendingAnswer {
        self.answers_to_send.fetch_add(1, Ordering::Relaxed);
        PendingAnswer { link: self.clone() }
    }

    /// RFC 6733 §3: an answer with an unknown Hop-by-Hop Identifier is discarded.
    pub(super) fn deliver(&self, answer: Message, defect: Option<Failure>) {
        let pending = self.mailbox.lock().pending.remove(&answer.hop_by_hop);
        if let Some(pending) = pending {
            let _ = pending.answer.send(defect.map_or(Ok(answer), |defect| Err(SendError::MalformedAnswer(defect))));
        }
    }

    /// On a suspect or closed link, pending requests fail, so that their senders fail over (RFC 6733 §5.5.4).
    pub(super) fn set_state(&self, state: LinkState) {
        let mut mailbox = self.mailbox.lock();
        mailbox.state = if mailbox.state < LinkState::Closing { state } else { state.max(mailbox.state) };
        if matches!(state, LinkState::Suspect | LinkState::Closed) {
            mailbox.pending.clear();
            mailbox.unsent.clear();
        }
    }

    pub(super) fn outstanding(&self) -> Outstanding {
        let answers_to_send = self.answers_to_send.load(Ordering::Acquire);
        Outstanding { answers_to_send, answers_awaited: self.mailbox.lock().pending.len() }
    }
}

/// A request that we have received and not yet answered.
#[derive(Debug)]
pub struct PendingAnswer {
    pub link: Arc<Link>,
}

impl Drop for PendingAnswer {
    fn drop(&mut self) {
        if self.link.answers_to_send.fetch_sub(1, Ordering::Release) == 1 {
            self.link.wake.notify_one();
        }
    }
}
