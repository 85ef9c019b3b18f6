//! Recent answers, so that a repeated request is not carried out twice (RFC 6733 §3 and Appendix C).

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use crate::diameter::codec::{AvpDef, Message, ResultCode, dictionary as base};

/// RFC 6733 §3: an End-to-End Identifier is unique for this long.
const KEPT_FOR: Duration = Duration::from_secs(240);
const MAX_ANSWERS: usize = 25_000;
const MAX_BYTES: usize = 8 << 20;
const MAX_WAITERS: usize = 8;
/// What a failover, or an agent on another path, may add to a request or change in it.
const PATH_AVPS: &[AvpDef] = &[
    base::ROUTE_RECORD,
    base::PROXY_INFO,
    base::DESTINATION_HOST,
    base::DESTINATION_REALM,
    base::ORIGIN_STATE_ID,
    base::OC_SUPPORTED_FEATURES,
    base::DRMP,
];

/// A digest, so that its size is fixed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key([u8; 32]);

impl Key {
    /// RFC 6733 §3 compares only Origin-Host and the End-to-End Identifier. The content counts too, because clients
    /// that restart reuse identifiers, and a different request must not be answered without being carried out.
    pub fn of(request: &Message) -> Self {
        let mut digest = Sha256::new();
        [request.application, request.command, request.end_to_end].iter().for_each(|n| digest.update(n.to_be_bytes()));
        for avp in request.avps.iter().filter(|avp| !PATH_AVPS.iter().any(|def| avp.is(def))) {
            [avp.code, avp.vendor, avp.data.len() as u32].iter().for_each(|n| digest.update(n.to_be_bytes()));
            if avp.is(&base::ORIGIN_HOST) {
                digest.update(avp.data.to_ascii_lowercase())
            } else {
                digest.update(&avp.data)
            }
        }
        Self(digest.finalize().into())
    }
}

#[derive(Debug, PartialEq)]
pub enum Lookup<W> {
    /// The caller runs it, and must call `record_answer` whatever the outcome.
    First(W),
    /// `record_answer` will return the waiter.
    Waiting,
    TooOften(W),
    Answered(W, Bytes),
}

#[derive(Debug)]
pub struct Duplicates<W> {
    in_progress: HashMap<Key, Vec<W>>,
    answers: HashMap<Key, Bytes>,
    by_age: VecDeque<(Instant, Key)>,
    bytes: usize,
}

impl<W> Duplicates<W> {
    pub fn new() -> Self {
        Self { in_progress: HashMap::new(), answers: HashMap::new(), by_age: VecDeque::new(), bytes: 0 }
    }

    pub fn check(&mut self, key: Key, waiter: W) -> Lookup<W> {
        if let Some(answer) = self.answers.get(&key) {
            return Lookup::Answered(waiter, answer.clone());
        }
        let Some(waiters) = self.in_progress.get_mut(&key) else {
            self.in_progress.insert(key, Vec::new());
            return Lookup::First(waiter);
        };
        if waiters.len() == MAX_WAITERS {
            return Lookup::TooOften(waiter);
        }
        waiters.push(waiter);
        Lookup::Waiting
    }

    /// Caches the answer unless it is a transient failure, and returns the duplicates that wait for it.
    pub fn record_answer(&mut self, key: Key, answer: &Message, now: Instant) -> Vec<W> {
        let transient =
            |result: ResultCode| matches!(result.code / 1000, 3 | 4) || result == ResultCode::UNABLE_TO_COMPLY;
        if !answer.result().is_none_or(transient) && answer.encoded_len() <= MAX_BYTES / 4 {
            let frame = answer.encode();
            self.bytes += frame.len();
            self.answers.insert(key, frame);
            self.by_age.push_back((now, key));
            self.trim(now);
        }
        self.in_progress.remove(&key).unwrap_or_default()
    }

    pub fn trim(&mut self, now: Instant) {
        while let Some(&(stored, key)) = self.by_age.front() {
            if now < stored + KEPT_FOR && self.by_age.len() <= MAX_ANSWERS && self.bytes <= MAX_BYTES {
                break;
            }
            self.by_age.pop_front();
            self.bytes -= self.answers.remove(&key).map_or(0, |frame| frame.len());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(end_to_end: u32) -> Message {
        Message { end_to_end, ..Message::request(1, 2, vec![base::ORIGIN_HOST.text("as1")]) }
    }

    fn serve(cache: &mut Duplicates<()>, id: u32, result: ResultCode, padding: usize, now: Instant) {
        assert_eq!(cache.check(Key::of(&request(id)), ()), Lookup::First(()));
        let answer = request(id).answer(result, [base::PROXY_STATE.bytes(vec![0; padding])]);
        cache.record_answer(Key::of(&request(id)), &answer, now);
    }

    fn remembers(cache: &Duplicates<()>, id: u32) -> bool {
        cache.answers.contains_key(&Key::of(&request(id)))
    }

    #[test]
    fn transient_failures_are_not_kept() {
        let (mut cache, now) = (Duplicates::new(), Instant::now());
        for result in [ResultCode::TOO_BUSY, ResultCode::UNABLE_TO_COMPLY, ResultCode { vendor: 10415, code: 4101 }] {
            serve(&mut cache, 1, result, 0, now);
        }
        serve(&mut cache, 1, ResultCode::MISSING_AVP, 0, now);
        assert!(remembers(&cache, 1));
    }

    #[test]
    fn answers_are_bounded_in_time_count_and_bytes() {
        let (mut cache, now) = (Duplicates::new(), Instant::now());
        (0..=MAX_ANSWERS as u32).for_each(|id| serve(&mut cache, id, ResultCode::SUCCESS, 0, now));
        assert!(!remembers(&cache, 0) && remembers(&cache, 1));
        cache.trim(now + KEPT_FOR);
        assert_eq!((cache.answers.len(), cache.bytes), (0, 0));
        (0..8).for_each(|id| serve(&mut cache, id, ResultCode::SUCCESS, MAX_BYTES / 8, now));
        assert!(!remembers(&cache, 0) && remembers(&cache, 1));
    }

    #[test]
    fn waiters_are_bounded_and_handed_back() {
        let (mut cache, key) = (Duplicates::new(), Key::of(&request(1)));
        assert_eq!(cache.check(key, 0), Lookup::First(0));
        (1..=MAX_WAITERS).for_each(|waiter| assert_eq!(cache.check(key, waiter), Lookup::Waiting));
        assert_eq!(cache.check(key, 99), Lookup::TooOften(99));
        assert_eq!(
            cache.record_answer(key, &request(1).answer(ResultCode::SUCCESS, []), Instant::now()).len(),
            MAX_WAITERS
        );
    }
}
