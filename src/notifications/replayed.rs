//! What a front end does for `hss-fe replay` beyond sending its values.

use std::collections::HashMap;

use hyper::header::HeaderValue;
use parking_lot::Mutex;

use super::notifier::{Notifier, background_deadline};
use crate::repository::{Report, Services, StoreError};
use crate::support::clock;
use crate::support::log_limit::one_line;

const MAX_REMEMBERED: usize = 100_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Replay {
    /// Names the playing of a recording. Files that a tester wrote have none.
    pub run: Option<u64>,
}

/// The data that each subscription was last sent in the playing of a recording. A recorded Notify has whole entries,
/// and a change may be in several, so it is news only against this and not against the repository.
#[derive(Default)]
pub struct Replayed(Mutex<HashMap<(u64, String), String>>);

impl Replayed {
    /// False if this run has just sent the same.
    pub fn is_news(&self, run: u64, subscription: &str, digest: &str) -> bool {
        let mut sent = self.0.lock();
        if sent.len() >= MAX_REMEMBERED {
            sent.retain(|(other, _), _| *other == run);
        }
        if sent.len() >= MAX_REMEMBERED {
            sent.clear();
        }
        sent.insert((run, subscription.to_owned()), digest.to_owned()).is_none_or(|last| last != digest)
    }
}

/// For a replayed Notify that gave no PNR. `report` is its first.
pub async fn why_no_pnr(notifier: &Notifier, report: Option<&Report>) -> Result<String, StoreError> {
    let Some(report) = report else { return Ok("unknown subscriber: its DN is not below a subscriber".to_owned()) };
    let (store, id, deadline) = (&notifier.store, &report.subscriber, background_deadline());
    if store.read(id, Services::Only(&[]), deadline).await?.is_none_or(|stored| stored.is_emptied) {
        return Ok(format!("unknown subscriber {id:?}"));
    }
    let mut reasons = Vec::new();
    let unknown = store.unknown_attributes(report, deadline).await?;
    if !unknown.is_empty() {
        reasons.push(format!("unknown attribute {}", unknown.join(", ")));
    }
    let subscriptions = store.subscriptions_of(id, deadline).await?;
    if !subscriptions.iter().any(|subscription| notifier.is_live(subscription, clock::now_millis())) {
        reasons.push(format!("nobody subscribed to {id:?}"));
    } else if !notifier.settings.load().sends_unverified {
        reasons.push("ud.believe-notify is off, so only changes in the directory are sent".to_owned());
    } else if unknown.is_empty() {
        reasons.push(format!("no change in the data of {id:?} that is subscribed to"));
    }
    Ok(reasons.join("; "))
}

pub fn as_header(reason: &str) -> HeaderValue {
    HeaderValue::from_bytes(one_line(reason).as_bytes()).unwrap_or(HeaderValue::from_static("unknown"))
}
