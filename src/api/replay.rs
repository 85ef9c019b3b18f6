//! `POST /replay`: passes a Notify to the front end, and traces the subscribers that it names meanwhile.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use futures_util::future::join_all;
use serde::Serialize;
use tokio::time::Instant;
use tracing::info;
use utoipa::ToSchema;

use super::extract::{Json, NoQuery, Query, read_body};
use super::problem::Problem;
use super::state::{Caller, Shared};
use crate::config::Config;
use crate::notifications::{ReplayAnswer, replay_headers};
use crate::provisioning::Provisioner;
use crate::soap::{self, Notify};
use crate::support::log_limit::AUDIT;
use crate::trace::{Event, Trace};

/// The front end answers once its PNRs are answered.
const ANSWER_TIME: Duration = Duration::from_secs(20);
const MAX_TRACED: usize = 4;

#[derive(Serialize, ToSchema)]
pub struct Replayed {
    #[serde(flatten)]
    answer: ReplayAnswer,
    /// What happened meanwhile for the subscribers that it names, with each PNR and PNA.
    events: Vec<Event>,
    /// Why events may be missing.
    warnings: Vec<String>,
}

/// Send a SOAP Notify to the front end, and show its PNRs
///
/// Subscribed application servers get real PNRs. No subscriber is changed.
#[utoipa::path(post, path = "/replay", request_body(content((String = "application/soap+xml"))),
    responses((status = 200, description = "The front end has answered, perhaps with a fault", body = Replayed)))]
pub async fn replay_notify(
    State(shared): State<Arc<Shared>>,
    Extension(caller): Extension<Caller>,
    Query(NoQuery {}): Query<NoQuery>,
    body: Body,
) -> Result<Json<Replayed>, Problem> {
    let document = read_body(body).await?;
    let config = shared.config.load_full();
    let url = config.registration(config.ud.notify_listen).map_err(Problem::unavailable)?.url;
    let client = config.ud.soap_client(ANSWER_TIME).map_err(|error| Problem::unavailable(format!("{error:#}")))?;
    let _turn = shared.replaying.try_acquire().map_err(|_| Problem::too_many("another Notify is being replayed"))?;

    let (traces, mut warnings) = trace_subscribers(&config, shared.provisioner_for(&caller), &document).await;
    info!(target: AUDIT, who = caller.name, action = "replay", "audit");
    let response = client.post(&url, replay_headers(&document), document).await;
    join_all(traces.iter().map(Trace::stop)).await;
    let response = response.map_err(|error| Problem::unavailable(format!("no response from {error}")))?;

    let mut events = Vec::new();
    for progress in traces.iter().map(|trace| trace.progress(0)) {
        events.extend(progress.events);
        warnings.extend(progress.warnings);
    }
    events.sort_by_key(|event| event.at_micros);
    warnings.dedup();
    Ok(Json(Replayed { answer: ReplayAnswer::of(&response, "check ud.token-file"), events, warnings }))
}

/// With the warnings about those that are not traced. Faults of the document are left for the front end to tell.
async fn trace_subscribers(config: &Config, provisioner: Provisioner, document: &[u8]) -> (Vec<Trace>, Vec<String>) {
    let (mut traces, mut warnings) = (Vec::new(), Vec::new());
    let Ok((_, Notify { objects, .. })) = soap::parse(document, None) else { return (traces, warnings) };
    let reports = match provisioner.store.reports(objects, false, Instant::now() + ANSWER_TIME).await {
        Ok(reports) => reports,
        Err(error) => return (traces, vec![format!("No PNR can be shown: {error}.")]),
    };
    if reports.each.len() > MAX_TRACED || reports.concerns_everyone {
        warnings.push(format!("It concerns many subscribers, and the PNRs of at most {MAX_TRACED} are shown."));
    }
    for key in reports.each.iter().take(MAX_TRACED).map(|report| &report.subscriber) {
        if matches!(provisioner.read(key).await, Ok(None)) {
            continue;
        }
        match Trace::start(config, provisioner.clone(), key, 2 * ANSWER_TIME).await {
            Ok(trace) => traces.push(trace),
            Err(error) => warnings.push(format!("The PNRs for {key:?} cannot be shown: {error:#}")),
        }
    }
    (traces, warnings)
}
