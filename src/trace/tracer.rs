//! The traces that a front end takes part in.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use bytes::Bytes;
use hyper::{Request, Response, StatusCode};
use parking_lot::Mutex;

use super::event::Event;
use super::poll::{PATH, Poll, Polled, TOKEN_HEADER};
use super::recorder::Recorder;
use super::subject::Subject;
use crate::diameter::Message;
use crate::http::respond;
use crate::monitoring::text;
use crate::sh;
use crate::support::log_limit::Throttle;
use crate::support::secret::Secret;

/// A trace that is not polled for this long has ended.
const LONGEST_SILENCE: Duration = Duration::from_secs(10);
const MAX_TRACES: usize = 16;
/// For each trace, between two polls.
const MAX_WAITING_BYTES: usize = 2 << 20;

static REFUSAL_LINES: Throttle = Throttle::new();

#[derive(Default)]
pub struct Tracer {
    /// All that is read while there is no trace.
    is_on: AtomicBool,
    traces: Mutex<HashMap<u64, Running>>,
}

struct Running {
    subject: Subject,
    polled: Instant,
    waiting: Arc<Mutex<Waiting>>,
}

/// The events that the trace has not confirmed yet.
#[derive(Default)]
pub(super) struct Waiting {
    events: VecDeque<Event>,
    /// The number of the first.
    first: u64,
    bytes: usize,
    dropped: u64,
}

impl Waiting {
    pub(super) fn add(&mut self, event: &Event) {
        if self.bytes >= MAX_WAITING_BYTES {
            self.dropped += 1;
            return;
        }
        self.bytes += event.size();
        self.events.push_back(event.clone());
    }

    fn after(&mut self, received: u64) -> Polled {
        let confirmed = received.saturating_sub(self.first).min(self.events.len() as u64);
        self.bytes -= self.events.drain(..confirmed as usize).map(|event| event.size()).sum::<usize>();
        self.first = self.first.max(received);
        Polled { events: self.events.iter().cloned().collect(), dropped: self.dropped }
    }
}

impl Tracer {
    pub fn for_sh_request(&self, request: &Message) -> Recorder {
        if !self.is_on.load(Relaxed) {
            return Recorder::default();
        }
        let user = sh::client::user_identity(request);
        self.recorder(|subject| user.as_ref().is_some_and(|user| subject.has_identity(user)))
    }

    pub fn for_subscriber(&self, key: &str) -> Recorder {
        self.recorder(|subject| subject.key.as_deref() == Some(key))
    }

    pub fn for_imsi(&self, imsi: &str) -> Recorder {
        self.recorder(|subject| subject.has_imsi(imsi))
    }

    fn recorder(&self, is_wanted: impl Fn(&Subject) -> bool) -> Recorder {
        if !self.is_on.load(Relaxed) {
            return Recorder::default();
        }
        let mut traces = self.traces.lock();
        self.forget_ended(&mut traces, Instant::now());
        Recorder::new(traces.values().filter(|trace| is_wanted(&trace.subject)).map(|trace| trace.waiting.clone()))
    }

    fn forget_ended(&self, traces: &mut HashMap<u64, Running>, now: Instant) {
        traces.retain(|_, trace| now.duration_since(trace.polled) < LONGEST_SILENCE);
        self.is_on.store(!traces.is_empty(), Relaxed);
    }

    pub fn is_poll(request: &Request<Bytes>) -> bool {
        request.headers().contains_key(TOKEN_HEADER) && request.uri().path().rsplit('/').next() == Some(PATH)
    }

    pub fn answer(&self, request: &Request<Bytes>, token: Option<&Secret>) -> Response<Bytes> {
        let Some(token) = token else { return text(StatusCode::FORBIDDEN, "it has no ud.trace-token-file") };
        if !request.headers().get(TOKEN_HEADER).is_some_and(|offered| token.matches(offered.as_bytes())) {
            if REFUSAL_LINES.allows(Instant::now()) {
                tracing::warn!("a trace with a wrong token is refused");
            }
            return text(StatusCode::FORBIDDEN, "its ud.trace-token-file holds another token");
        }
        let polled = match serde_json::from_slice(request.body()) {
            Ok(poll) => self.poll(poll, Instant::now()),
            Err(error) => return text(StatusCode::BAD_REQUEST, &error.to_string()),
        };
        match polled {
            Some(polled) => {
                respond(StatusCode::OK, "application/json", serde_json::to_vec(&polled).unwrap_or_default())
            }
            None => text(StatusCode::TOO_MANY_REQUESTS, &format!("it already runs {MAX_TRACES} traces")),
        }
    }

    /// `None` if there is no room for another trace.
    fn poll(&self, Poll { id, subject, received, is_last }: Poll, now: Instant) -> Option<Polled> {
        let mut traces = self.traces.lock();
        self.forget_ended(&mut traces, now);
        let waiting = match traces.remove(&id) {
            Some(running) => running.waiting,
            None if traces.len() < MAX_TRACES => Arc::default(),
            None => return None,
        };
        let polled = waiting.lock().after(received);
        if !is_last {
            traces.insert(id, Running { subject, polled: now, waiting });
        }
        self.is_on.store(!traces.is_empty(), Relaxed);
        Some(polled)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn poll(id: u64, received: u64) -> Poll {
        Poll { id, subject: Subject::default(), received, is_last: false }
    }

    fn add(tracer: &Tracer, name: &str, bytes: usize) {
        let event = Event { name: name.to_owned(), detail: "x".repeat(bytes), ..Event::default() };
        tracer.traces.lock().values().for_each(|trace| trace.waiting.lock().add(&event));
    }

    #[test]
    fn an_event_is_given_until_it_is_confirmed() {
        let (tracer, now) = (Tracer::default(), Instant::now());
        let names = |received| {
            let events = tracer.poll(poll(1, received), now).unwrap().events;
            events.into_iter().map(|event| event.name).collect::<String>()
        };
        // As at a front end that has restarted during the trace.
        assert_eq!(names(40), "");
        ["a", "b", "c"].into_iter().for_each(|name| add(&tracer, name, 0));
        assert_eq!([40, 40, 42, 43, u64::MAX].map(names), ["abc", "abc", "c", "", ""]);
    }

    #[test]
    fn events_past_the_bound_are_counted() {
        let (tracer, now) = (Tracer::default(), Instant::now());
        tracer.poll(poll(1, 0), now);
        (0..5).for_each(|_| add(&tracer, "large", MAX_WAITING_BYTES / 2));
        let polled = tracer.poll(poll(1, 0), now).unwrap();
        assert_eq!((polled.events.len(), polled.dropped), (2, 3));
    }

    #[test]
    fn traces_are_few_and_end_when_nobody_polls() {
        let (tracer, now) = (Tracer::default(), Instant::now());
        let started = (0..20).filter(|id| tracer.poll(poll(*id, 0), now).is_some()).count();
        assert_eq!((started, tracer.is_on.load(Relaxed)), (MAX_TRACES, true));
        assert!(tracer.poll(Poll { is_last: true, ..poll(99, 0) }, now + LONGEST_SILENCE).is_some());
        assert!(!tracer.is_on.load(Relaxed));
    }
}
