//! The admin listener: /healthz, /readyz, /metrics and /status.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use hyper::{Request, Response, StatusCode};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::FrontEnd;
use crate::http::respond;
use crate::ldap::ServerStatus;
use crate::support::clock;
use crate::{diameter, monitoring};

/// Counting stops here, so that a scrape stays cheap.
const MAX_BACKLOG_COUNTED: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub origin_host: String,
    pub version: String,
    pub ready: bool,
    pub diameter: diameter::Status,
    pub repository: Vec<ServerStatus>,
    /// Channels that this front end is sending on.
    pub deliveries: usize,
    /// `None` while the repository cannot be read.
    pub backlog: Option<Vec<Backlog>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Backlog {
    pub server: String,
    pub notifications: usize,
    pub oldest_seconds: f64,
}

pub(super) struct Admin {
    front_end: Arc<FrontEnd>,
    pub started: AtomicBool,
    /// Those of an agent in the same process.
    pub more_metrics: OnceLock<Box<dyn Fn() -> String + Send + Sync>>,
    /// One count of the backlog at a time, however many ask.
    counting: tokio::sync::Mutex<()>,
}

impl Admin {
    pub fn new(front_end: Arc<FrontEnd>) -> Self {
        Self { front_end, started: false.into(), more_metrics: OnceLock::new(), counting: Default::default() }
    }

    pub async fn answer(self: Arc<Self>, request: Request<Bytes>) -> Response<Bytes> {
        if let Some(response) = monitoring::probe(&request, self.hindrance()) {
            return response;
        }
        match request.uri().path() {
            "/metrics" => {
                let own = self.front_end.metrics.encode(&self.status().await);
                monitoring::exposition(own + &self.more_metrics.get().map(|more| more()).unwrap_or_default())
            }
            "/status" => respond(
                StatusCode::OK,
                "application/json",
                serde_json::to_vec(&self.status().await).unwrap_or_default(),
            ),
            _ => monitoring::text(StatusCode::NOT_FOUND, "try /healthz, /readyz, /metrics or /status"),
        }
    }

    fn hindrance(&self) -> Option<&'static str> {
        let hindrances = [
            (self.front_end.draining.load(Relaxed), "draining"),
            (!self.front_end.store.directory.is_up(), "the repository is down"),
            (!self.started.load(Relaxed), "starting"),
        ];
        hindrances.into_iter().find_map(|(holds, hindrance)| holds.then_some(hindrance))
    }

    async fn status(&self) -> Status {
        let (front_end, backlog) = (&self.front_end, self.backlog().await);
        Status {
            origin_host: front_end.origin.host.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            ready: self.hindrance().is_none(),
            diameter: front_end.node.status(),
            repository: front_end.store.directory.status(),
            deliveries: front_end.outbox.channels(),
            backlog,
        }
    }

    async fn backlog(&self) -> Option<Vec<Backlog>> {
        let (store, deadline) = (&self.front_end.store, Instant::now() + Duration::from_secs(2));
        let _alone =
            tokio::time::timeout_at(deadline, self.counting.lock()).await.ok().filter(|_| store.directory.is_up())?;
        let (owed, now) = (store.backlog(MAX_BACKLOG_COUNTED, deadline).await.ok()?, clock::now_millis());
        let mut servers: BTreeMap<String, (usize, i64)> =
            self.front_end.rules.load().servers.keys().map(|host| (host.clone(), (0, now))).collect();
        for (host, since) in owed {
            let name = if servers.contains_key(&host) { host } else { "other".to_owned() };
            let (count, oldest) = servers.entry(name).or_insert((0, now));
            (*count, *oldest) = (*count + 1, since.min(*oldest));
        }
        let backlog = |(server, (notifications, oldest))| Backlog {
            server,
            notifications,
            oldest_seconds: now.saturating_sub(oldest) as f64 / 1000.0,
        };
        Some(servers.into_iter().map(backlog).collect())
    }
}
