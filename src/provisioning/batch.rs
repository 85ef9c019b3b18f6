//! The import of a whole file: several subscribers at once, and those that wait for an identity last.

use std::collections::{HashSet, VecDeque};
use std::fmt::Display;
use std::io::{self, Write};

use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use tokio::sync::mpsc;

use super::duplicates::DuplicateIndex;
use super::formats::{DocumentError, Record};
use super::{Imported, ProvisionError, Provisioner};
use crate::repository::mapping::ldif;
use crate::repository::schema::Tree;
use crate::repository::{ErrorKind, StoreError};

pub const AT_ONCE: usize = 8;
/// Records kept in memory until the end of the file, where the owner of what they want may yet let it go.
const MAX_WAITING: usize = 10_000;

pub type Records = mpsc::Receiver<Result<Record, DocumentError>>;

/// A fault of the directory, which unlike one of a record ends the import.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {error}. Run the same import again to go on")]
pub struct Halted {
    line: u64,
    error: StoreError,
}

pub struct Batch<F> {
    pub dry_run: bool,
    pub overwrite: bool,
    /// By [`Imported`].
    pub imported: [u64; 3],
    pub refused: u64,
    /// Is told each refusal.
    report: F,
    seen: DuplicateIndex,
    /// Subscribers of the file that are not as it wants them, and so still hold their former identities.
    unsettled: HashSet<String>,
}

impl<F: Fn(&str)> Batch<F> {
    pub fn new(report: F) -> Self {
        let (seen, unsettled) = Default::default();
        Self { dry_run: false, overwrite: false, imported: [0; 3], refused: 0, report, seen, unsettled }
    }

    /// slapadd runs no overlay, so uniqueness is checked here.
    pub async fn write_ldif(&mut self, mut records: Records, tree: &Tree, mut out: impl Write) -> io::Result<()> {
        while let Some(record) = records.recv().await {
            if let Some(record) = self.admit(record) {
                out.write_all(ldif(tree, &record.subscriber).as_bytes())?;
                self.imported[Imported::Created as usize] += 1;
            }
        }
        out.flush()
    }

    pub async fn import(&mut self, mut records: Records, provisioner: &Provisioner) -> Result<(), Halted> {
        let (dry_run, overwrite) = (self.dry_run, self.overwrite);
        let one = async |record: Record| {
            let outcome = match dry_run {
                true => provisioner.rehearse(&record.subscriber, overwrite, |_| true).await,
                false => provisioner.import(&record.subscriber, overwrite).await,
            };
            (record, outcome)
        };
        let (mut running, mut waiting, mut reading) = (FuturesOrdered::new(), VecDeque::new(), true);
        loop {
            tokio::select! {
                record = records.recv(), if reading && running.len() < AT_ONCE => match record {
                    Some(record) => running.extend(self.admit(record).map(one)),
                    None => reading = false,
                },
                Some((record, outcome)) = running.next() => match outcome {
                    Err(clash @ ProvisionError::Clash { .. }) if waiting.len() < MAX_WAITING => {
                        self.unsettled.insert(record.subscriber.id.clone());
                        waiting.push_back((record, clash));
                    }
                    outcome => self.count(&record, outcome)?,
                },
                else => return self.settle(waiting, provisioner).await,
            }
        }
    }

    /// Tries each record again once the owner of what it wants has been replaced, until none can go on.
    async fn settle(
        &mut self,
        mut waiting: VecDeque<(Record, ProvisionError)>,
        provisioner: &Provisioner,
    ) -> Result<(), Halted> {
        let mut passed_over = 0;
        while passed_over < waiting.len()
            && let Some((record, clash)) = waiting.pop_front()
        {
            let keeps = |owner: &str| !self.seen.has_id(owner) || self.unsettled.contains(owner);
            if clash.owner().is_none_or(keeps) {
                passed_over += 1;
                waiting.push_back((record, clash));
                continue;
            }
            let outcome = match self.dry_run {
                true => provisioner.rehearse(&record.subscriber, self.overwrite, keeps).await,
                false => provisioner.import(&record.subscriber, self.overwrite).await,
            };
            passed_over = 0;
            match outcome {
                Err(next) if next.owner().is_some_and(keeps) => waiting.push_back((record, next)),
                outcome => self.count(&record, outcome)?,
            }
        }
        waiting.make_contiguous().sort_by_key(|(record, _)| record.line);
        for (record, clash) in waiting {
            let hint = match clash.owner().is_some_and(|owner| self.seen.has_id(owner)) {
                true => ", which is refused too. If they exchange values, first import one of them without its own",
                false => "",
            };
            self.refuse(format_args!("line {}: {clash}{hint}", record.line));
        }
        Ok(())
    }

    fn admit(&mut self, record: Result<Record, DocumentError>) -> Option<Record> {
        let record = record.map_err(|error| self.refuse(error)).ok()?;
        match self.seen.admit(&record) {
            Ok(true) => return Some(record),
            Ok(false) => self.imported[Imported::Unchanged as usize] += 1,
            Err(error) => self.refuse(format_args!("line {}: {error}", record.line)),
        }
        None
    }

    fn refuse(&mut self, problem: impl Display) {
        self.refused += 1;
        (self.report)(&problem.to_string());
    }

    fn count(&mut self, record: &Record, outcome: Result<Imported, ProvisionError>) -> Result<(), Halted> {
        match outcome {
            Ok(imported) => {
                self.unsettled.remove(&record.subscriber.id);
                self.imported[imported as usize] += 1;
            }
            Err(ProvisionError::Store(error)) if error.kind != ErrorKind::BadData => {
                return Err(Halted { line: record.line, error });
            }
            Err(error) => {
                self.unsettled.insert(record.subscriber.id.clone());
                self.refuse(format_args!("line {}: {error}", record.line));
            }
        }
        Ok(())
    }
}
