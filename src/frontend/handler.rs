//! The way of every Sh request from its Diameter message to its answer, and the pull itself.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::Instrument;

use super::{FrontEnd, Rules, ServerRules};
use crate::diameter::{Avp, AvpDef, Handler, Incoming, Message, ResultCode, dictionary as base};
use crate::ldap::LdapError;
use crate::sh::{self, Operation, Refusal, Reply, Request};
use crate::support::log_limit::{Throttle, clipped};

/// Of the deadline, this much is kept for the answer to leave.
const TIME_TO_ANSWER: Duration = Duration::from_millis(50);

static REFUSAL_LINES: Throttle = Throttle::new();

/// A request that passed the permission list.
pub(super) struct Call<'a> {
    pub incoming: &'a Incoming,
    pub request: &'a Request,
    pub rules: &'a Rules,
    pub server: &'a ServerRules,
    pub deadline: Instant,
}

impl Call<'_> {
    /// TS 29.328 §6.1: a database error is DIAMETER_UNABLE_TO_COMPLY. The cause is for the log, not for the peer.
    pub fn failed(&self, cause: &dyn std::fmt::Display) -> Refusal {
        let identity = self.request.lookup();
        tracing::warn!(identity = identity.as_str(), %cause, "the request failed");
        Refusal::new(ResultCode::UNABLE_TO_COMPLY, format!("{identity}: {cause}"))
    }

    pub fn repository_failed(&self) -> impl Fn(LdapError) -> Refusal {
        |error| self.failed(&error)
    }
}

impl FrontEnd {
    async fn serve(self: &Arc<Self>, incoming: &Incoming) -> Message {
        let (message, rules, stranger) = (&incoming.message, self.rules.load_full(), ServerRules::default());
        let host = message.text(&base::ORIGIN_HOST).unwrap_or_default().to_ascii_lowercase();
        let server = rules.servers.get(&host).unwrap_or(&stranger);
        if incoming.via_relay {
            self.outbox.heard_from(&host);
        }
        let decoded = Request::decode(message, server.dialect);
        let reference = decoded.as_ref().ok().map(Request::reference);
        let request = decoded.as_ref().map_err(Refusal::clone);
        let outcome = match request.and_then(|request| request.authorize(&server.permissions).map(|()| request)) {
            Err(refusal) => Err(refusal),
            Ok(request) => {
                let deadline = incoming.received + rules.deadline - TIME_TO_ANSWER;
                let call = Call { incoming, request, rules: &rules, server, deadline };
                match request.operation() {
                    Operation::Pull => self.pull(&call).await,
                    Operation::Update => Box::pin(self.update(&call)).await,
                    Operation::Subscribe => Box::pin(self.subscribe(&call)).await,
                }
            }
        };
        let result = outcome.as_ref().map_or_else(Refusal::result, |_| ResultCode::SUCCESS);
        log_outcome(&host, message, decoded.as_ref().ok(), result, outcome.as_ref().err());
        let answer = sh::answer(message, &self.origin, server.dialect, outcome);
        if rules.log_user_data {
            log_user_data(message);
            log_user_data(&answer);
        }
        self.metrics.answered(message.command, reference, result, Some(incoming.received.elapsed()));
        answer
    }

    async fn pull(&self, call: &Call<'_>) -> Result<Reply, Refusal> {
        let found = self.store.find(&call.request.lookup(), &call.request.parts(), call.deadline).await;
        sh::pull(call.request, found.map_err(call.repository_failed())?.as_ref())
    }
}

fn log_outcome(server: &str, message: &Message, request: Option<&Request>, result: ResultCode, why: Option<&Refusal>) {
    let (command, reason) = (message.command, why.map(|refusal| clipped(refusal.reason())));
    let identity = || request.map(|request| clipped(request.lookup().as_str()).to_owned());
    if why.is_some() && REFUSAL_LINES.allows(std::time::Instant::now()) {
        tracing::info!(server, command, identity = identity(), %result, reason, "answered");
    } else {
        tracing::debug!(server, command, identity = identity(), %result, reason, "answered");
    }
}

pub(super) fn log_user_data(message: &Message) {
    if let Some(data) = sh::client::user_data(message) {
        let text = String::from_utf8_lossy(data);
        tracing::info!(command = message.command, request = message.is_request(), user_data = &*text, "User-Data");
    }
}

impl Handler for FrontEnd {
    const DICTIONARY: &[AvpDef] = sh::dictionary::ALL;

    async fn handle(self: Arc<Self>, incoming: Incoming) -> Message {
        let span = tracing::error_span!("sh", session = incoming.message.text(&base::SESSION_ID).map(clipped));
        std::pin::pin!(self.serve(&incoming)).instrument(span).await
    }

    fn priority(&self, request: &Message) -> u8 {
        sh::priority(request)
    }

    fn is_idempotent(&self, request: &Message) -> bool {
        request.command == sh::UDR
    }

    fn refusal_avps(&self) -> Vec<Avp> {
        sh::application_avps()
    }

    fn refused(&self, request: &Message, result: ResultCode) {
        self.metrics.answered(request.command, None, result, None);
    }

    fn peer_opened(self: Arc<Self>, host: &str, relay: bool) {
        self.outbox.route_opened((!relay).then_some(host));
    }
}
