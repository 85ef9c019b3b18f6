//! `subscriber set`, `delete` and `prune`.

use std::io::{Write, stdout};

use anyhow::{anyhow, ensure};
use futures_util::TryStreamExt;

use crate::cli::interrupt::Interrupts;
use crate::provisioning::formats::Country;
use crate::provisioning::{Options, Outcome, Provisioner, set_edit};
use crate::support::log_limit::printable;

#[derive(clap::Args)]
pub struct Set {
    /// Its id, or any of its identities, IMSIs or numbers
    id: String,
    /// As in scscf=sip:scscf2.example.org, msisdn=+15550100009 or 'public-identities[tel:+15550100009].barred=true'
    #[arg(value_name = "FIELD=VALUE", required_unless_present = "remove")]
    assignments: Vec<String>,
    /// Remove a field, or an item of a list; may be repeated
    #[arg(long, value_name = "FIELD")]
    remove: Vec<String>,
    /// Print the difference, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Convert national numbers by the plan of this country, such as GB
    #[arg(long, value_name = "CODE")]
    country: Option<Country>,
}

impl Set {
    pub async fn run(self, provisioner: &Provisioner) -> anyhow::Result<()> {
        let subscriber = provisioner.find(&self.id).await?.subscriber;
        let (edit, warnings) = set_edit(&subscriber, &self.id, &self.assignments, &self.remove, self.country)
            .map_err(|problem| anyhow!(problem))?;
        let options = Options { dry_run: self.dry_run, overwrite: true, ..Options::default() };
        let change = uninterrupted(provisioner, provisioner.apply(&edit, &options)).await??;
        for warning in warnings.iter().chain(&change.warnings) {
            eprintln!("warning: {}", printable(warning));
        }
        for difference in &change.differences {
            writeln!(stdout(), "{}", printable(&difference.to_string()))?;
        }
        let id = printable(&subscriber.id);
        match change.outcome {
            Outcome::Unchanged => writeln!(stdout(), "{id} is unchanged")?,
            _ if self.dry_run => writeln!(stdout(), "dry run: {id} would change")?,
            _ => writeln!(stdout(), "changed {id}")?,
        }
        Ok(())
    }
}

pub async fn delete(provisioner: &Provisioner, id: &str) -> anyhow::Result<()> {
    let was_there = uninterrupted(provisioner, provisioner.delete(id)).await??;
    ensure!(was_there, "there is no subscriber with the id {id:?}");
    Ok(writeln!(stdout(), "deleted {id}")?)
}

pub async fn prune(provisioner: &Provisioner, dry_run: bool) -> anyhow::Result<()> {
    let (mut keys, mut count) = (std::pin::pin!(provisioner.prune(dry_run).await?), 0);
    let verb = if dry_run { "would remove" } else { "removed" };
    while let Some(key) = keys.try_next().await? {
        writeln!(stdout(), "{verb} the data of entryUUID {}", printable(&key))?;
        count += 1;
    }
    Ok(writeln!(stdout(), "deleted subscribers that had data left: {count}")?)
}

/// One write has a deadline, so a signal can wait for it. slapd may crash if a client dies inside a transaction.
async fn uninterrupted<T>(provisioner: &Provisioner, write: impl Future<Output = T>) -> std::io::Result<T> {
    let _caught = Interrupts::except_hangup()?;
    let outcome = write.await;
    provisioner.store.directory.finish_writes().await;
    Ok(outcome)
}
