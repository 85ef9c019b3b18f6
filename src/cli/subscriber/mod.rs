//! `subscriber`: provisioning from the command line.

mod change;
mod connect;
mod export;
mod import;
pub mod profile;
mod show;

pub(super) use connect::connect;

use crate::config::Config;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create or change subscribers from JSON, CSV, a workbook, or the export of another HSS
    Import(import::Import),
    /// Write every subscriber, in a form that import reads
    Export(export::Export),
    /// Print every subscriber on one line, with its numbers and public identities
    List {
        /// Stop after this many
        #[arg(long, value_name = "N")]
        limit: Option<u64>,
        /// Print one JSON object a line
        #[arg(long)]
        json: bool,
    },
    /// Print each subscriber that has this id, identity, IMSI or number, as list does
    Find {
        name: String,
        /// Print one JSON object a line
        #[arg(long)]
        json: bool,
    },
    /// Print a subscriber and its Sh subscriptions
    Show {
        /// Its id, or any of its identities, IMSIs or numbers
        id: String,
        /// Also print the searches made, and the attribute that each field came from
        #[arg(long)]
        explain: bool,
    },
    /// Change or remove single fields of a subscriber
    Set(change::Set),
    /// Delete a subscriber with all its data
    Delete {
        /// Its id
        id: String,
    },
    /// Remove what ud.base keeps for subscribers that have been deleted from a mapped tree
    Prune {
        /// Print them, and remove nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// List Sh subscriptions
    Subscriptions(show::Subscriptions),
}

impl Command {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        match self {
            Self::Import(import) => import.run(config).await,
            Self::Export(export) => export.run(&connect(config).await?).await,
            Self::List { limit, json } => export::list(&connect(config).await?, limit, json).await,
            Self::Find { name, json } => export::find(&connect(config).await?, &name, json).await,
            Self::Show { id, explain } => show::show(&connect(config).await?, &id, explain).await,
            Self::Set(set) => set.run(&connect(config).await?).await,
            Self::Delete { id } => change::delete(&connect(config).await?, &id).await,
            Self::Prune { dry_run } => change::prune(&connect(config).await?, dry_run).await,
            Self::Subscriptions(subscriptions) => subscriptions.run(&connect(config).await?).await,
        }
    }
}
