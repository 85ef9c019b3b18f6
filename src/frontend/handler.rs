//! Takes each Sh request from the Diameter node, decodes it, and answers with what its procedure gives.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::future::BoxFuture;
use tracing::{Instrument, Level};

use super::call::Call;
use super::metrics::Metrics;
use super::{pur, snr, udr};
use crate::config::{ApplicationServerSettings, Reloadable};
use crate::diameter::{Application, Avp, Handler, Incoming, Message, Node, ResultCode, dictionary as base};
use crate::notifications::{Notifier, log_user_data};
use crate::repository::Store;
use crate::serving_nodes::ServingNodes;
use crate::sh::{self, Dialect, Operation, Origin, Refusal, Request};
use crate::slf;
use crate::support::locks::NamedLocks;
use crate::support::log_limit::{AUDIT, Throttle, clipped};

/// Of the deadline, this much is kept for the answer to leave.
const TIME_TO_ANSWER: Duration = Duration::from_millis(50);

static REFUSAL_LINES: Throttle = Throttle::new();

pub struct FrontEnd {
    pub origin: Origin,
    pub node: Node,
    pub store: Store,
    pub serving_nodes: Option<Arc<ServingNodes>>,
    pub notifier: Arc<Notifier>,
    pub settings: Arc<ArcSwap<Reloadable>>,
    pub metrics: Arc<Metrics>,
    pub identity_locks: NamedLocks,
}

impl FrontEnd {
    async fn serve(&self, incoming: &Incoming) -> Message {
        let (message, settings, unlisted) =
            (&incoming.message, self.settings.load_full(), ApplicationServerSettings::default());
        let host = message.text(&base::ORIGIN_HOST).unwrap_or_default().to_ascii_lowercase();
        let server = settings.servers.get(&host).unwrap_or(&unlisted);
        if incoming.via_relay {
            self.notifier.outbox.heard_from(&host);
        }
        let decoded = Request::decode(message, server.dialect);
        let reference = decoded.as_ref().ok().map(Request::reference);
        let request = decoded.as_ref().map_err(Refusal::clone);
        let outcome = match request.and_then(|request| request.authorize(&server.permissions).map(|()| request)) {
            Err(refusal) => Err(refusal),
            Ok(request) => {
                let deadline = incoming.received + settings.deadline - TIME_TO_ANSWER;
                let call = Call {
                    incoming,
                    request,
                    deadline,
                    settings: &settings,
                    server,
                    store: &self.store,
                    notifier: &self.notifier,
                    serving_nodes: self.serving_nodes.as_deref(),
                    identity_locks: &self.identity_locks,
                };
                let outcome = match request.operation() {
                    Operation::Pull => udr::serve(call).await,
                    Operation::Update => Box::pin(pur::serve(call)).await,
                    Operation::Subscribe => Box::pin(snr::serve(call)).await,
                };
                outcome.map_err(|refusal| slf::locate(refusal, &request.user, &settings))
            }
        };
        let result = outcome.as_ref().map_or_else(Refusal::result, |_| ResultCode::SUCCESS);
        if let Some(level) = log_level(result) {
            log_outcome(level, &host, message, decoded.as_ref().ok(), result, outcome.as_ref().err());
        }
        if message.command == sh::PUR {
            audit_update(&host, message, decoded.as_ref().ok(), result);
        }
        let mut answer = sh::answer(message, &self.origin, server.dialect, outcome);
        if server.dialect == Dialect::Current {
            answer.avps.push(self.node.load_report());
        }
        if settings.log_user_data {
            log_user_data(message);
            log_user_data(&answer);
        }
        self.metrics.answered(message.command, reference, result, Some(incoming.received.elapsed()));
        answer
    }
}

/// `None` if the answer gets no line, as most do.
fn log_level(result: ResultCode) -> Option<Level> {
    if result != ResultCode::SUCCESS && REFUSAL_LINES.allows(std::time::Instant::now()) {
        return Some(Level::INFO);
    }
    tracing::enabled!(Level::DEBUG).then_some(Level::DEBUG)
}

fn log_outcome(
    level: Level,
    server: &str,
    message: &Message,
    request: Option<&Request>,
    result: ResultCode,
    why: Option<&Refusal>,
) {
    let (command, reason) = (message.command, why.map(|refusal| clipped(refusal.reason())));
    let identity = request.map(|request| clipped(request.lookup().as_str()).to_owned());
    match level {
        Level::INFO => tracing::info!(server, command, identity, %result, reason, "answered"),
        _ => tracing::debug!(server, command, identity, %result, reason, "answered"),
    }
}

/// A refusal's reason may quote User-Data, so only the result is logged.
fn audit_update(server: &str, message: &Message, request: Option<&Request>, result: ResultCode) {
    let references = message.avps.iter().filter(|avp| avp.is(&sh::dictionary::DATA_REFERENCE));
    let references: Vec<String> = references.filter_map(|avp| Some(avp.as_u32().ok()?.to_string())).collect();
    let services = request.map(|request| request.parts().services.join(",")).filter(|services| !services.is_empty());
    tracing::info!(
        target: AUDIT,
        who = clipped(server),
        action = "pur",
        identity = request.map(|request| clipped(request.user.as_str())),
        references = clipped(&references.join(",")),
        services = services.as_deref().map(clipped),
        outcome = %result,
        "audit"
    );
}

impl Handler for FrontEnd {
    fn application(&self) -> Application {
        sh::dictionary::APPLICATION
    }

    fn handle(self: Arc<Self>, incoming: Incoming) -> BoxFuture<'static, Message> {
        let span = tracing::error_span!("sh", session = incoming.message.text(&base::SESSION_ID).map(clipped));
        Box::pin(async move {
            let (request, serving) = (&incoming.message, std::pin::pin!(self.serve(&incoming)));
            let recorder = self.notifier.tracer.for_sh_request(request);
            recorder.serve(request, incoming.received, serving).instrument(span).await
        })
    }

    fn priority(&self, request: &Message, default: u8) -> u8 {
        sh::priority(request, default)
    }

    fn is_idempotent(&self, request: &Message) -> bool {
        request.command == sh::UDR
    }

    fn refusal_avps(&self, request: &Message) -> Vec<Avp> {
        let host = request.text(&base::ORIGIN_HOST).unwrap_or_default().to_ascii_lowercase();
        let dialect = self.settings.load().servers.get(&host).map(|server| server.dialect);
        sh::refusal_avps(request, dialect.unwrap_or_default())
    }

    fn refused(&self, request: &Message, result: ResultCode) {
        if let Some(level) = log_level(result) {
            let server = clipped(request.text(&base::ORIGIN_HOST).unwrap_or_default());
            let _session = tracing::error_span!("sh", session = request.text(&base::SESSION_ID).map(clipped)).entered();
            log_outcome(level, server, request, None, result, None);
        }
        self.notifier.tracer.for_sh_request(request).refused(request, result);
        self.metrics.answered(request.command, None, result, None);
    }

    fn peer_opened(self: Arc<Self>, host: &str, relay: bool) {
        self.notifier.outbox.route_opened((!relay).then_some(host));
    }
}
