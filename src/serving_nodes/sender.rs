//! Sends IDRs. Like ones that are under way at once are sent as one, and each node has a bound.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use tokio::time::Instant;
use tracing::Instrument;

use super::metrics::Metrics;
use crate::config::S6a;
use crate::diameter::{Node, Route, SendError};
use crate::s6a::{Identity, Idr, IdrFlags, NodeReply};
use crate::support::log_limit::Throttle;
use crate::trace::Tracer;

static FAILURE_LINES: Throttle = Throttle::new();

type AwaitedReply = Shared<BoxFuture<'static, NodeReply>>;

pub struct IdrSender {
    pub node: Node,
    pub own: Identity,
    pub metrics: Metrics,
    pub tracer: Arc<Tracer>,
    /// By host, for the nodes that have any.
    under_way: Mutex<HashMap<String, HashMap<Idr, AwaitedReply>>>,
}

impl IdrSender {
    pub fn new(node: Node, own: Identity, tracer: Arc<Tracer>) -> Self {
        Self { node, own, tracer, metrics: Metrics::default(), under_way: Mutex::default() }
    }

    /// The IDR runs to its own timeout even if nobody waits, so that a repeated request finds it under way.
    pub fn send(self: &Arc<Self>, idr: &Idr, settings: &S6a) -> AwaitedReply {
        let mut under_way = self.under_way.lock();
        let of_node = under_way.entry(idr.node.host.clone()).or_default();
        if let Some(reply) = of_node.get(idr) {
            self.metrics.shared_idrs.inc();
            return reply.clone();
        }
        if of_node.len() >= settings.max_requests_per_node {
            self.metrics.asked(idr.purpose(), "over-limit", None);
            return std::future::ready(NodeReply::Silence).boxed().shared();
        }
        let pages = idr.flags.contains(IdrFlags::CURRENT_LOCATION);
        let timeout = if pages { settings.paging_timeout.max(settings.timeout) } else { settings.timeout };
        let task = tokio::spawn(self.clone().exchange(idr.clone(), Instant::now() + timeout).in_current_span());
        let reply = task.map(|reply| reply.unwrap_or(NodeReply::Silence)).boxed().shared();
        of_node.insert(idr.clone(), reply.clone());
        reply
    }

    async fn exchange(self: Arc<Self>, idr: Idr, deadline: Instant) -> NodeReply {
        let (started, session) = (Instant::now(), self.node.session_id());
        let (node, purpose) = (idr.node.host.as_str(), idr.purpose());
        let request = idr.to_message(session.clone(), &self.own);
        let send = |request| self.node.request(request, Route { host: node, relay: None }, deadline);
        let answer = self.tracer.for_imsi(&idr.imsi).request(request, node, send).await;
        self.forget(&idr);
        let result = match &answer {
            Ok(answer) => answer.result().map_or_else(|| "no result".to_owned(), |result| result.to_string()),
            Err(error) => error.to_string(),
        };
        let is_timed_out = answer == Err(SendError::TimedOut);
        let reply = answer.map_or(NodeReply::Silence, NodeReply::of);
        let outcome = match reply {
            NodeReply::Success(_) => "answered",
            NodeReply::Refused(_) => "refused",
            NodeReply::Silence if is_timed_out => "unanswered",
            NodeReply::Silence => "unreachable",
        };
        self.metrics.asked(purpose, outcome, Some(started.elapsed()));
        if outcome != "answered" && FAILURE_LINES.allows(std::time::Instant::now()) {
            tracing::info!(idr_session = session, node, imsi = idr.imsi, purpose, outcome, result, "IDR");
        } else {
            tracing::debug!(idr_session = session, node, imsi = idr.imsi, purpose, outcome, result, "IDR");
        }
        reply
    }

    fn forget(&self, idr: &Idr) {
        let mut under_way = self.under_way.lock();
        let Some(of_node) = under_way.get_mut(&idr.node.host) else { return };
        of_node.remove(idr);
        if of_node.is_empty() {
            under_way.remove(&idr.node.host);
        }
    }
}
