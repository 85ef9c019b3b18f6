//! Turns the work on a traced subscriber into events.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::describe;
use super::event::{Direction, Event, Protocol, REPOSITORY};
use super::pcap::MAX_FRAME_BYTES;
use super::tracer::Waiting;
use crate::diameter::{Message, ResultCode, SendError, dictionary as base};
use crate::ldap::{self, Listener};
use crate::support::clock;
use crate::support::log_limit::{clipped, one_line};

const MAX_DETAIL_BYTES: usize = 64 << 10;

/// For a subscriber that nobody traces, it does nothing.
#[derive(Clone, Default)]
pub struct Recorder(Vec<Arc<Mutex<Waiting>>>);

impl Recorder {
    pub(super) fn new(traces: impl Iterator<Item = Arc<Mutex<Waiting>>>) -> Self {
        Self(traces.collect())
    }

    pub fn is_on(&self) -> bool {
        !self.0.is_empty()
    }

    /// Records the LDAP operations that `work` makes in its own task.
    pub async fn with_ldap<T>(&self, work: impl Future<Output = T>) -> T {
        if !self.is_on() {
            return work.await;
        }
        let recorder = self.clone();
        let listener: Listener = Arc::new(move |operation, took| {
            let event = Event { took_micros: Some(micros(took)), ..describe::ldap(&operation) };
            recorder.add(event, took);
        });
        ldap::with_listener(listener, Box::pin(work)).await
    }

    /// Records a request, the LDAP operations of `serving`, and the answer that it gives.
    pub async fn serve(&self, request: &Message, received: Instant, serving: impl Future<Output = Message>) -> Message {
        if !self.is_on() {
            return serving.await;
        }
        let peer = request.text(&base::ORIGIN_HOST).unwrap_or_default();
        self.add(diameter(request, peer, Direction::Received), received.elapsed());
        let answer = self.with_ldap(Box::pin(serving)).await;
        let took_micros = Some(micros(received.elapsed()));
        self.add(Event { took_micros, ..diameter(&answer, peer, Direction::Sent) }, Duration::ZERO);
        answer
    }

    /// For a request that the Diameter node has answered by itself.
    pub fn refused(&self, request: &Message, result: ResultCode) {
        if self.is_on() {
            let peer = request.text(&base::ORIGIN_HOST).unwrap_or_default();
            self.add(diameter(request, peer, Direction::Received), Duration::ZERO);
            self.add(diameter(&request.answer(result, []), peer, Direction::Sent), Duration::ZERO);
        }
    }

    /// Records the request that `send` sends to `peer`, and its answer.
    pub async fn request<F: Future<Output = Result<Message, SendError>>>(
        &self,
        request: Message,
        peer: &str,
        send: impl FnOnce(Message) -> F,
    ) -> Result<Message, SendError> {
        let (copy, started) = (self.is_on().then(|| request.clone()), Instant::now());
        let outcome = send(request).await;
        let Some(request) = copy else { return outcome };
        let (took, took_micros) = (started.elapsed(), Some(micros(started.elapsed())));
        match &outcome {
            Ok(answer) => {
                // The link has chosen these.
                let request = Message { hop_by_hop: answer.hop_by_hop, end_to_end: answer.end_to_end, ..request };
                self.add(diameter(&request, peer, Direction::Sent), took);
                self.add(Event { took_micros, ..diameter(answer, peer, Direction::Received) }, Duration::ZERO);
            }
            Err(error) => {
                let (result, sent) = (Some(error.to_string()), diameter(&request, peer, Direction::Sent));
                self.add(Event { result, is_failure: true, took_micros, ..sent }, took);
            }
        }
        outcome
    }

    /// A SOAP request with its outcome. Without `document`, only its name shows.
    pub fn soap(&self, name: &str, direction: Direction, document: Option<&[u8]>, took: Duration, fault: Option<&str>) {
        if self.is_on() {
            let event = Event {
                peer: REPOSITORY.to_owned(),
                protocol: Protocol::Soap,
                direction,
                name: name.to_owned(),
                result: Some(fault.unwrap_or("ok").to_owned()),
                is_failure: fault.is_some(),
                took_micros: Some(micros(took)),
                detail: document.map_or_else(|| "It names other subscribers too.".to_owned(), describe::xml),
                ..Event::default()
            };
            self.add(event, took);
        }
    }

    /// `age` is the time since the event began.
    fn add(&self, mut event: Event, age: Duration) {
        event.at_micros = clock::now_micros() - micros(age) as i64;
        event.summary = one_line(&event.summary);
        event.result = event.result.as_deref().map(one_line);
        if event.detail.len() > MAX_DETAIL_BYTES {
            let kept = event.detail.floor_char_boundary(MAX_DETAIL_BYTES);
            event.detail =
                format!("{}\n[{} more bytes are left out]", &event.detail[..kept], event.detail.len() - kept);
        }
        self.0.iter().for_each(|waiting| waiting.lock().add(&event));
    }
}

fn diameter(message: &Message, peer: &str, direction: Direction) -> Event {
    let frame = (message.encoded_len() <= MAX_FRAME_BYTES).then(|| BASE64_STANDARD.encode(message.encode()));
    Event { peer: clipped(peer).to_ascii_lowercase(), direction, frame, ..describe::diameter(message) }
}

fn micros(time: Duration) -> u64 {
    time.as_micros() as u64
}
