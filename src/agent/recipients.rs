//! Which registered front end gets a Notify: the subscribing one while it keeps up, else the least busy.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use hyper::StatusCode;
use hyper::header::HeaderValue;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Agent, deadline};
use crate::repository::{COMMITTED_HEADER, Registration, StoreError};
use crate::soap::{self, Correlation, Notify};

const LIST_LIFE: Duration = Duration::from_millis(500);
/// With this many under way, the subscribing front end loses its preference.
const BUSY: usize = 8;
const SHORTEST_SKIP: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Recipients {
    list: Mutex<(Vec<Arc<Recipient>>, Option<Instant>)>,
    last_message: AtomicI64,
}

struct Recipient {
    registration: Registration,
    in_flight: AtomicUsize,
    /// After it failed to answer, it is skipped until this time.
    skipped_until: Mutex<Instant>,
}

impl Recipient {
    fn is_skipped(&self) -> bool {
        *self.skipped_until.lock() > Instant::now()
    }
}

impl Agent {
    async fn registered(&self) -> Vec<Arc<Recipient>> {
        let (known, read_at) = self.recipients.list.lock().clone();
        if read_at.is_some_and(|time| time.elapsed() < LIST_LIFE) && !known.is_empty() {
            return known;
        }
        self.read_registered().await.unwrap_or(known)
    }

    async fn read_registered(&self) -> Result<Vec<Arc<Recipient>>, StoreError> {
        let registrations = self.store.front_ends(deadline()).await?;
        let known = self.recipients.list.lock().0.clone();
        let recipient = |registration: Registration| {
            let same = known.iter().find(|recipient| recipient.registration == registration).cloned();
            same.unwrap_or_else(|| {
                Arc::new(Recipient { registration, in_flight: 0.into(), skipped_until: Instant::now().into() })
            })
        };
        let list: Vec<_> = registrations.into_iter().map(recipient).collect();
        *self.recipients.list.lock() = (list.clone(), Some(Instant::now()));
        Ok(list)
    }

    pub(super) async fn has_recipients(&self) -> bool {
        self.registered().await.iter().any(|recipient| !recipient.is_skipped())
    }

    pub(super) async fn send(
        &self,
        subscribing: &str,
        any: bool,
        service_name: Option<String>,
        notify: &Notify,
    ) -> Result<(), String> {
        let mut candidates = self.registered().await;
        let is_wanted = |recipient: &Arc<Recipient>| any || recipient.registration.id == subscribing;
        if !candidates.iter().any(is_wanted) {
            // It may have registered since the list was read.
            candidates = self.read_registered().await.map_err(|error| error.to_string())?;
        }
        candidates.retain(is_wanted);
        if candidates.is_empty() && !any {
            tracing::warn!(front_end = subscribing, "a Notify is dropped, since its front end is not registered");
            return Ok(());
        }
        fastrand::shuffle(&mut candidates);
        candidates.sort_by_cached_key(|recipient| {
            let in_flight = recipient.in_flight.load(Relaxed);
            (!(recipient.registration.id == subscribing && in_flight < BUSY), in_flight)
        });
        let correlation =
            Correlation { service_name, msg_id: self.recipients.last_message.fetch_add(1, Relaxed) + 1, conn_id: None };
        let (body, mut outcome) = (soap::envelope(&correlation, notify), Err("no front end is up".to_owned()));
        for recipient in candidates.iter().filter(|recipient| !recipient.is_skipped()) {
            outcome = self.post(recipient, body.clone()).await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    async fn post(&self, recipient: &Recipient, body: Bytes) -> Result<(), String> {
        let (url, started, mut headers) = (&recipient.registration.url, Instant::now(), soap::headers_for(&body));
        headers.insert(COMMITTED_HEADER, HeaderValue::from_static("true"));
        recipient.in_flight.fetch_add(1, Relaxed);
        let response = self.client.load_full().post(url, headers, body).await;
        recipient.in_flight.fetch_sub(1, Relaxed);
        self.metrics.notified(response.as_ref().ok().map(|response| response.status()));
        let response = response.map_err(|error| {
            // A frozen front end has cost a whole timeout, and so is skipped far longer than one that refuses at once.
            *recipient.skipped_until.lock() = Instant::now() + (2 * started.elapsed()).max(SHORTEST_SKIP);
            error.to_string()
        })?;
        let reason = || {
            format!(
                "{url} answered {}: {:?}",
                response.status(),
                soap::fault_reason(response.body()).unwrap_or_default()
            )
        };
        match response.status() {
            status if status.is_success() => {}
            StatusCode::BAD_REQUEST => {
                tracing::error!(cause = reason(), "a Notify is dropped, since it would be refused again")
            }
            _ => return Err(reason()),
        }
        Ok(())
    }
}
