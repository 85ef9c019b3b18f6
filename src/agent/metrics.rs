//! The agent's metrics, and its admin listener: /healthz, /readyz and /metrics.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context;
use bytes::Bytes;
use hyper::{Request, Response, StatusCode};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::{Agent, Service};
use crate::http::{Guard, Server};
use crate::monitoring::{self, Catalogue};

pub(super) struct Metrics {
    all: Catalogue,
    pub following: Gauge,
    backlog: Gauge,
    notifies: Family<[(&'static str, &'static str); 1], Counter>,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut all = Catalogue::default();
        let metrics = Self {
            following: all.add("agent_following", "1 while this agent follows the directory", Gauge::default()),
            backlog: all.add("agent_backlog", "Subscribers whose changes are yet to be notified", Gauge::default()),
            notifies: all.add("agent_notifies", "Notify requests sent", Family::default()),
            all,
        };
        for outcome in ["ok", "refused", "unreachable"] {
            metrics.notifies.get_or_create_owned(&[("outcome", outcome)]);
        }
        metrics
    }
}

impl Metrics {
    /// `status` is that of the answer, if one came.
    pub fn notified(&self, status: Option<StatusCode>) {
        let outcome = status.map_or("unreachable", |status| if status.is_success() { "ok" } else { "refused" });
        self.notifies.get_or_create(&[("outcome", outcome)]).inc();
    }
}

impl Agent {
    fn own_metrics(&self) -> String {
        self.metrics.backlog.set(self.backlog.subscribers() as i64);
        self.metrics.all.encode()
    }

    /// A standby is ready too, since it takes Subscribe.
    fn answer_admin(&self, request: &Request<Bytes>) -> Response<Bytes> {
        let directory = &self.store.directory;
        let is_ready = directory.is_up();
        let probed = monitoring::probe(request, (!is_ready).then_some("the repository is down"));
        probed.unwrap_or_else(|| match request.uri().path() {
            "/metrics" => monitoring::exposition(
                self.own_metrics() + &Catalogue::snapshot(is_ready, &directory.status()).encode(),
            ),
            _ => monitoring::text(StatusCode::NOT_FOUND, "try /healthz, /readyz or /metrics"),
        })
    }
}

impl Service {
    /// For a front end in the same process to show beside its own.
    pub fn metrics(&self) -> impl Fn() -> String + Send + Sync + use<> {
        let agent = self.agent.clone();
        move || agent.own_metrics()
    }

    /// It listens until the handle is dropped.
    pub async fn serve_admin(&self, listen: SocketAddr) -> anyhow::Result<AbortOnDropHandle<()>> {
        let server = Server::bind(listen, Guard::default(), monitoring::MAX_BODY).await;
        let server = server.with_context(|| format!("agent.admin-listen: cannot listen on {listen}"))?;
        let agent = Arc::clone(&self.agent);
        let handler = move |request| std::future::ready(agent.answer_admin(&request));
        Ok(AbortOnDropHandle::new(tokio::spawn(server.serve(handler, CancellationToken::new()))))
    }
}
