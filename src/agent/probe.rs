//! Tells `hss-fe check` and `hss-fe status` whether Notify gets through. They ask at the Subscribe listener, under its
//! guards, with a GET that any other repository refuses.

use bytes::Bytes;
use futures_util::future::join_all;
use hyper::header::HeaderValue;
use hyper::{HeaderMap, Method, Request, Response, StatusCode};
use serde::{Deserialize, Serialize};
use url::Url;

use super::{Agent, deadline};
use crate::http::{Client, respond};
use crate::repository::{COMMITTED_HEADER, PROBE_HEADER, Registration};
use crate::soap::{self, Correlation};

/// The value of [`PROBE_HEADER`].
#[derive(Clone, Copy, strum::IntoStaticStr, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Probe {
    Backlog,
    /// Also send each front end a Notify.
    Notify,
}

impl Probe {
    pub fn headers(self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(PROBE_HEADER, HeaderValue::from_static(self.into()));
        headers
    }

    pub(super) fn of(request: &Request<Bytes>) -> Option<Self> {
        let value = request.headers().get(PROBE_HEADER).filter(|_| request.method() == Method::GET)?;
        value.to_str().ok()?.parse().ok()
    }
}

#[derive(Serialize, Deserialize)]
pub struct ProbeAnswer {
    /// Subscribers whose changes are yet to be notified.
    pub backlog: usize,
    /// An error if the registrations cannot be read.
    pub front_ends: Result<Vec<ProbedFrontEnd>, String>,
}

#[derive(Serialize, Deserialize)]
pub struct ProbedFrontEnd {
    pub id: String,
    pub url: String,
    /// Why the Notify did not arrive.
    pub failure: Option<String>,
}

/// The subscribers whose changes no front end has been told of yet. `None` if none of `agents` says.
pub async fn backlog_of(agents: &[Url], client: &Client) -> Option<usize> {
    let responses = join_all(agents.iter().map(|url| client.get_with(url, Probe::Backlog.headers()))).await;
    let answers = responses.iter().flatten().flat_map(|response| serde_json::from_slice(response.body()));
    answers.map(|answer: ProbeAnswer| answer.backlog).max()
}

impl Agent {
    pub(super) async fn answer_probe(&self, probe: Probe) -> Response<Bytes> {
        let front_ends = match probe {
            Probe::Backlog => Ok(Vec::new()),
            Probe::Notify => match self.store.front_ends(deadline()).await {
                Ok(registered) => Ok(join_all(registered.into_iter().map(|each| self.probe_front_end(each))).await),
                Err(error) => Err(error.to_string()),
            },
        };
        let answer = ProbeAnswer { backlog: self.backlog.subscribers(), front_ends };
        respond(StatusCode::OK, "application/json", serde_json::to_vec(&answer).unwrap_or_default())
    }

    /// With the client, token and certificates of any other Notify.
    async fn probe_front_end(&self, Registration { id, url }: Registration) -> ProbedFrontEnd {
        let correlation = Correlation { msg_id: fastrand::i64(1 << 20..1 << 31), ..Correlation::default() };
        let body = soap::envelope(&correlation, &self.store.probe_notify());
        let mut headers = soap::headers_for(&body);
        headers.extend(Probe::Notify.headers());
        headers.insert(COMMITTED_HEADER, HeaderValue::from_static("true"));
        let failure = match self.client.load_full().post(&url, headers, body).await {
            Err(error) => Some(error.cause.to_string()),
            Ok(response) if !response.status().is_success() => Some(format!("it answers {}", response.status())),
            Ok(response) => {
                let is_echoed = String::from_utf8_lossy(response.body()).contains(&correlation.msg_id.to_string());
                (!is_echoed).then(|| "what answers there is no front end".to_owned())
            }
        };
        ProbedFrontEnd { id, url: url.into(), failure }
    }
}
