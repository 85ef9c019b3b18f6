//! Takes the repository's Notify requests (TS 29.335 §6.7).

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use hyper::{Request, Response, StatusCode};
use tokio::time::Instant;

use super::notifier::{Notifier, background_deadline};
use super::reconcile::{Trigger, reconcile};
use super::recorder::Recorder;
use super::unverified::push_unverified;
use crate::http;
use crate::repository::{COMMITTED_HEADER, REPLAY_HEADER, Report, StoreError};
use crate::soap::{self, Fault, Notify};

const SUBSCRIBERS_AT_ONCE: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sender {
    Agent,
    Replay,
    Other,
}

pub async fn take_notify(
    notifier: Arc<Notifier>,
    request: Request<Bytes>,
    recorder: Option<Arc<Recorder>>,
) -> Response<Bytes> {
    if ![notifier.ud.registration.url.path(), "/"].contains(&request.uri().path()) {
        return http::respond(StatusCode::NOT_FOUND, "text/plain", "Notify is taken at /\n");
    }
    if let Some(recorder) = recorder.filter(|_| !request.body().is_empty()) {
        recorder.record(soap::as_document(&request)).await;
    }
    let sender = match () {
        _ if request.headers().contains_key(COMMITTED_HEADER) => Sender::Agent,
        _ if request.headers().contains_key(REPLAY_HEADER) => Sender::Replay,
        _ => Sender::Other,
    };
    let started = Instant::now();
    // In a task, so that a client that hangs up cannot stop the work between a commit and its PNR.
    let in_a_task = |_, notify| {
        let task = notifier.tasks.spawn(handle(notifier.clone(), notify, sender));
        async { task.await.unwrap_or_else(|_| Err(Fault::receiver("an internal error"))) }
    };
    let response = soap::serve(request, in_a_task).await;
    if !response.status().is_success() {
        let reason = soap::fault_reason(response.body());
        tracing::warn!(status = response.status().as_u16(), reason, "Notify refused");
    }
    notifier.metrics.notified(response.status(), started.elapsed());
    response
}

async fn handle(notifier: Arc<Notifier>, notify: Notify, sender: Sender) -> Result<(), Fault> {
    let reports = notifier.store.reports(notify.objects, sender == Sender::Agent, background_deadline()).await;
    let reports = reports.map_err(StoreError::into_fault)?;
    if reports.concerns_everyone {
        notifier.reconcile_queue.schedule_everyone();
    }
    let handling = stream::iter(reports.each).map(|report| handle_report(notifier.clone(), report, sender));
    handling.buffer_unordered(SUBSCRIBERS_AT_ONCE).collect::<Vec<_>>().await.into_iter().collect()
}

async fn handle_report(notifier: Arc<Notifier>, report: Report, sender: Sender) -> Result<(), Fault> {
    if sender != Sender::Agent && notifier.settings.load().sends_unverified {
        return push_unverified(&notifier, &report, sender == Sender::Replay).await;
    }
    let trigger = Trigger::Notify { report: &report, is_committed: sender == Sender::Agent, resend: &[] };
    Ok(reconcile(&notifier, &report.subscriber, trigger).await?)
}
