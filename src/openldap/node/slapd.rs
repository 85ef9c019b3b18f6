//! The node's slapd process, which is restarted for each change of role.

use std::time::Duration;

use anyhow::{Context, anyhow};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::process::{Child, Command};
use tokio::time::{Instant, sleep, timeout};
use url::Url;

use super::HANG;
use super::database::{Database, History};
use super::slapd_conf::{Role, SlapdConf};
use crate::config::Config;
use crate::ldap::{LdapError, Link};
use crate::openldap::standalone::{Installation, end_orphan, private_folder, process, replace};

/// A writer stores its contextCSN as it stops. Any other slapd may be killed without harm.
const WRITER_STOP_TIME: Duration = Duration::from_secs(4);
const STOP_TIME: Duration = Duration::from_millis(500);

pub struct Slapd {
    pub conf: SlapdConf,
    pub database: Database,
    installation: Installation,
    socket: Url,
    running: Option<(Child, Role)>,
    /// The running writer has made a write, so its contextCSN is that of its last change.
    pub has_written: bool,
}

impl Slapd {
    pub async fn open(config: &Config) -> anyhow::Result<Self> {
        let (conf, installation) = (SlapdConf::new(config)?, Installation::find(config.node.slapd.as_deref())?);
        let database = Database::open(&config.node.data_dir)?;
        end_orphan(&database.folder.join("slapd.conf")).await;
        let path = database.folder.join("ldapi");
        let socket = format!("ldapi://{}", utf8_percent_encode(&path.to_string_lossy(), NON_ALPHANUMERIC)).parse()?;
        Ok(Self { conf, database, installation, socket, running: None, has_written: false })
    }

    pub fn is_running(&mut self) -> bool {
        self.running.as_mut().is_some_and(|(child, _)| matches!(child.try_wait(), Ok(None)))
    }

    pub async fn serve_read_only(&mut self) -> anyhow::Result<()> {
        if !(self.is_running() && matches!(self.running, Some((_, Role::ReadOnly)))) {
            self.start(Role::ReadOnly).await?;
        }
        Ok(())
    }

    /// Returns a link to it.
    pub async fn start(&mut self, role: Role) -> anyhow::Result<Link> {
        self.stop().await?;
        let (folder, deadline) = (&self.database.folder, Instant::now() + HANG);
        let file = folder.join("slapd.conf");
        private_folder(&self.database.path())?;
        replace(&file, &self.conf.render(&role, &self.database.path()))?;
        let urls: Vec<&str> = self.conf.listen.iter().chain([&self.socket]).map(Url::as_str).collect();
        let mut command = Command::new(&self.installation.slapd);
        command.arg("-f").arg(file).args(["-h", &urls.join(" "), "-d", "none"]);
        let started =
            timeout(HANG, process::start(command, "slapd starting")).await.context("slapd hangs at its start")?;
        let hint = self.installation.confinement_hint(folder);
        self.running = Some((started.map_err(|said| anyhow!("slapd did not start:\n{said}{hint}"))?, role));
        // It listens a moment after it has said so.
        loop {
            match self.connect(deadline).await {
                Err(LdapError::Unreachable { .. }) if self.is_running() && Instant::now() < deadline => {
                    sleep(Duration::from_millis(2)).await;
                }
                link => return Ok(link?),
            }
        }
    }

    pub async fn stop(&mut self) -> anyhow::Result<()> {
        let Some((child, role)) = &mut self.running else { return Ok(()) };
        process::stop(child, if matches!(role, Role::Writer { .. }) { WRITER_STOP_TIME } else { STOP_TIME }).await;
        let status = child.wait().await?;
        self.running = None;
        if !status.success() {
            tracing::warn!(%status, "slapd has not ended cleanly");
        }
        match (std::mem::take(&mut self.has_written) && status.success(), self.database.history()?) {
            (true, Some(history)) => self.database.record(&History { lacks_context: false, ..history }),
            _ => Ok(()),
        }
    }

    pub async fn connect(&self, deadline: Instant) -> Result<Link, LdapError> {
        Link::open(&self.socket, &self.conf.root, deadline).await
    }
}
