//! `udr-node` and `switchover`.

use std::io::{Write, stdout};
use std::path::PathBuf;

use anyhow::Context;
use sd_notify::NotifyState;
use url::Url;

use super::interrupt::Interrupts;
use crate::config::{Account, Config};
use crate::ldap::Directory;
use crate::openldap::node;

#[derive(clap::Args)]
pub struct UdrNode {
    /// On one server of a new cluster: load the empty tree, or the entries of this file, and exit
    #[arg(long, value_name = "LDIF")]
    init: Option<Option<PathBuf>>,
}

impl UdrNode {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        if let Some(ldif) = self.init {
            node::init(config, ldif.as_deref()).await?;
            return Ok(writeln!(stdout(), "The database is loaded. Start udr-node on every server.")?);
        }
        let (mut interrupts, mut node) = (Interrupts::catch()?, node::Node::open(config).await?);
        _ = sd_notify::notify(&[NotifyState::Ready]);
        interrupts.run(node.run()).await;
        _ = sd_notify::notify(&[NotifyState::Stopping]);
        node.stop().await
    }
}

#[derive(clap::Args)]
pub struct Switchover {
    /// A URL of ud.ldap, or its position there [default: the standby that lags least]
    #[arg(long, value_name = "SERVER")]
    to: Option<String>,
    /// End an election that waits for servers which are gone for good, and lose what only they held
    #[arg(long)]
    force: bool,
}

impl Switchover {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        let position = self.to.map(|server| position_of(&server, &config.ud.ldap)).transpose()?;
        let directory = Directory::new(config.directory(Account::Provisioning)?, None);
        let writer = match self.force {
            true => directory.force_election(position).await,
            false => directory.switch_over(position).await,
        };
        directory.close().await;
        Ok(writeln!(stdout(), "{} is the writer.", writer?)?)
    }
}

fn position_of(server: &str, servers: &[Url]) -> anyhow::Result<usize> {
    let is_named = |position: &usize| {
        server.parse() == Ok(*position)
            || servers[position - 1].as_str().trim_end_matches('/') == server.trim_end_matches('/')
    };
    let listed: Vec<&str> = servers.iter().map(Url::as_str).collect();
    (1..=servers.len()).find(is_named).with_context(|| format!("--to: ud.ldap lists only {}", listed.join(", ")))
}
