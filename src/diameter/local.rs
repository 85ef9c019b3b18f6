//! This node's identity, and the identifiers that it generates.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::time::{Instant, sleep_until};

use super::codec::{Avp, Failure, Message, ResultCode, dictionary as base};

/// Origin-State-Id counts these ticks since 2026, and overflows in 2060. Seconds are too coarse for a quick restart.
const STATE_TICK: Duration = Duration::from_millis(250);
const STATE_EPOCH: Duration = Duration::from_secs(1_767_225_600);

#[derive(Debug)]
pub(super) struct LocalNode {
    host: String,
    state: u32,
    /// A process that starts after this gets a higher Origin-State-Id.
    next_state_at: Instant,
    origin: [Avp; 2],
    /// Tells apart processes that start in the same second under one name.
    instance: u32,
    next_session: AtomicU64,
    next_identifier: AtomicU32,
}

impl LocalNode {
    pub fn new(host: &str, realm: &str) -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let (started, age, tick) = (now.as_secs(), now.saturating_sub(STATE_EPOCH).as_millis(), STATE_TICK.as_millis());
        Self {
            host: host.to_owned(),
            // RFC 6733 §8.16: 0 would mean that nothing may be inferred.
            state: (age / tick + 1) as u32,
            next_state_at: Instant::now() + Duration::from_millis((tick - age % tick) as u64),
            origin: [base::ORIGIN_HOST.text(host), base::ORIGIN_REALM.text(realm)],
            instance: fastrand::u32(..),
            next_session: AtomicU64::new(started << 32),
            // RFC 6733 §3: twelve bits of the time and twenty random ones keep them unique across a restart.
            next_identifier: AtomicU32::new((started as u32) << 20 | fastrand::u32(..1 << 20)),
        }
    }

    /// RFC 6733 §8.8.
    pub fn session_id(&self) -> String {
        let number = self.next_session.fetch_add(1, Relaxed);
        format!("{};{};{};{:08x}", self.host, number >> 32, number as u32, self.instance)
    }

    /// Serves as a Hop-by-Hop or an End-to-End Identifier.
    pub fn identifier(&self) -> u32 {
        self.next_identifier.fetch_add(1, Relaxed)
    }

    pub fn state_id(&self) -> Avp {
        base::ORIGIN_STATE_ID.u32(self.state)
    }

    /// Waits until no later process can have this one's Origin-State-Id.
    pub async fn reserve_state_id(&self) {
        sleep_until(self.next_state_at).await;
    }

    /// A request of the base protocol, ready to send.
    pub fn request(&self, command: u32, avps: impl IntoIterator<Item = Avp>) -> Message {
        let identifier = self.identifier();
        let request = Message::request(command, 0, self.origin.iter().cloned().chain(avps).collect());
        Message { hop_by_hop: identifier, end_to_end: identifier, ..request }
    }

    pub fn answer(&self, request: &Message, result: ResultCode, avps: impl IntoIterator<Item = Avp>) -> Message {
        request.answer(result, self.origin.iter().cloned().chain(avps))
    }

    pub fn refusal(&self, request: &Message, failure: &Failure) -> Message {
        self.answer(request, failure.result, failure.detail_avps())
    }
}
