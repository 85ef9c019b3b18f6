//! `GET /status` and `GET /session`.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use bytes::Bytes;
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;
use utoipa::{IntoParams, ToSchema};

use super::extract::{Json, Query};
use super::state::{Agent, Caller, Shared};
use crate::agent::backlog_of;
use crate::config::Role;

/// A front end may take 2 s to count its backlog.
pub const STATUS_TIME: Duration = Duration::from_secs(3);

#[derive(Serialize, ToSchema)]
pub struct Session {
    /// The token's name.
    name: String,
    #[schema(inline)]
    role: Role,
}

/// Tell whose the token is, and whether it may write
#[utoipa::path(get, path = "/session", responses((status = 200, description = "The token", body = Session)))]
pub async fn read_session(Extension(Caller { name, role }): Extension<Caller>) -> Json<Session> {
    Json(Session { name, role })
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct StatusQuery {
    /// Include the metrics of each front end.
    metrics: bool,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub struct Status {
    version: &'static str,
    front_ends: Vec<FrontEndStatus>,
    /// Null if `agent.admin-listen` is not set.
    agent: Option<AgentStatus>,
    /// The directory servers, as the API reaches them.
    #[schema(value_type = Vec<Object>)]
    directory: Value,
    /// The pending PNRs for each application server. Null if no front end can tell.
    #[schema(value_type = Option<Vec<Object>>)]
    backlog: Option<Value>,
    /// The subscribers whose changes the agent has yet to notify. Null if no agent answers at `ud.subscribe-url`.
    agent_backlog: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct FrontEndStatus {
    /// Its admin listener.
    url: String,
    /// What `hss-fe status --json` prints, with the peers. Null if it does not answer.
    #[schema(value_type = Option<Object>)]
    status: Option<Value>,
    /// In the text format of Prometheus.
    metrics: Option<String>,
    error: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct AgentStatus {
    ready: bool,
    error: Option<String>,
}

/// Show the front ends, their peers, the agent, the directory servers and the backlog
#[utoipa::path(get, path = "/status", params(StatusQuery),
    responses((status = 200, description = "Also while parts are down", body = Status)))]
pub async fn read_status(State(shared): State<Arc<Shared>>, Query(query): Query<StatusQuery>) -> Json<Status> {
    let front_ends = join_all(shared.front_ends.iter().map(|url| front_end(&shared, url, query.metrics)));
    let (front_ends, agent, agent_backlog) = tokio::join!(front_ends, agent(&shared), agent_backlog(&shared));
    // Each front end counts the backlog of all.
    let mut backlogs = front_ends.iter().filter_map(|front_end| front_end.status.as_ref()?.get("backlog"));
    let backlog = backlogs.find(|backlog| backlog.is_array()).cloned();
    let directory = json!(shared.provisioner.store.directory.status());
    Json(Status { version: env!("CARGO_PKG_VERSION"), front_ends, agent, directory, backlog, agent_backlog })
}

async fn front_end(shared: &Shared, url: &Url, with_metrics: bool) -> FrontEndStatus {
    let mut found = FrontEndStatus { url: url.to_string(), status: None, metrics: None, error: None };
    let outcome = async {
        let status = serde_json::from_slice(&fetch(shared, url, "status").await?);
        found.status =
            Some(Value::Object(status.map_err(|_| format!("{url} is not the admin listener of a front end"))?));
        if with_metrics {
            found.metrics = Some(String::from_utf8_lossy(&fetch(shared, url, "metrics").await?).into_owned());
        }
        Ok::<(), String>(())
    };
    found.error = outcome.await.err();
    found
}

async fn agent(shared: &Shared) -> Option<AgentStatus> {
    let error = match &shared.agent {
        Agent::InThisProcess => (!shared.provisioner.store.directory.is_up()).then(|| "the repository is down".into()),
        Agent::AdminListener(url) => fetch(shared, url, "readyz").await.err(),
        Agent::Unknown => return None,
    };
    Some(AgentStatus { ready: error.is_none(), error })
}

async fn agent_backlog(shared: &Shared) -> Option<usize> {
    backlog_of(&shared.config.load_full().ud.subscribe_url, &shared.soap.load_full()).await
}

async fn fetch(shared: &Shared, admin: &Url, path: &str) -> Result<Bytes, String> {
    let url = admin.join(path).map_err(|error| format!("{admin}: {error}"))?;
    let response = shared.client.get(&url).await.map_err(|error| error.to_string())?;
    if !response.status().is_success() {
        return Err(format!("{url} answered {}", response.status()));
    }
    Ok(response.into_body())
}
