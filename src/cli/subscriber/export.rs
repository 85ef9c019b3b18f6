//! `subscriber export`, `list` and `find`.

use std::io::{BufWriter, Write, stdout};
use std::pin::pin;

use anyhow::ensure;
use futures_util::StreamExt;
use serde_json::json;

use super::show::report_problems;
use crate::provisioning::formats::CsvWriter;
use crate::provisioning::{Provisioner, Summary, tidy};
use crate::repository::{ErrorKind, Stored};
use crate::subscriber::Subscriber;
use crate::support::log_limit::printable;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// Everything, as one document a line
    #[value(alias = "jsonl")]
    Json,
    /// Only identities, IMSIs and basic MSISDNs, as one row a device
    Csv,
}

#[derive(clap::Args)]
pub struct Export {
    #[arg(long, default_value = "json")]
    format: Format,
}

impl Export {
    pub async fn run(self, provisioner: &Provisioner) -> anyhow::Result<()> {
        match self.format {
            Format::Json => export_json(provisioner).await,
            Format::Csv => {
                let mut table = CsvWriter::new(stdout())?;
                let written = for_each(provisioner, None, |stored| table.write(&stored.subscriber)).await;
                table.finish()?;
                eprintln!("note: CSV has only identities, IMSIs and basic MSISDNs; JSON has the whole subscriber");
                written
            }
        }
    }
}

async fn export_json(provisioner: &Provisioner) -> anyhow::Result<()> {
    let mut out = BufWriter::new(stdout());
    let mut faulty = 0;
    let mut unused = provisioner.store.shared_profiles().await?;
    let written = for_each(provisioner, None, |stored| {
        stored.subscriber.shared_profiles.keys().for_each(|name| _ = unused.remove(name));
        faulty += usize::from(report_problems(&stored));
        writeln!(out, "{}", serde_json::to_string(&tidy(stored.subscriber))?)
    });
    let written = written.await;
    out.flush()?;
    written?;
    for name in unused.keys() {
        eprintln!("note: no identity has the shared profile {name:?}, so it is left out");
    }
    ensure!(
        faulty == 0,
        "everything was written, but {faulty} subscribers have values that would not import as they are"
    );
    Ok(())
}

pub async fn list(provisioner: &Provisioner, limit: Option<u64>, json: bool) -> anyhow::Result<()> {
    let mut out = BufWriter::new(stdout());
    let written = for_each(provisioner, limit, |stored| writeln!(out, "{}", summary(&stored.subscriber, json))).await;
    out.flush()?;
    written
}

pub async fn find(provisioner: &Provisioner, name: &str, json: bool) -> anyhow::Result<()> {
    let found = provisioner.search(name).await?;
    ensure!(!found.is_empty(), "no subscriber has the id, identity, IMSI or number {name:?}");
    Ok(found.iter().try_for_each(|stored| writeln!(stdout(), "{}", summary(&stored.subscriber, json)))?)
}

/// A subscriber that cannot be read is named, and fails the command at its end.
async fn for_each(
    provisioner: &Provisioner,
    limit: Option<u64>,
    mut write: impl FnMut(Stored) -> std::io::Result<()>,
) -> anyhow::Result<()> {
    let mut subscribers = pin!(provisioner.all().await?);
    let mut written = 0;
    let mut unreadable = 0;
    while let Some(stored) = subscribers.next().await {
        match stored {
            Err(error) if error.kind == ErrorKind::BadData => {
                eprintln!("{}", printable(&error.to_string()));
                unreadable += 1;
            }
            Ok(_) if limit == Some(written) => {
                eprintln!("note: there are more than these {written} subscribers");
                break;
            }
            stored => {
                write(stored?)?;
                written += 1;
            }
        }
    }
    ensure!(unreadable == 0, "{unreadable} subscribers cannot be read, and are left out");
    Ok(())
}

/// As text, tabs separate the id, the numbers and the public identities.
fn summary(subscriber: &Subscriber, json: bool) -> String {
    let summary = Summary::of(subscriber);
    if json {
        return json!(summary).to_string();
    }
    format!("{}\t{}\t{}", printable(&summary.id), summary.msisdns.join(" "), summary.uris.join(" "))
}
