//! `sh`: an application server for the command line.

mod advice;
mod keys;
mod link;
mod output;
mod peer;
mod redirect;
mod request;
mod subscribed;
mod update;
mod watcher;

use std::time::Duration;

use anyhow::{Context, bail};
pub use keys::{Keys, Target};
pub use output::{MessageSummary, require_success};
pub use peer::{PeerArgs, Purpose, duration};
use request::RequestArgs;
pub use update::read_input;
pub use watcher::{SubscriptionArgs, Watcher};

use super::interrupt::Interrupts;
use crate::config::Config;
use crate::sh::{self, dictionary as avp};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Read user data (UDR)
    Pull {
        #[command(flatten)]
        args: RequestArgs,
        #[command(flatten)]
        retrieval: keys::Retrieval,
    },
    /// Change user data (PUR)
    Update {
        #[command(flatten)]
        args: RequestArgs,
        #[command(flatten)]
        change: update::Change,
    },
    /// Begin or end a subscription that outlasts the command (SNR)
    Subscribe {
        #[command(flatten)]
        args: RequestArgs,
        #[command(flatten)]
        options: SubscriptionArgs,
        /// End the subscription
        #[arg(long, conflicts_with_all = ["expiry", "one_time"])]
        unsubscribe: bool,
    },
    /// Subscribe, print each notification (PNR), and unsubscribe at the end
    Watch {
        #[command(flatten)]
        args: RequestArgs,
        #[command(flatten)]
        options: SubscriptionArgs,
        #[command(flatten)]
        end: WatchLimits,
    },
}

#[derive(clap::Args)]
pub struct WatchLimits {
    /// End after this many notifications
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// End after this time, as in 30s; a failure if --count is not reached by then
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
    /// Leave the subscription in place at the end
    #[arg(long)]
    keep: bool,
}

impl Command {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        match self {
            Self::Pull { args, retrieval } => {
                let avps = retrieval.avps(&args.target);
                args.send(config, Purpose::Pull, sh::UDR, avps).await
            }
            Self::Update { args, change } => change.send(config, &args).await,
            Self::Subscribe { args, options, unsubscribe } => {
                let avps = if unsubscribe { vec![avp::SUBS_REQ_TYPE.u32(1)] } else { options.avps(None) };
                args.send(config, Purpose::Subscribe, sh::SNR, avps).await
            }
            Self::Watch { args, options, end } => watch(config, &args, options, &end).await,
        }
    }
}

async fn watch(
    config: &Config,
    args: &RequestArgs,
    options: SubscriptionArgs,
    end: &WatchLimits,
) -> anyhow::Result<()> {
    let link = args.connect(config, Purpose::Listen).await?;
    let (mut interrupts, host) = (Interrupts::catch()?, link.sender.origin.host.clone());
    let (count, mut watcher) = (end.count.or(options.one_time.then_some(1)), Watcher::new(link, options, end.keep));
    let mut seen = 0;
    let outcome = async {
        let answer = watcher.subscribe(&args.target, &args.keys).await?;
        // Standard output is for data, so a success without data is only mentioned on standard error.
        if sh::client::user_data(&answer).is_some() || !output::is_success(&answer) {
            args.format.print_answer(&answer)?;
        }
        eprintln!("Watching as {host}. Ctrl-C ends it.");
        let mut timeout = std::pin::pin!(tokio::time::sleep(end.timeout.unwrap_or(Duration::MAX)));
        while count.is_none_or(|count| seen < count) {
            let pnr = tokio::select! {
                pnr = watcher.next() => pnr?,
                () = interrupts.next() => return Ok(()),
                () = &mut timeout => match end.count {
                    Some(count) => bail!("{seen} of {count} notifications came before the timeout"),
                    None => return Ok(()),
                },
            };
            args.format.print(&pnr).context("cannot print a notification")?;
            watcher.acknowledge(&pnr).await;
            seen += 1;
        }
        Ok(())
    };
    let outcome = outcome.await;
    watcher.finish(outcome).await
}
