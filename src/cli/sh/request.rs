//! The flags that every `sh` command has.

use super::keys::{Keys, Target};
use super::link::Link;
use super::output::Format;
use super::peer::{PeerArgs, Purpose};
use crate::config::Config;
use crate::diameter::Avp;

#[derive(clap::Args)]
pub struct RequestArgs {
    #[command(flatten)]
    pub target: Target,
    #[command(flatten)]
    pub format: Format,
    #[command(flatten)]
    pub keys: Keys,
    #[command(flatten)]
    peer: PeerArgs,
}

impl RequestArgs {
    pub async fn connect(&self, config: &Config, purpose: Purpose) -> anyhow::Result<Link> {
        self.peer.connect(config, purpose, &self.target.references.0).await
    }

    /// Connects, sends one request and prints its answer.
    pub async fn send(&self, config: &Config, purpose: Purpose, command: u32, more: Vec<Avp>) -> anyhow::Result<()> {
        let mut link = self.connect(config, purpose).await?;
        let answer = link.request(command, &self.target, [self.keys.avps(&self.target), more].concat()).await;
        link.close().await;
        self.format.print_answer(&answer?)
    }
}
