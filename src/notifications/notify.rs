//! Takes the repository's Notify requests (TS 29.335 §6.7).

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use hyper::{HeaderMap, Request, Response, StatusCode};
use tokio::time::Instant;

use super::notifier::{Notifier, background_deadline};
use super::reconcile::{Trigger, reconcile};
use super::replayed::{Replay, as_header, why_no_pnr};
use super::unverified::push_unverified;
use crate::http;
use crate::repository::{
    COMMITTED_HEADER, NO_PNR_HEADER, PROBE_HEADER, REPLAY_HEADER, REPLAY_RUN_HEADER, Report, StoreError,
};
use crate::soap::{self, Fault, Notify};
use crate::trace::{Direction, Tracer};

const SUBSCRIBERS_AT_ONCE: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sender {
    Agent,
    Replay(Replay),
    Other,
}

impl Sender {
    fn of(headers: &HeaderMap) -> Self {
        if headers.contains_key(COMMITTED_HEADER) {
            Self::Agent
        } else if headers.contains_key(REPLAY_HEADER) {
            let run = headers.get(REPLAY_RUN_HEADER).and_then(|run| run.to_str().ok()?.parse().ok());
            Self::Replay(Replay { run })
        } else {
            Self::Other
        }
    }
}

pub async fn take_notify(notifier: Arc<Notifier>, request: Request<Bytes>) -> Response<Bytes> {
    if Tracer::is_poll(&request) {
        return notifier.tracer.answer(&request, notifier.settings.load().trace_token.as_ref());
    }
    if ![notifier.ud.registration.url.path(), "/"].contains(&request.uri().path()) {
        return http::respond(StatusCode::NOT_FOUND, "text/plain", "Notify is taken at /\n");
    }
    let sender = Sender::of(request.headers());
    let is_a_test = matches!(sender, Sender::Replay(_)) || request.headers().contains_key(PROBE_HEADER);
    if let Some(recorder) = notifier.recorder.as_ref().filter(|_| !request.body().is_empty() && !is_a_test) {
        recorder.record(soap::as_document(&request)).await;
    }
    let (started, body) = (Instant::now(), request.body().clone());
    let no_pnr = OnceLock::new();
    // In a task, so that a client that hangs up cannot stop the work between a commit and its PNR.
    let in_a_task = |_, notify| {
        let task = notifier.tasks.spawn(handle(notifier.clone(), notify, sender, body.clone()));
        async {
            let reason = task.await.unwrap_or_else(|_| Err(Fault::receiver("an internal error")))?;
            no_pnr.get_or_init(|| reason);
            Ok(())
        }
    };
    let mut response = soap::serve(request, in_a_task).await;
    if let Some(reason) = no_pnr.into_inner().flatten() {
        response.headers_mut().insert(NO_PNR_HEADER, as_header(&reason));
    }
    if !response.status().is_success() {
        let reason = soap::fault_reason(response.body());
        tracing::warn!(status = response.status().as_u16(), reason, "Notify refused");
    }
    notifier.metrics.notified(response.status(), started.elapsed());
    response
}

/// For a replay that gave no PNR, tells why.
async fn handle(notifier: Arc<Notifier>, notify: Notify, sender: Sender, body: Bytes) -> Result<Option<String>, Fault> {
    let started = Instant::now();
    let reports = notifier.store.reports(notify.objects, sender == Sender::Agent, background_deadline()).await;
    let reports = reports.map_err(StoreError::into_fault)?;
    if reports.concerns_everyone {
        notifier.reconcile_queue.schedule_everyone();
    }
    // A trace of one subscriber shows nothing of another.
    let shown = (reports.each.len() == 1).then_some(&body[..]);
    let traced = async |report: &Report| {
        let recorder = notifier.tracer.for_subscriber(&report.subscriber);
        let outcome = recorder.with_ldap(Box::pin(handle_report(&notifier, report, sender))).await;
        let fault = outcome.as_ref().err().map(ToString::to_string);
        recorder.soap("Notify", Direction::Received, shown, started.elapsed(), fault.as_deref());
        outcome
    };
    let handling: Vec<_> = reports.each.iter().map(traced).collect();
    let outcomes: Vec<_> = stream::iter(handling).buffer_unordered(SUBSCRIBERS_AT_ONCE).collect().await;
    let unverified_pnrs: usize = outcomes.into_iter().sum::<Result<_, _>>()?;
    if unverified_pnrs > 0 || !matches!(sender, Sender::Replay(_)) {
        return Ok(None);
    }
    Ok(why_no_pnr(&notifier, reports.each.first()).await.ok())
}

/// Gives the number of PNRs that the report's own values caused.
async fn handle_report(notifier: &Arc<Notifier>, report: &Report, sender: Sender) -> Result<usize, Fault> {
    if sender != Sender::Agent && notifier.settings.load().sends_unverified {
        let replay = if let Sender::Replay(replay) = sender { Some(replay) } else { None };
        return push_unverified(notifier, report, replay).await;
    }
    let trigger = Trigger::Notify { report, is_committed: sender == Sender::Agent, resend: &[] };
    reconcile(notifier, &report.subscriber, trigger).await?;
    Ok(0)
}
