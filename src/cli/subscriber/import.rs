//! `subscriber import`: a stream of records into the directory, or into LDIF.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, Read, Write, stdin, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use tokio_util::sync::CancellationToken;

use super::connect::connect;
use crate::cli::interrupt::Interrupts;
use crate::config::Config;
use crate::monitoring::logging;
use crate::provisioning::batch::{Batch, LineResult, Records, Totals, read_ahead};
use crate::provisioning::formats::{self, ReadOptions};
use crate::provisioning::{Options, Outcome};
use crate::repository::mapping::ldif;
use crate::repository::schema::Tree;
use crate::repository::shared_profile_entry;
use crate::subscriber::Subscriber;
use crate::support::log_limit::printable;

#[derive(clap::Args)]
pub struct Import {
    /// The file, or - for standard input
    file: PathBuf,
    /// Check the file against the directory, print what would change, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Let the file's repository data and shared profiles, and --ifcs, replace what is stored
    #[arg(long)]
    overwrite: bool,
    /// Give the filter criteria of this Cx profile to each public user identity that has none
    #[arg(long, value_name = "PROFILE")]
    ifcs: Option<PathBuf>,
    /// Write LDIF for slapadd to standard output, and leave the directory alone
    #[arg(long, conflicts_with_all = ["dry_run", "overwrite", "json"])]
    ldif: bool,
    /// Print the result of each record, and then the totals, as lines of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadOptions,
}

impl Import {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        let name = if self.is_piped() { "standard input".into() } else { self.file.display().to_string() };
        let criteria = self.ifcs.as_deref().map(formats::filter_criteria).transpose()?;
        let options = Options { dry_run: self.dry_run, overwrite: self.overwrite, criteria, is_from_api: false };
        let (records, progress) = self.open().context(name.clone())?;
        logging::write_above(&progress);
        let mut batch = Batch::new(&options, |result| self.print(&name, &result, &progress));
        let outcome = async {
            if self.ldif {
                let (tree, out) = (Tree::new(&config.ud.base), BufWriter::new(stdout()));
                let limit = config.sh.max_service_data_bytes;
                let mut written = HashMap::new();
                let to_ldif =
                    |subscriber: &Subscriber| new_profiles(&tree, subscriber, &mut written) + &ldif(&tree, subscriber);
                return Ok(batch.write_ldif(records, limit, to_ldif, out).await?);
            }
            let provisioner = connect(config).await?;
            let outcome = batch.import(records, &provisioner, &stop_on_signal()?).await;
            provisioner.store.directory.finish_writes().await;
            outcome.context(name.clone())
        };
        let outcome = outcome.await;
        progress.finish_and_clear();
        let totals = batch.totals;
        if outcome.is_ok() || totals != Totals::default() {
            self.print_totals(totals)?;
        }
        outcome?;
        if totals == Totals::default() {
            eprintln!("warning: {name} holds no subscriber");
        }
        ensure!(totals.refused == 0, "{name}: {} refused, for the reasons above", totals.refused);
        Ok(())
    }

    fn is_piped(&self) -> bool {
        self.file == Path::new("-")
    }

    fn open(&self) -> anyhow::Result<(Records, ProgressBar)> {
        let (source, size): (Box<dyn Read + Send>, _) = if self.is_piped() {
            (Box::new(stdin()), None)
        } else {
            let file = File::open(&self.file).context("cannot read it")?;
            let size = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
            (Box::new(file), size)
        };
        let (progress, template) = match size {
            Some(size) => (ProgressBar::new(size), "{wide_bar} {bytes}/{total_bytes}, {eta} left"),
            None => (ProgressBar::new_spinner(), "{spinner} {bytes} read"),
        };
        progress.set_style(ProgressStyle::with_template(template)?);
        let records = formats::read(progress.wrap_read(source), &self.reading);
        Ok((read_ahead(records.inspect_err(|_| progress.finish_and_clear())?), progress))
    }

    /// A dry run shows every difference of a subscriber that exists, and a real one what it removed or replaced.
    fn print(&self, name: &str, result: &LineResult, progress: &ProgressBar) {
        // A closed pipe must not end an import midway.
        let out = |text: &str| progress.suspend(|| _ = writeln!(stdout(), "{text}"));
        if self.json {
            return out(&serde_json::json!(result).to_string());
        }
        let place = result.line.map_or_else(|| name.to_owned(), |line| format!("{name}: line {line}"));
        let warnings = result.warnings.iter().map(|warning| format!("warning: {place}: {warning}"));
        for problem in warnings.chain(result.error.iter().map(|error| format!("{place}: {error}"))) {
            progress.suspend(|| eprintln!("{}", printable(&problem)));
        }
        if let (Some(id), Outcome::Changed) = (&result.id, result.outcome) {
            for difference in result.differences.iter().filter(|each| self.dry_run || each.before.is_some()) {
                out(&printable(&format!("{id}: {difference}")));
            }
        }
    }

    fn print_totals(&self, totals: Totals) -> std::io::Result<()> {
        let Totals { created, changed, unchanged, refused } = totals;
        let line = if self.ldif {
            return writeln!(std::io::stderr(), "{created} written, {refused} refused");
        } else if self.json {
            serde_json::json!({ "totals": totals, "dry-run": self.dry_run }).to_string()
        } else if self.dry_run {
            format!("dry run: {created} to create, {changed} to change, {unchanged} unchanged, {refused} refused")
        } else {
            format!("{created} created, {changed} changed, {unchanged} unchanged, {refused} refused")
        };
        writeln!(stdout(), "{line}")
    }
}

/// The LDIF of the shared profiles that `subscriber` is the first to define.
fn new_profiles(tree: &Tree, subscriber: &Subscriber, written: &mut HashMap<String, Vec<String>>) -> String {
    let mut text = String::new();
    for (name, ifcs) in &subscriber.shared_profiles {
        let first = written.entry(name.clone()).or_insert_with(|| {
            text += &shared_profile_entry(tree, name, ifcs).to_string();
            ifcs.clone()
        });
        if first != ifcs {
            eprintln!(
                "warning: {:?} has other criteria for the shared profile {name:?}; the first ones count",
                subscriber.id
            );
        }
    }
    text
}

fn stop_on_signal() -> std::io::Result<CancellationToken> {
    let mut interrupts = Interrupts::except_hangup()?;
    let stop = CancellationToken::new();
    let cancel = stop.clone();
    tokio::spawn(async move {
        interrupts.next().await;
        cancel.cancel();
    });
    Ok(stop)
}
