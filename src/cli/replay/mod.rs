//! `replay`: posts Notify requests to a front end, and checks the PNRs that come of them.

mod expected;
mod files;
mod poster;
mod session;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};

use super::interrupt::Interrupts;
use super::sh::{Keys, PeerArgs, Purpose, SubscriptionArgs, Target, Watcher, duration};
use crate::config::Config;
use expected::Expected;
use files::Pace;
use poster::Destination;
use session::Session;

const HEADING: &str = "Notifications";

#[derive(clap::Args)]
pub struct Command {
    /// SOAP Notify requests, in the order to post them. A folder gives its *.xml by name; - is standard input
    #[arg(required = true, value_name = "FILE|FOLDER")]
    paths: Vec<PathBuf>,
    /// Print each result and each PNR as one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pace: Pace,
    #[command(flatten)]
    destination: Destination,
    /// Subscribe as an application server meanwhile, and show its PNRs; may be repeated
    #[arg(long, num_args = 2, value_names = ["IDENTITY", "REFERENCE"], help_heading = HEADING)]
    subscribe: Vec<String>,
    /// Fail unless the PNRs are those of this file
    #[arg(long, value_name = "FILE", requires = "subscribe", help_heading = HEADING)]
    expect: Option<PathBuf>,
    /// Write the PNRs to this file, for a later --expect
    #[arg(long, value_name = "FILE", requires = "subscribe", help_heading = HEADING)]
    write_expected: Option<PathBuf>,
    /// How long to listen for more PNRs after the last request
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = duration, help_heading = HEADING)]
    wait: Duration,
    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    peer: PeerArgs,
}

impl Command {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        let expected = self.expect.as_deref().map(Expected::read).transpose()?;
        let others: Vec<&PathBuf> = self.expect.iter().chain(&self.write_expected).collect();
        let schedule = self.pace.schedule(files::gather(&self.paths, &others)?)?;
        let (poster, targets) = (self.destination.poster(config, self.peer.answer_timeout)?, self.targets()?);
        let mut session = Session::new(self.json, self.watcher(config, &targets).await?);
        let mut interrupts = Interrupts::catch()?;
        let outcome = async {
            session.subscribe(&targets, &self.keys).await?;
            let work = async {
                session.post(&poster, &schedule).await?;
                session.wait_for_pnrs(self.wait, expected.as_ref().map_or(0, Expected::count)).await
            };
            interrupts.run(work).await.context("interrupted")?
        };
        let outcome = outcome.await;
        let (failed, pushes) = session.finish(outcome).await?;
        let compared = expected.map_or(Ok(()), |expected| expected.compare(&pushes));
        if failed > 0 {
            compared.unwrap_or_else(|difference| eprintln!("{difference:#}"));
            return Err(anyhow!("{failed} of {} requests failed", schedule.len()));
        }
        if let Some(path) = &self.write_expected {
            if pushes.is_empty() {
                eprintln!("warning: no PNR came, so {} will expect none", path.display());
            }
            let document = expected::document(&pushes)?;
            std::fs::write(path, document).with_context(|| format!("cannot write {}", path.display()))?;
        }
        compared
    }

    fn targets(&self) -> anyhow::Result<Vec<Target>> {
        let (pairs, rest) = self.subscribe.as_chunks();
        ensure!(rest.is_empty(), "--subscribe takes an identity and a reference");
        let target = |[identity, references]: &[String; 2]| {
            Ok(Target { identity: identity.parse()?, references: references.parse()? })
        };
        pairs.iter().map(target).collect::<Result<_, String>>().map_err(|problem| anyhow!("--subscribe: {problem}"))
    }

    async fn watcher(&self, config: &Config, targets: &[Target]) -> anyhow::Result<Option<Watcher>> {
        if targets.is_empty() {
            return Ok(None);
        }
        let references: Vec<u32> = targets.iter().flat_map(|target| target.references.0.clone()).collect();
        let link = self.peer.connect(config, Purpose::Listen, &references).await?;
        Ok(Some(Watcher::new(link, SubscriptionArgs::default(), false)))
    }
}
