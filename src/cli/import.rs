//! `subscriber import`: a stream of documents into the directory, or into LDIF.

use std::io::{BufWriter, Write, stdout};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use tokio::sync::mpsc;

use super::subscriber::until_interrupted;
use crate::config::Config;
use crate::provisioning::Provisioner;
use crate::provisioning::batch::{AT_ONCE, Batch, Records};
use crate::provisioning::formats::{self, Format, ReadOptions, Reader};
use crate::repository::schema::Tree;
use crate::subscriber::{IdentityKind, Subscriber};

#[derive(clap::Args)]
pub struct Import {
    /// The file, or - for standard input
    file: PathBuf,
    /// Check the file against the directory, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Let the file's repository data replace what application servers have stored
    #[arg(long)]
    overwrite: bool,
    /// Give the filter criteria of this Cx profile to each public user identity that has none
    #[arg(long, value_name = "PROFILE")]
    ifcs: Option<PathBuf>,
    /// Write LDIF for slapadd to standard output, and leave the directory alone
    #[arg(long, conflicts_with_all = ["dry_run", "overwrite"])]
    ldif: bool,
    /// Where the content does not tell
    #[arg(long)]
    format: Option<Format>,
    /// Such as windows-1251, where the content does not tell
    #[arg(long)]
    encoding: Option<String>,
}

impl Import {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        let name = if self.file == Path::new("-") { "standard input".into() } else { self.file.display().to_string() };
        let (records, progress) = self.read(&name)?;
        let mut batch = Batch::new(|problem: &str| progress.suspend(|| eprintln!("{name}: {problem}")));
        (batch.dry_run, batch.overwrite) = (self.dry_run, self.overwrite);
        let outcome = if self.ldif {
            batch.write_ldif(records, &Tree::new(&config.ud.base), BufWriter::new(stdout())).await.map_err(Into::into)
        } else {
            let provisioner = Provisioner::connect(config).await.inspect_err(|_| progress.finish_and_clear())?;
            let importing = async { batch.import(records, &provisioner).await.context(name.clone()) };
            until_interrupted(&provisioner, importing).await
        };
        progress.finish_and_clear();
        let (refused, [created, changed, unchanged]) = (batch.refused, batch.imported);
        match (self.ldif, self.dry_run) {
            (true, _) => eprintln!("{created} written, {refused} refused"),
            (_, true) => writeln!(
                stdout(),
                "dry run: {created} to create, {changed} to change, {unchanged} unchanged, {refused} refused"
            )?,
            _ => writeln!(stdout(), "{created} created, {changed} changed, {unchanged} unchanged, {refused} refused")?,
        }
        outcome?;
        if refused + created + changed + unchanged == 0 {
            eprintln!("warning: {name} holds no subscriber");
        }
        ensure!(refused == 0, "{name}: {refused} refused, for the reasons above");
        Ok(())
    }

    /// Reads on a thread of its own.
    fn read(&self, name: &str) -> anyhow::Result<(Records, ProgressBar)> {
        let ifcs = self.ifcs.as_deref().map(formats::filter_criteria).transpose()?.unwrap_or_default();
        let options = ReadOptions { format: self.format, encoding: self.encoding.clone() };
        let mut reader = Reader::open(&self.file, &options).context(name.to_owned())?;
        let (progress, template) = match reader.size() {
            Some(size) => (ProgressBar::new(size), "{wide_bar} {bytes}/{total_bytes}, {eta} left"),
            None => (ProgressBar::new_spinner(), "{spinner} {bytes} read"),
        };
        progress.set_style(ProgressStyle::with_template(template)?);
        let ((sender, records), bar) = (mpsc::channel(4 * AT_ONCE), progress.clone());
        std::thread::spawn(move || {
            while let Some(mut record) = reader.next() {
                record.iter_mut().for_each(|record| give_criteria(&mut record.subscriber, &ifcs));
                bar.set_position(reader.position());
                if sender.blocking_send(record).is_err() {
                    break;
                }
            }
        });
        Ok((records, progress))
    }
}

fn give_criteria(subscriber: &mut Subscriber, ifcs: &[String]) {
    for public in &mut subscriber.public_identities {
        if public.ifcs.is_empty() && matches!(public.kind, IdentityKind::Impu | IdentityKind::WildcardedImpu) {
            public.ifcs = ifcs.to_vec();
        }
    }
}
