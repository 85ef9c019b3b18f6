//! Gives OpenLDAP the SOAP half of Ud: takes Subscribe, follows the directory by content sync, and sends Notify.
//!
//! Ud subscriptions and the sync cookie are in the directory, so the agent may be killed at any moment. Each time it
//! starts to follow, an audit covers the changes that the cookie does not bring back: deletions, or without a
//! checkpoint any.

mod audit;
mod backlog;
mod branch;
mod checkpoint;
mod dependents;
mod dispatch;
mod entry_lists;
mod follow;
mod metrics;
mod probe;
mod recipients;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use bytes::Bytes;
use hyper::{Request, Response};
pub use probe::{Probe, ProbeAnswer, backlog_of};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::config::{Account, Config};
use crate::http::{self, Guard, Server};
use crate::ldap::Dn;
use crate::repository::{Lease, Store};
use crate::soap;

const LDAP_TIME: Duration = Duration::from_secs(3);
/// Longer than a front end works on one Notify.
const NOTIFY_TIME: Duration = Duration::from_secs(5);
const MAX_SUBSCRIBE_BYTES: usize = 1 << 20;

struct Agent {
    store: Store,
    front_end_account: Dn,
    /// This process, in the lease.
    owner: String,
    client: ArcSwap<http::Client>,
    backlog: backlog::Backlog,
    recipients: recipients::Recipients,
    metrics: metrics::Metrics,
}

impl Agent {
    async fn answer(self: Arc<Self>, request: Request<Bytes>) -> Response<Bytes> {
        match Probe::of(&request) {
            Some(probe) => self.answer_probe(probe).await,
            None => soap::serve(request, |_, subscribe| self.store.ud_subscribe(subscribe, deadline())).await,
        }
    }
}

fn deadline() -> Instant {
    Instant::now() + LDAP_TIME
}

pub struct Service {
    agent: Arc<Agent>,
    guard: Arc<ArcSwap<Guard>>,
    pub address: SocketAddr,
    stop: CancellationToken,
    listener: tokio::task::JoinHandle<()>,
    background: JoinSet<()>,
}

impl Service {
    pub async fn bind(config: &Config) -> anyhow::Result<Self> {
        let (store, client) = (config.store(Account::Agent, None)?, config.ud.soap_client(NOTIFY_TIME)?);
        let listen = config.agent_listen()?;
        let server = Server::bind(listen, config.subscribe_guard()?, MAX_SUBSCRIBE_BYTES).await;
        let server = server.with_context(|| format!("agent.listen or ud.subscribe-url: cannot listen on {listen}"))?;
        let (address, guard, stop) = (server.local_addr(), server.guard(), CancellationToken::new());
        let agent = Arc::new(Agent {
            store,
            front_end_account: config.ud.bind_dn.clone().unwrap_or_else(|| Account::FrontEnd.dn(&config.ud.base)),
            owner: Lease::owner_at("agent", address),
            client: ArcSwap::from_pointee(client),
            backlog: Default::default(),
            recipients: Default::default(),
            metrics: Default::default(),
        });
        let serving = agent.clone();
        let handler = move |request| serving.clone().answer(request);
        let listener = tokio::spawn(server.serve(handler, stop.clone()));
        Ok(Self { agent, guard, address, stop, listener, background: JoinSet::new() })
    }

    /// Waits for the repository. The agent then follows it, or stands by while another does.
    pub async fn start(&mut self) -> anyhow::Result<()> {
        let agent = self.agent.clone();
        agent.store.directory.wait_until_up().await?;
        self.background.spawn(async move {
            tokio::join!(
                agent.store.directory.keep_checking_health(),
                agent.keep_following(),
                agent.backlog.keep_releasing_deferred(),
                agent.keep_dispatching()
            );
        });
        Ok(())
    }

    /// Reads secrets, certificates and the address list from `config`. Calling the result puts them to use.
    pub fn prepare_reload(&self, config: &Config) -> anyhow::Result<impl FnOnce()> {
        let (guard, client) = (config.subscribe_guard()?, config.ud.soap_client(NOTIFY_TIME)?);
        anyhow::ensure!(
            config.agent_listen()?.ip() == self.address.ip(),
            "agent.listen: a change of address needs a restart"
        );
        let link = config.directory(Account::Agent)?.link;
        Ok(move || {
            self.agent.store.directory.reload(link);
            self.guard.store(Arc::new(guard));
            self.agent.client.store(Arc::new(client));
        })
    }

    pub async fn stop(mut self) {
        self.stop.cancel();
        let was_started = !self.background.is_empty();
        self.background.shutdown().await;
        _ = self.listener.await;
        if was_started {
            _ = self.agent.store.release_agent_lease(&self.agent.owner, Instant::now() + Duration::from_secs(1)).await;
        }
        self.agent.store.directory.close().await;
    }
}
