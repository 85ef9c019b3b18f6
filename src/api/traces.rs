//! `/traces`: the traces that run in this process, and those that have lately ended.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE, LOCATION};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio_util::task::AbortOnDropHandle;
use utoipa::{IntoParams, ToSchema};

use super::extract::{Json, JsonBody, NoQuery, Path, Query};
use super::problem::Problem;
use super::state::{Caller, Shared};
use crate::provisioning::ProvisionError;
use crate::trace::{DEFAULT_DURATION, LONGEST_DURATION, Progress, Trace};

const MAX_TRACES: usize = 8;
/// After the time for which it was started.
const KEEPING_TIME: Duration = Duration::from_secs(3600);
const WITHOUT_EVENTS: usize = usize::MAX;

#[derive(Default)]
pub struct Traces {
    /// The oldest comes first.
    kept: Mutex<Vec<Arc<Kept>>>,
    /// One starts at a time, so that the room that it found is still there.
    starting: tokio::sync::Mutex<()>,
}

struct Kept {
    label: Label,
    trace: Trace,
    _expiry: AbortOnDropHandle<()>,
}

#[derive(Clone, Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub struct Label {
    id: String,
    /// The `subscriber` that it was started with.
    name: String,
    /// The name of the token.
    started_by: String,
    /// RFC 3339.
    started: String,
    seconds: u64,
}

#[derive(Serialize, ToSchema)]
pub struct TraceState {
    #[serde(flatten)]
    label: Label,
    #[serde(flatten)]
    progress: Progress,
}

#[derive(Serialize, ToSchema)]
pub struct TraceList {
    /// The newest first, without their events.
    items: Vec<TraceState>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTrace {
    /// An id, identity, IMSI or number, or an identity that no subscriber has.
    #[schema(example = "alice")]
    subscriber: String,
    #[schema(minimum = 1, maximum = 3600, default = 600)]
    seconds: Option<u64>,
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct EventsQuery {
    /// The `next` of the answer before.
    after: usize,
}

impl Kept {
    fn state(&self, after: usize) -> TraceState {
        TraceState { label: self.label.clone(), progress: self.trace.progress(after) }
    }
}

impl Traces {
    fn get(&self, id: &str) -> Result<Arc<Kept>, Problem> {
        let found = self.kept.lock().iter().find(|kept| kept.label.id == id).cloned();
        found.ok_or_else(|| Problem::not_found(format!("there is no trace {id:?}; it may have been forgotten")))
    }

    fn forget(&self, id: &str) {
        self.kept.lock().retain(|kept| kept.label.id != id);
    }

    /// The id of the ended trace that a new one would displace, if one has to go.
    fn room(&self) -> Result<Option<String>, Problem> {
        let kept = self.kept.lock();
        match kept.iter().find(|kept| kept.trace.progress(WITHOUT_EVENTS).ended.is_some()) {
            _ if kept.len() < MAX_TRACES => Ok(None),
            Some(ended) => Ok(Some(ended.label.id.clone())),
            None => Err(Problem::too_many(format!("{MAX_TRACES} traces are running already; stop one"))),
        }
    }
}

/// List the traces
#[utoipa::path(get, path = "/traces", responses((status = 200, description = "Running or ended", body = TraceList)))]
pub async fn list_traces(State(shared): State<Arc<Shared>>) -> Json<TraceList> {
    Json(TraceList { items: shared.traces.kept.lock().iter().rev().map(|kept| kept.state(WITHOUT_EVENTS)).collect() })
}

/// Start to trace a subscriber at all front ends
#[utoipa::path(post, path = "/traces", request_body = NewTrace,
    responses((status = 201, description = "The front ends record", body = TraceState, headers(("Location" = String)))))]
pub async fn start_trace(
    State(shared): State<Arc<Shared>>,
    Extension(caller): Extension<Caller>,
    Query(NoQuery {}): Query<NoQuery>,
    body: JsonBody,
) -> Result<Response, Problem> {
    let NewTrace { subscriber: name, seconds } = body.typed()?;
    let duration = seconds.map_or(DEFAULT_DURATION, Duration::from_secs);
    if duration.is_zero() || duration > LONGEST_DURATION {
        return Err(Problem::invalid(format!("seconds: use 1 to {}", LONGEST_DURATION.as_secs())));
    }
    let _turn = shared.traces.starting.lock().await;
    let displaced = shared.traces.room()?;
    let trace = Trace::start(&shared.config.load_full(), shared.provisioner_for(&caller), &name, duration).await;
    let trace = trace.map_err(|error| match error.downcast::<ProvisionError>() {
        Ok(error) => error.into(),
        Err(error) => Problem::unavailable(format!("{error:#}")),
    })?;
    displaced.iter().for_each(|id| shared.traces.forget(id));

    let id = format!("{:016x}", fastrand::u64(..));
    let (owner, expiring) = (Arc::downgrade(&shared), id.clone());
    let expiry = tokio::spawn(async move {
        tokio::time::sleep(duration + KEEPING_TIME).await;
        owner.upgrade().iter().for_each(|shared| shared.traces.forget(&expiring));
    });
    let location = format!("/api/v1/traces/{id}");
    let started = format!("{:.0}", jiff::Timestamp::now());
    let label = Label { id, name, started_by: caller.name, started, seconds: duration.as_secs() };
    let kept = Arc::new(Kept { label, trace, _expiry: AbortOnDropHandle::new(expiry) });
    shared.traces.kept.lock().push(kept.clone());
    Ok((StatusCode::CREATED, [(LOCATION, location)], Json(kept.state(0))).into_response())
}

/// Read the events of a trace
#[utoipa::path(get, path = "/traces/{id}", params(("id" = String, Path), EventsQuery),
    responses((status = 200, description = "The events so far", body = TraceState)))]
pub async fn read_trace(
    State(shared): State<Arc<Shared>>,
    Path(id): Path<String>,
    Query(EventsQuery { after }): Query<EventsQuery>,
) -> Result<Json<TraceState>, Problem> {
    Ok(Json(shared.traces.get(&id)?.state(after)))
}

/// End a trace, and keep its events
#[utoipa::path(post, path = "/traces/{id}/stop", params(("id" = String, Path)),
    responses((status = 204, description = "It has ended")))]
pub async fn stop_trace(State(shared): State<Arc<Shared>>, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    shared.traces.get(&id)?.trace.stop().await;
    Ok(StatusCode::NO_CONTENT)
}

/// Download the Diameter messages of a trace, for Wireshark
#[utoipa::path(get, path = "/traces/{id}/capture", params(("id" = String, Path)),
    responses((status = 200, description = "A pcap file", content(("application/vnd.tcpdump.pcap")))))]
pub async fn download_capture(State(shared): State<Arc<Shared>>, Path(id): Path<String>) -> Result<Response, Problem> {
    let headers =
        [(CONTENT_TYPE, "application/vnd.tcpdump.pcap"), (CONTENT_DISPOSITION, "attachment; filename=trace.pcap")];
    Ok((headers, shared.traces.get(&id)?.trace.pcap()).into_response())
}

/// End a trace, and forget its events
#[utoipa::path(delete, path = "/traces/{id}", params(("id" = String, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_trace(State(shared): State<Arc<Shared>>, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    shared.traces.get(&id)?.trace.stop().await;
    shared.traces.forget(&id);
    Ok(StatusCode::NO_CONTENT)
}
