//! The Ud subscriptions that make the repository send Notify: one for each server and subscriber (TS 23.335 A.3.2).

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::time::{Instant, timeout_at};
use tokio_util::task::TaskTracker;

use crate::config::Reloadable;
use crate::repository::{Registration, Store, Subscription};
use crate::soap::{self, Change, Correlation, RequestedData, Subscribe};
use crate::trace::{Direction, Recorder, Tracer};

const UNSUBSCRIBE_TIME: Duration = Duration::from_secs(4);

pub struct UdSubscriptions {
    pub registration: Registration,
    pub(super) store: Store,
    pub(super) settings: Arc<ArcSwap<Reloadable>>,
    pub(super) tasks: TaskTracker,
    pub(super) tracer: Arc<Tracer>,
}

impl UdSubscriptions {
    /// `expiry` is in seconds since 1970.
    pub async fn subscribe(
        &self,
        subscription: &Subscription,
        expiry: Option<i64>,
        deadline: Instant,
    ) -> Result<(), String> {
        let request = self.request(&subscription.subscriber, &subscription.host, &subscription.ud_name);
        let recorder = self.tracer.for_subscriber(&subscription.subscriber);
        send(&self.settings.load_full(), &Subscribe { expiry, ..request }, &recorder, deadline).await
    }

    /// Unsubscribes for each server that has nothing left. If that fails, it only costs needless Notify requests.
    pub(super) fn release(&self, ended: &[Subscription], all: &[Subscription]) {
        let ended_ids: HashSet<&str> = ended.iter().map(Subscription::id).collect();
        let in_use: HashSet<&str> =
            all.iter().filter(|each| !ended_ids.contains(each.id())).map(|each| &*each.ud_name).collect();
        let unused = ended.iter().filter(|each| !in_use.contains(&*each.ud_name));
        for (subscriber, host, name) in
            unused.map(|each| (&each.subscriber, &each.host, &each.ud_name)).collect::<BTreeSet<_>>()
        {
            let request = Subscribe { unsubscribe: true, ..self.request(subscriber, host, name) };
            let (settings, recorder) = (self.settings.load_full(), self.tracer.for_subscriber(subscriber));
            self.tasks.spawn(async move {
                if let Err(cause) = send(&settings, &request, &recorder, Instant::now() + UNSUBSCRIBE_TIME).await {
                    tracing::warn!(cause, "a Ud subscription that is no longer needed stays");
                }
            });
        }
    }

    fn request(&self, subscriber: &str, host: &str, name: &str) -> Subscribe {
        let conditions = vec![Change::Add, Change::Modify, Change::Delete];
        Subscribe {
            front_end: self.registration.id.clone(),
            service_name: Some(name.to_owned()),
            original_entity: Some(host.to_owned()),
            expiry: None,
            unsubscribe: false,
            any_front_end: true,
            requested: vec![RequestedData {
                object_class: None,
                dn: Some(self.store.ud_target(subscriber)),
                conditions,
            }],
        }
    }
}

/// Tries each of `ud.subscribe-url` in turn. With none, the repository notifies by its own configuration.
async fn send(
    settings: &Reloadable,
    request: &Subscribe,
    recorder: &Recorder,
    deadline: Instant,
) -> Result<(), String> {
    let correlation = Correlation { msg_id: fastrand::u32(..1 << 31).into(), ..Correlation::default() };
    let (urls, body, mut outcome) = (&settings.subscribe_urls, soap::envelope(&correlation, request), Ok(()));
    for (index, url) in urls.iter().enumerate() {
        let started = Instant::now();
        let share = deadline.saturating_duration_since(started) / (urls.len() - index) as u32;
        let posting = settings.soap.post(url, soap::headers_for(&body), body.clone());
        outcome = match timeout_at(started + share, posting).await {
            Ok(Ok(response)) if response.status().is_success() => Ok(()),
            Ok(Ok(response)) => {
                let reason = soap::fault_reason(response.body()).unwrap_or_default();
                Err(format!("{url} answered Subscribe with {}: {reason:?}", response.status()))
            }
            Ok(Err(error)) => Err(format!("Subscribe failed: {error}")),
            Err(_) => Err(format!("{url} did not answer Subscribe in time")),
        };
        let fault = outcome.as_ref().err().map(String::as_str);
        recorder.soap("Subscribe", Direction::Sent, Some(&body), started.elapsed(), fault);
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}
