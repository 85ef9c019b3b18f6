//! What an application implements, and what it is given.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::diameter::codec::{Application, Avp, Message, ResultCode};

/// A request that has passed the checks of the base protocol.
#[derive(Debug)]
pub struct Incoming {
    pub message: Message,
    /// The host at the other end of the link, in lower case.
    pub peer: Arc<str>,
    pub via_relay: bool,
    pub received: Instant,
    pub(super) slot_released: Arc<Notify>,
}

impl Incoming {
    /// Call this before waiting for another node. The request no longer counts as a concurrent read or write.
    pub fn release_slot(&self) {
        self.slot_released.notify_one();
    }
}

/// One application of a node. Only the future of `handle` may wait.
pub trait Handler: Send + Sync + 'static {
    fn application(&self) -> Application;

    /// The node adds the AVPs of RFC 7683 to the answer. A panic is answered with DIAMETER_UNABLE_TO_COMPLY.
    fn handle(self: Arc<Self>, request: Incoming) -> BoxFuture<'static, Message>;

    /// From 0, the highest, to 15.
    fn priority(&self, request: &Message, default: u8) -> u8 {
        request.drmp().unwrap_or(default)
    }

    /// Idempotent requests count as reads. The others count as writes, and their duplicates are detected.
    fn is_idempotent(&self, request: &Message) -> bool;

    /// The AVPs that the application requires in the node's own error answers, other than protocol errors.
    fn refusal_avps(&self, request: &Message) -> Vec<Avp>;

    /// The node has refused a request by itself. `request` may hold only some of its AVPs.
    /// The node's first handler is also told of requests for applications that have no handler.
    fn refused(&self, request: &Message, result: ResultCode);

    /// A link with this application can carry requests: it is new, or no longer suspect.
    fn peer_opened(self: Arc<Self>, host: &str, relay: bool);
}
