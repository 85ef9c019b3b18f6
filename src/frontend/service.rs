//! A front end's life: binding, starting, reloading and draining.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::metrics::Metrics;
use super::recorder::Recorder;
use super::status::Admin;
use super::{BACKGROUND_TIME, FrontEnd, Rules};
use crate::config::{Account, Config};
use crate::diameter::{Application, Endpoint, Node};
use crate::http::{Guard, Server};
use crate::ldap::Directory;
use crate::repository::{Lease, Store};
use crate::sh::{self, Origin};
use crate::soap;

const SH: Application =
    Application { vendor: sh::VENDOR_3GPP, id: sh::APPLICATION_ID, commands: &[sh::UDR, sh::PUR, sh::SNR] };
const GOODBYE_TIME: Duration = Duration::from_secs(1);

pub struct Service {
    front_end: Arc<FrontEnd>,
    admin: Arc<Admin>,
    notify_guard: Arc<ArcSwap<Guard>>,
    pub notify_address: SocketAddr,
    pub admin_address: SocketAddr,
    stop_notify: CancellationToken,
    /// These end with the service.
    listeners: JoinSet<()>,
    /// These end when draining begins.
    chores: JoinSet<()>,
}

impl Service {
    /// Checks all that needs no repository, and opens the HTTP listeners. It is not ready yet.
    pub async fn bind(config: &Config) -> anyhow::Result<Self> {
        let (metrics, rules) = (Arc::new(Metrics::default()), Rules::new(config)?);
        let store = Store::new(Directory::new(config.directory(Account::FrontEnd)?, Some(metrics.clone())));
        let node = Node::new(config.diameter.clone(), config.peers(), SH)?;
        let recorder =
            config.ud.record_dir.as_deref().map(Recorder::new).transpose().context("ud.record-dir")?.map(Arc::new);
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
        let front_end = Arc::new(FrontEnd {
            origin: Origin { host: config.diameter.origin_host.clone(), realm: config.diameter.origin_realm.clone() },
            owner: Lease::owner_at(&registration.id, notify_address),
            registration,
            store,
            node,
            rules: ArcSwap::from_pointee(rules),
            metrics,
            locks: Default::default(),
            turns: Default::default(),
            outbox: Default::default(),
            tasks: Default::default(),
            draining: false.into(),
        });
        let (admin, stop_notify, mut listeners) =
            (Arc::new(Admin::new(front_end.clone())), CancellationToken::new(), JoinSet::new());
        let (for_notify, for_admin) = (front_end.clone(), admin.clone());
        // Among the tasks, so that draining waits for its last responses.
        front_end.tasks.spawn(
            notify.serve(move |request| for_notify.clone().take_notify(request, recorder.clone()), stop_notify.clone()),
        );
        listeners.spawn(admin_server.serve(move |request| for_admin.clone().answer(request), CancellationToken::new()));
        Ok(Self {
            front_end,
            admin,
            notify_guard,
            notify_address,
            admin_address,
            stop_notify,
            listeners,
            chores: JoinSet::new(),
        })
    }

    /// Waits for the repository, then serves Sh.
    pub async fn start(&mut self) -> anyhow::Result<()> {
        let (front_end, directory) = (self.front_end.clone(), self.front_end.store.directory.clone());
        directory.wait_until_up().await?;
        self.listeners.spawn(async move { directory.keep_checking_health().await });
        if let Err(error) = front_end.store.register(&front_end.registration, Instant::now() + BACKGROUND_TIME).await {
            tracing::warn!(%error, "this front end cannot register for Notify yet");
        }
        front_end.node.start(front_end.clone()).await?;
        self.end_withdrawn(front_end.rules.load_full());
        self.chores.spawn(async move { _ = tokio::join!(front_end.keep_sweeping(), front_end.keep_tidy()) });
        self.admin.started.store(true, Relaxed);
        Ok(())
    }

    pub fn also_expose(&self, metrics: impl Fn() -> String + Send + Sync + 'static) {
        _ = self.admin.more_metrics.set(Box::new(metrics));
    }

    pub fn endpoints(&self) -> Vec<Endpoint> {
        self.front_end.node.local_endpoints()
    }

    /// Takes peers, permissions, limits, secrets and certificates from `config`: all of them, or on an error none.
    pub fn reload(&mut self, config: &Config) -> anyhow::Result<()> {
        let (rules, guard, link) =
            (Rules::new(config)?, config.notify_guard()?, config.directory(Account::FrontEnd)?.link);
        anyhow::ensure!(
            config.ud.notify_listen.ip() == self.notify_address.ip(),
            "ud.notify-listen: a change of address needs a restart"
        );
        anyhow::ensure!(
            config.registration(self.notify_address)?.url == self.front_end.registration.url,
            "ud.notify-url: a change needs a restart"
        );
        self.front_end.node.reload(&config.diameter, config.peers())?;
        self.notify_guard.store(Arc::new(guard));
        self.front_end.store.directory.reload(link);
        let former = self.front_end.rules.swap(Arc::new(rules));
        self.end_withdrawn(former);
        Ok(())
    }

    fn end_withdrawn(&mut self, former: Arc<Rules>) {
        let front_end = self.front_end.clone();
        while self.chores.try_join_next().is_some() {}
        self.chores.spawn(async move {
            while let Err(error) = front_end.end_withdrawn(&former).await {
                tracing::warn!(%error, "cannot yet end the subscriptions that are no longer permitted");
                sleep(BACKGROUND_TIME).await;
            }
        });
    }

    /// Not ready, then DPR, then the end of what is in flight.
    pub async fn drain(mut self) {
        let front_end = &self.front_end;
        front_end.draining.store(true, Relaxed);
        self.chores.shutdown().await;
        self.stop_notify.cancel();
        if self.admin.started.load(Relaxed) {
            let deregistering = front_end.store.deregister(&front_end.registration, Instant::now() + GOODBYE_TIME);
            _ = tokio::join!(front_end.node.drain(front_end.rules.load().deadline + GOODBYE_TIME), deregistering);
        }
        front_end.tasks.close();
        _ = timeout(2 * GOODBYE_TIME, front_end.tasks.wait()).await;
        self.listeners.shutdown().await;
        front_end.store.directory.close().await;
    }
}
