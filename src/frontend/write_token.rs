//! Recognises a request that was applied already, at this front end or another.

use crate::diameter::{Message, dictionary as base};
use crate::repository::Stored;
use crate::sh;
use crate::support::clock;
use crate::support::digest::digest;

/// RFC 6733 §3: an End-to-End Identifier is unique for four minutes.
const DUPLICATE_SECONDS: i64 = 240;

/// Left in the subscriber's entry by the commit, so that any front end can tell that this PUR was applied.
pub struct WriteToken {
    request: String,
    seconds: i64,
    retransmitted: bool,
}

impl WriteToken {
    pub fn of(message: &Message) -> Self {
        let text = |def| message.text(def).unwrap_or_default().as_bytes();
        let (end_to_end, data) = (message.end_to_end.to_be_bytes(), sh::client::user_data(message).unwrap_or_default());
        let request = digest([text(&base::ORIGIN_HOST), text(&base::SESSION_ID), &end_to_end, data])[..16].to_owned();
        Self {
            request,
            seconds: clock::now_millis() / 1000,
            retransmitted: message.flags & Message::RETRANSMITTED != 0,
        }
    }

    pub fn text(&self) -> String {
        format!("{}@{}", self.request, self.seconds)
    }

    pub fn is_in(&self, stored: &Stored, commit_unknown: bool) -> bool {
        let times = stored
            .recent_writes()
            .filter_map(|token| token.strip_prefix(&self.request)?.strip_prefix('@')?.parse().ok());
        times.into_iter().any(|seconds: i64| {
            (commit_unknown && seconds == self.seconds)
                || (self.retransmitted && self.seconds - seconds < DUPLICATE_SECONDS)
        })
    }
}
