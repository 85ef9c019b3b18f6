//! The admin listener: /healthz, /readyz, /metrics and /status.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use hyper::{Request, Response, StatusCode};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::handler::FrontEnd;
use crate::config::Reloadable;
use crate::diameter::{self, Node, PeerStatus};
use crate::http::respond;
use crate::ldap::{ServerStatus, WriteStatus};
use crate::monitoring::{self, Catalogue};
use crate::support::clock;

/// Counting stops here, so that a scrape stays cheap.
const MAX_BACKLOG_COUNTED: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub origin_host: String,
    pub version: String,
    pub ready: bool,
    pub diameter: diameter::Status,
    pub repository: Vec<ServerStatus>,
    /// `None` from release 0.1.
    pub writes: Option<WriteStatus>,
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
    node: Node,
    pub started: AtomicBool,
    /// Those of an agent in the same process.
    pub more_metrics: OnceLock<Box<dyn Fn() -> String + Send + Sync>>,
    /// One count of the backlog at a time, however many ask.
    counting: tokio::sync::Mutex<()>,
}

impl Admin {
    pub fn new(front_end: Arc<FrontEnd>, node: Node) -> Self {
        Self { front_end, node, started: false.into(), more_metrics: OnceLock::new(), counting: Default::default() }
    }

    pub async fn answer(self: Arc<Self>, request: Request<Bytes>) -> Response<Bytes> {
        if let Some(response) = monitoring::probe(&request, self.why_not_ready()) {
            return response;
        }
        match request.uri().path() {
            "/metrics" => {
                let FrontEnd { metrics, notifier, serving_nodes, settings, .. } = &*self.front_end;
                let gauges = gauges(&self.status().await, &settings.load_full());
                let mut own = [&metrics.all, &notifier.metrics.all, &gauges].map(Catalogue::encode).concat();
                own.extend(serving_nodes.as_ref().map(|nodes| nodes.metrics().encode()));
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

    fn why_not_ready(&self) -> Option<&'static str> {
        let reasons = [
            (self.front_end.notifier.sender.is_draining.load(Relaxed), "draining"),
            (!self.front_end.store.directory.is_up(), "the repository is down"),
            (!self.started.load(Relaxed), "starting"),
        ];
        reasons.into_iter().find_map(|(holds, reason)| holds.then_some(reason))
    }

    async fn status(&self) -> Status {
        let (front_end, backlog) = (&self.front_end, self.backlog().await);
        Status {
            origin_host: front_end.origin.host.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            ready: self.why_not_ready().is_none(),
            diameter: self.node.status(),
            repository: front_end.store.directory.status(),
            writes: Some(front_end.store.directory.write_status()),
            deliveries: front_end.notifier.outbox.channels(),
            backlog,
        }
    }

    async fn backlog(&self) -> Option<Vec<Backlog>> {
        let (store, deadline) = (&self.front_end.store, Instant::now() + Duration::from_secs(2));
        let _alone =
            tokio::time::timeout_at(deadline, self.counting.lock()).await.ok().filter(|_| store.directory.is_up())?;
        let (pending, now) = (store.backlog(MAX_BACKLOG_COUNTED, deadline).await.ok()?, clock::now_millis());
        let mut servers: BTreeMap<String, (usize, i64)> =
            self.front_end.settings.load().servers.keys().map(|host| (host.clone(), (0, now))).collect();
        for (host, since) in pending {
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

fn gauges(status: &Status, settings: &Reloadable) -> Catalogue {
    let (mut all, diameter) = (Catalogue::snapshot(status.ready, &status.repository), &status.diameter);
    let peer = |peer: &PeerStatus| {
        let kind = match peer.relay {
            true => "relay",
            false if settings.servers.contains_key(&peer.host) => "application-server",
            false => "serving-node",
        };
        (vec![("peer", peer.host.clone()), ("kind", kind.to_owned())], f64::from(peer.state == "open"))
    };
    all.gauges("peer_up", "1 while the peer has an open link", diameter.peers.iter().map(peer));
    let writes = status.writes.clone().unwrap_or_default();
    all.gauge("writes_possible", "1 while writes can be acknowledged", writes.problem.is_none().into());
    all.gauge("writes_protected", "1 while each acknowledged write is on a second server", writes.protected.into());
    all.gauge("etcd_lost", "1 while etcd is configured and has no majority", (writes.etcd_up == Some(false)).into());
    all.gauge("diameter_connections", "Diameter connections", diameter.connections as f64);
    all.gauge("requests_in_flight", "Sh requests being served", diameter.in_flight as f64);
    all.gauge("requests_queued", "Sh requests that wait for their turn", diameter.queued as f64);
    all.gauge("overload_reduction_percent", "What peers are asked to hold back", diameter.reduction_percent.into());
    all.gauge("pnr_deliveries_in_flight", "Identities that PNRs are being sent for", status.deliveries as f64);
    let backlog = |value: fn(&Backlog) -> f64| {
        status.backlog.iter().flatten().map(move |each| (vec![("server", each.server.clone())], value(each)))
    };
    let (counts, ages) = (backlog(|each| each.notifications as f64), backlog(|each| each.oldest_seconds));
    all.gauges("pnr_backlog", "Subscriptions with a pending PNR, at any front end", counts);
    all.gauges("pnr_backlog_age_seconds", "Age of the oldest pending PNR", ages);
    all
}
