//! `serve`, `udr-agent`, `api` and `standalone`: the long-running commands, with their signals.

use std::io::Write;

use anyhow::Context;
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::task::AbortOnDropHandle;
use tracing::{error, info, warn};

use super::backup::resend_after_restore;
use super::interrupt::Interrupts;
use super::standalone_api;
use crate::config::{Account, Config, dialable};
use crate::openldap::standalone::{DataDir, SAMPLE, Slapd};
use crate::provisioning::{Edit, Options, Provisioner};
use crate::subscriber::Subscriber;
use crate::{agent, api, frontend};

/// Registered before anything starts, so that an early signal also stops the process cleanly.
fn catch_signals() -> std::io::Result<(Interrupts, Signal)> {
    Ok((Interrupts::except_hangup()?, signal(SignalKind::hangup())?))
}

#[derive(Default)]
struct Daemon {
    agent: Option<agent::Service>,
    front_end: Option<frontend::Service>,
    api: Option<api::Service>,
}

pub async fn serve(config: &Config) -> anyhow::Result<()> {
    let signals = catch_signals()?;
    Daemon { front_end: Some(frontend::Service::bind(config).await?), ..Daemon::default() }
        .run(config, signals, |_| {})
        .await
}

pub async fn agent(config: &Config) -> anyhow::Result<()> {
    let (signals, agent) = (catch_signals()?, agent::Service::bind(config).await?);
    let _admin = match config.agent.admin_listen {
        Some(listen) => Some(agent.serve_admin(listen).await?),
        None => None,
    };
    Daemon { agent: Some(agent), ..Daemon::default() }.run(config, signals, |_| {}).await
}

pub async fn api(config: &Config) -> anyhow::Result<()> {
    let signals = catch_signals()?;
    let api = Some(api::Service::start(config, None, None).await?);
    Daemon { api, ..Daemon::default() }.run(config, signals, |_| {}).await
}

pub async fn standalone(config: &Config, sample: bool) -> anyhow::Result<()> {
    anyhow::ensure!(
        config.etcd.is_none(),
        "standalone runs one private slapd; with an [etcd] table, run udr-node and serve"
    );
    let (signals, folder) = (catch_signals()?, DataDir::open(config)?);
    let (agent, front_end) = (agent::Service::bind(config).await?, frontend::Service::bind(config).await?);
    front_end.also_expose(agent.metrics());
    let slapd = Slapd::start(folder, config).await?;
    let outcome = async {
        if sample {
            load_sample(config).await.context("cannot load the sample subscribers")?;
        }
        let _resending = AbortOnDropHandle::new(tokio::spawn(resend_after_restore(config.clone())));
        let (api, links) = standalone_api::start(config, front_end.admin_address).await?.unzip();
        let daemon = Daemon { agent: Some(agent), front_end: Some(front_end), api };
        daemon.run(config, signals, |front_end| greet(config, front_end, &links.unwrap_or_default(), sample)).await
    };
    let outcome = outcome.await;
    slapd.stop().await;
    outcome
}

/// A sample subscriber that is there may have been changed since, and stays as it is.
async fn load_sample(config: &Config) -> anyhow::Result<()> {
    let provisioner = Provisioner::connect(config, "standalone --sample").await?;
    for subscriber in serde_json::from_str::<Vec<Subscriber>>(SAMPLE)? {
        if provisioner.read(&subscriber.id).await?.is_none() {
            provisioner.apply(&Edit::Replace(subscriber), &Options::default()).await?;
        }
    }
    Ok(())
}

impl Daemon {
    async fn run(
        mut self,
        config: &Config,
        (mut interrupts, mut hangup): (Interrupts, Signal),
        on_ready: impl FnOnce(&frontend::Service),
    ) -> anyhow::Result<()> {
        let serving = async {
            self.start().await?;
            _ = sd_notify::notify(&[NotifyState::Ready]);
            self.front_end.as_ref().map(on_ready);
            while hangup.recv().await.is_some() {
                match self.reload(config) {
                    Ok(()) => info!("the configuration is reloaded"),
                    Err(error) => {
                        error!(error = format!("{error:#}"), "the new configuration is bad, and the old one stays")
                    }
                }
            }
            Ok(())
        };
        let outcome = interrupts.run(serving).await.unwrap_or(Ok(()));
        _ = sd_notify::notify(&[NotifyState::Stopping]);
        info!("stopping");
        if let Some(api) = self.api {
            api.stop().await;
        }
        if let Some(front_end) = self.front_end {
            front_end.drain().await;
        }
        if let Some(agent) = self.agent {
            agent.stop().await;
        }
        outcome
    }

    async fn start(&mut self) -> anyhow::Result<()> {
        if let Some(agent) = &mut self.agent {
            agent.start().await?;
            info!(subscribe = %agent.address, "the agent is ready");
        }
        if let Some(front_end) = &mut self.front_end {
            front_end.start().await?;
            info!(sh = listeners(front_end), notify = %front_end.notify_address, admin = %front_end.admin_address, "the front end is ready");
        }
        if let Some(api) = &self.api {
            info!(listen = %api.address, "the API is ready");
        }
        Ok(())
    }

    fn reload(&mut self, at_start: &Config) -> anyhow::Result<()> {
        let config = &Config::load(at_start.path.as_deref())?;
        let waiting = config.keys_that_need_a_restart(at_start).join(", ");
        if !waiting.is_empty() {
            warn!(keys = waiting, "these keys have changed, and take effect only at a restart");
        }
        let reload_agent = self.agent.as_ref().map(|agent| agent.prepare_reload(config)).transpose()?;
        let reload_api = self.api.as_ref().map(|api| api.prepare_reload(config)).transpose()?;
        self.front_end.iter_mut().try_for_each(|front_end| front_end.reload(config))?;
        reload_agent.into_iter().for_each(|reload| reload());
        reload_api.into_iter().for_each(|reload| reload());
        crate::monitoring::logging::set_level(&config.log);
        Ok(())
    }
}

fn listeners(front_end: &frontend::Service) -> String {
    front_end.endpoints().iter().map(ToString::to_string).collect::<Vec<_>>().join(" ")
}

/// Where it listens, and what to try next.
fn greet(config: &Config, front_end: &frontend::Service, api_links: &str, sample: bool) {
    let program = std::env::args().next().unwrap_or_else(|| "hss-fe".to_owned());
    let flag = config.path.as_ref().map(|path| format!(" --config {}", path.display())).unwrap_or_default();
    let (sh, origin, notify, admin) = (
        listeners(front_end),
        &config.diameter.origin_host,
        front_end.notify_address,
        dialable(front_end.admin_address),
    );
    let (ldap, account) = (&config.ud.ldap[0], Account::Provisioning);
    let (dn, password) = (account.dn(&config.ud.base), config.standalone.password_file(account.name()));
    let suggestions: &[&str] = match sample {
        true => &[
            "sh pull sip:alice@ims.example.org 0 --service MMTEL-Services",
            "sh watch sip:alice@ims.example.org 0 --service MMTEL-Services",
            "sh update sip:alice@ims.example.org 0 --service MMTEL-Services --data '<diversion to=\"voicemail\"/>'",
            "subscriber show alice",
            "status",
        ],
        false => &["subscriber import FILE", "status"],
    };
    let suggestions: String = suggestions.iter().map(|words| format!("  {program} {words}{flag}\n")).collect();
    _ = write!(
        std::io::stdout(),
        "\nThe HSS is ready.\n\n  Sh      {sh} as {origin}\n  Notify  {notify}\n  Admin   http://{admin}/metrics\n{api_links}  \
         LDAP    ldapsearch -x -H {ldap} -D {dn} -y {} -b dc=hss\n\nTry, in other terminals:\n\n{suggestions}\n",
        password.display(),
    );
}
