//! Binding, starting, reloading and draining a front end.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::handler::FrontEnd;
use super::metrics::Metrics;
use super::status::Admin;
use crate::config::{Account, Config, Reloadable};
use crate::diameter::{Endpoint, Handler, Node};
use crate::http::{Guard, Server};
use crate::notifications::{self, BACKGROUND_TIME, Notifier, Recorder};
use crate::repository::Lease;
use crate::serving_nodes::{self, ServingNodes};
use crate::sh::Origin;
use crate::{s6a, soap};

const GOODBYE_TIME: Duration = Duration::from_secs(1);

pub struct Service {
    front_end: Arc<FrontEnd>,
    node: Node,
    admin: Arc<Admin>,
    notify_guard: Arc<ArcSwap<Guard>>,
    pub notify_address: SocketAddr,
    pub admin_address: SocketAddr,
    stop_notify: CancellationToken,
    /// These end with the service.
    listeners: JoinSet<()>,
    /// These end when draining begins.
    background: JoinSet<()>,
}

impl Service {
    /// Checks all that needs no repository, and opens the HTTP listeners. It is not ready yet.
    pub async fn bind(config: &Config) -> anyhow::Result<Self> {
        let (metrics, settings) = (Arc::new(Metrics::default()), Arc::new(ArcSwap::from_pointee(config.reloadable()?)));
        let store = config.store(Account::FrontEnd, Some(metrics.clone()))?;
        let node = Node::new(config.diameter.clone(), config.peers())?;
        let recorder = config.ud.record_dir.as_deref().map(Recorder::new).transpose().context("ud.record-dir")?;
        let notify = Server::bind(config.ud.notify_listen, config.notify_guard()?, soap::MAX_BODY).await;
        let notify =
            notify.with_context(|| format!("ud.notify-listen: cannot listen on {}", config.ud.notify_listen))?;
        let admin_server = Server::bind(config.admin.listen, Guard::default(), crate::monitoring::MAX_BODY).await;
        let admin_server =
            admin_server.with_context(|| format!("admin.listen: cannot listen on {}", config.admin.listen))?;
        let (notify_address, admin_address, notify_guard) =
            (notify.local_addr(), admin_server.local_addr(), notify.guard());
        let registration = config.registration(notify_address)?;
        if config.ud.notify_url.is_none() && notify_address.ip().is_unspecified() {
            tracing::warn!(url = %registration.url, "only an agent on this machine can send Notify; set ud.notify-url");
        }
        let origin = Origin { host: config.diameter.origin_host.clone(), realm: config.diameter.origin_realm.clone() };
        let owner = Lease::owner_at(&registration.id, notify_address);
        let notifier =
            Notifier::new(store.clone(), node.clone(), origin.clone(), registration, owner, settings.clone(), recorder);
        let notifier = Arc::new(notifier);
        let serving_nodes = config.s6a.map(|_| {
            let own = s6a::Identity { host: origin.host.clone(), realm: origin.realm.clone() };
            Arc::new(ServingNodes::new(store.clone(), node.clone(), own, settings.clone(), notifier.tracer.clone()))
        });
        let front_end = Arc::new(FrontEnd {
            origin,
            node: node.clone(),
            store,
            serving_nodes,
            notifier: notifier.clone(),
            settings,
            metrics,
            identity_locks: Default::default(),
        });
        let admin = Arc::new(Admin::new(front_end.clone(), node.clone()));
        let (stop_notify, mut listeners, for_admin) = (CancellationToken::new(), JoinSet::new(), admin.clone());
        let take_notify = move |request| notifications::take_notify(notifier.clone(), request);
        // Among the tasks, so that draining waits for its last responses.
        front_end.notifier.tasks.spawn(notify.serve(take_notify, stop_notify.clone()));
        listeners.spawn(admin_server.serve(move |request| for_admin.clone().answer(request), CancellationToken::new()));
        Ok(Self {
            front_end,
            node,
            admin,
            notify_guard,
            notify_address,
            admin_address,
            stop_notify,
            listeners,
            background: JoinSet::new(),
        })
    }

    /// Waits for the repository, then serves Sh.
    pub async fn start(&mut self) -> anyhow::Result<()> {
        let (front_end, directory) = (self.front_end.clone(), self.front_end.store.directory.clone());
        directory.wait_until_up().await?;
        self.listeners.spawn(async move { directory.keep_checking_health().await });
        if let Err(error) =
            front_end.store.register(&front_end.notifier.ud.registration, Instant::now() + BACKGROUND_TIME).await
        {
            tracing::warn!(%error, "this front end cannot register for Notify yet");
        }
        let mut handlers: Vec<Arc<dyn Handler>> = vec![front_end.clone()];
        if let Some(nodes) = &front_end.serving_nodes {
            handlers.push(nodes.clone());
            self.background.spawn(serving_nodes::keep_delivering(nodes.clone()));
        }
        self.node.start(handlers).await?;
        self.end_withdrawn(front_end.settings.load_full());
        self.background.spawn(async move { notifications::keep_sweeping(&front_end.notifier).await });
        self.admin.started.store(true, Relaxed);
        Ok(())
    }

    pub fn also_expose(&self, metrics: impl Fn() -> String + Send + Sync + 'static) {
        _ = self.admin.more_metrics.set(Box::new(metrics));
    }

    pub fn endpoints(&self) -> Vec<Endpoint> {
        self.node.local_endpoints()
    }

    /// Takes peers, permissions, limits, secrets and certificates from `config`: all of them, or on an error none.
    pub fn reload(&mut self, config: &Config) -> anyhow::Result<()> {
        let (settings, guard, link) =
            (config.reloadable()?, config.notify_guard()?, config.directory(Account::FrontEnd)?.link);
        anyhow::ensure!(
            config.ud.notify_listen.ip() == self.notify_address.ip(),
            "ud.notify-listen: a change of address needs a restart"
        );
        anyhow::ensure!(
            config.registration(self.notify_address)?.url == self.front_end.notifier.ud.registration.url,
            "ud.notify-url: a change needs a restart"
        );
        anyhow::ensure!(
            config.s6a.is_some() == self.front_end.serving_nodes.is_some(),
            "s6a: adding or removing this table needs a restart"
        );
        self.node.reload(&config.diameter, config.peers())?;
        self.notify_guard.store(Arc::new(guard));
        self.front_end.store.directory.reload(link);
        let former = self.front_end.settings.swap(Arc::new(settings));
        self.end_withdrawn(former);
        Ok(())
    }

    fn end_withdrawn(&mut self, former: Arc<Reloadable>) {
        let front_end = self.front_end.clone();
        while self.background.try_join_next().is_some() {}
        self.background.spawn(async move {
            while let Err(error) = notifications::end_withdrawn(&front_end.notifier, &former).await {
                tracing::warn!(%error, "cannot yet end the subscriptions that are no longer permitted");
                sleep(BACKGROUND_TIME).await;
            }
        });
    }

    /// Not ready, then DPR, then the end of what is in flight.
    pub async fn drain(mut self) {
        let front_end = &self.front_end;
        front_end.notifier.sender.is_draining.store(true, Relaxed);
        self.background.shutdown().await;
        self.stop_notify.cancel();
        if self.admin.started.load(Relaxed) {
            let deregistering =
                front_end.store.deregister(&front_end.notifier.ud.registration, Instant::now() + GOODBYE_TIME);
            _ = tokio::join!(self.node.drain(front_end.settings.load().deadline + GOODBYE_TIME), deregistering);
        }
        front_end.notifier.tasks.close();
        _ = timeout(2 * GOODBYE_TIME, front_end.notifier.tasks.wait()).await;
        self.listeners.shutdown().await;
        front_end.store.directory.close().await;
    }
}
