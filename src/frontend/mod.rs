//! How a request runs: read, decide, write, notify. docs/notifications.md explains why nothing is lost.

mod believe;
mod delivery;
mod ending;
mod handler;
mod metrics;
mod notify;
mod reconcile;
mod recorder;
mod service;
mod status;
mod subscribe;
mod sweep;
mod update;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use arc_swap::ArcSwap;
pub use service::Service;
pub use status::{Backlog, Status};
use tokio::time::{Instant, timeout_at};
use tokio_util::task::TaskTracker;

use crate::config::Config;
use crate::diameter::Node;
use crate::http;
use crate::ldap::LdapError;
use crate::repository::{Registration, Retry, Store, Subscription};
use crate::sh::{Dialect, Operation, Origin, Permissions, Policy};
use crate::support::locks::{NamedGuard, NamedLocks};

/// For directory work that no request waits for.
const BACKGROUND_TIME: Duration = Duration::from_secs(4);

struct FrontEnd {
    origin: Origin,
    registration: Registration,
    /// This process, in the claims that it makes.
    owner: String,
    store: Store,
    node: Node,
    rules: ArcSwap<Rules>,
    metrics: Arc<metrics::Metrics>,
    /// By subscriber. They spare the directory races within this process, and keep its notifications in order.
    locks: NamedLocks,
    /// By identity, and taken before any search, so that writes sent back to back run in their order.
    turns: NamedLocks,
    outbox: delivery::Outbox,
    tasks: TaskTracker,
    draining: AtomicBool,
}

/// What SIGHUP may change.
struct Rules {
    /// By host, in lower case.
    servers: HashMap<String, ServerRules>,
    policy: Policy,
    deadline: Duration,
    max_subscriptions: usize,
    subscribe_urls: Vec<url::Url>,
    soap: http::Client,
    believe_notify: bool,
    log_user_data: bool,
}

#[derive(Default)]
struct ServerRules {
    permissions: Permissions,
    dialect: Dialect,
}

impl Rules {
    fn new(config: &Config) -> Result<Self, crate::config::ConfigError> {
        let servers = config.application_servers.iter().map(|server| {
            (
                server.host.to_ascii_lowercase(),
                ServerRules { permissions: server.permissions(), dialect: server.dialect },
            )
        });
        Ok(Self {
            servers: servers.collect(),
            policy: config.sh.policy(),
            deadline: config.sh.deadline,
            max_subscriptions: config.sh.max_subscriptions_per_subscriber,
            subscribe_urls: config.ud.subscribe_url.clone(),
            soap: config.ud.soap_client(config.sh.deadline)?,
            believe_notify: config.ud.believe_notify,
            log_user_data: config.log.user_data,
        })
    }

    /// A server that this front end does not know may be known to another, so nothing is withdrawn from it.
    fn has_withdrawn(&self, subscription: &Subscription) -> bool {
        let server = self.servers.get(&subscription.server.host);
        server.is_some_and(|server| {
            !server
                .permissions
                .allows(Operation::Subscribe, crate::sh::Reference::from_number(subscription.watch.reference).unwrap())
        })
    }
}

impl FrontEnd {
    async fn lock(&self, subscriber: &str, deadline: Instant) -> Result<NamedGuard<'_>, LdapError> {
        Ok(timeout_at(deadline, self.locks.lock(subscriber)).await?)
    }

    async fn turn(&self, call: &handler::Call<'_>) -> Result<NamedGuard<'_>, LdapError> {
        Ok(timeout_at(call.deadline, self.turns.lock(call.request.user.as_str())).await?)
    }

    /// Whether a change is still to be announced to this subscription.
    fn is_live(&self, subscription: &Subscription, now: i64) -> bool {
        !subscription.has_expired(now) && !self.rules.load().has_withdrawn(subscription)
    }
}

fn background_rounds() -> Retry {
    Retry::until(Instant::now() + BACKGROUND_TIME)
}
