//! The import of a whole file: several subscribers at once, and those that wait for an identity last.

use std::collections::HashSet;
use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};

use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use serde::Serialize;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::difference::Difference;
use super::duplicates::DuplicateIndex;
use super::formats::{DocumentError, Record};
use super::plan::{Options, plan};
use super::provision::{Change, Outcome, ProvisionError, Provisioner};
use crate::repository::{ErrorKind, StoreError, UniqueValue};
use crate::subscriber::Subscriber;
use crate::support::log_limit::one_line;

const AT_ONCE: usize = 8;
/// Records kept in memory until the end of the file, since a later one may release what they want.
pub const MAX_WAITING: usize = 10_000;

pub type Records = mpsc::Receiver<Result<Record, DocumentError>>;

/// Reads on a thread of its own, a few records ahead.
pub fn read_ahead(records: impl Iterator<Item = Result<Record, DocumentError>> + Send + 'static) -> Records {
    let (sender, receiver) = mpsc::channel(4 * AT_ONCE);
    std::thread::spawn(move || records.into_iter().try_for_each(|record| sender.blocking_send(record).ok()));
    receiver
}

/// Why an import ended before its file did.
#[derive(Debug, thiserror::Error)]
pub enum Halted {
    #[error("line {line}: {error}. Run the same import again to go on")]
    Store { line: u64, error: StoreError },
    #[error("interrupted; run the same command again to go on")]
    Interrupted,
}

/// What became of one record.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct LineResult {
    pub line: Option<u64>,
    /// Unknown for a record that cannot be read.
    pub id: Option<String>,
    pub outcome: Outcome,
    pub error: Option<String>,
    pub warnings: Vec<String>,
    pub differences: Vec<Difference>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, utoipa::ToSchema)]
pub struct Totals {
    pub created: u64,
    pub changed: u64,
    pub unchanged: u64,
    pub refused: u64,
}

pub struct Batch<'a, F> {
    options: &'a Options,
    pub totals: Totals,
    report: F,
    seen: DuplicateIndex,
    /// Hashes of the identities and numbers that records have given up.
    released: HashSet<u64>,
    hasher: RandomState,
}

impl<'a, F: FnMut(LineResult)> Batch<'a, F> {
    /// `report` gets the result of each record as soon as it is known, which is not always in the order of the file.
    pub fn new(options: &'a Options, report: F) -> Self {
        let (seen, released) = Default::default();
        Self { options, totals: Totals::default(), report, seen, released, hasher: RandomState::new() }
    }

    /// For slapadd. That runs no overlay, so uniqueness is checked only here.
    pub async fn write_ldif(
        &mut self,
        mut records: Records,
        max_service_data: usize,
        mut to_ldif: impl FnMut(&Subscriber) -> String,
        mut out: impl Write,
    ) -> io::Result<()> {
        while let Some(record) = records.recv().await {
            let Some(record) = self.admit(record) else { continue };
            match plan(&record.edit, None, self.options, max_service_data) {
                Ok(plan) => {
                    out.write_all(to_ldif(&plan.subscriber).as_bytes())?;
                    self.conclude(record, Outcome::Created, plan.warnings, Vec::new());
                }
                Err(error) => self.refuse(record, error),
            }
        }
        out.flush()
    }

    /// After `stop` or a fault of the directory, the writes under way are still finished and reported.
    pub async fn import(
        &mut self,
        mut records: Records,
        provisioner: &Provisioner,
        stop: &CancellationToken,
    ) -> Result<(), Halted> {
        let options = self.options;
        let start = |record: Record| async move {
            let change = provisioner.apply(&record.edit, options).await;
            (record, change)
        };
        let mut running = FuturesOrdered::new();
        let mut waiting = Vec::new();
        let mut reading = true;
        let mut outcome = Ok(());
        while reading || !running.is_empty() {
            tokio::select! {
                biased;
                () = stop.cancelled(), if reading => outcome = Err(Halted::Interrupted),
                record = records.recv(), if reading && running.len() < AT_ONCE => match record {
                    Some(record) => running.extend(self.admit(record).map(start)),
                    None => reading = false,
                },
                Some((record, change)) = running.next() => match change {
                    Err(clash @ ProvisionError::Clash { .. }) if waiting.len() < MAX_WAITING => waiting.push((record, clash)),
                    change => outcome = outcome.and(self.count(record, change)),
                },
            }
            reading &= outcome.is_ok();
        }
        outcome?;
        self.retry_waiting(waiting, provisioner, stop).await
    }

    /// Tries each record again once what it wants has been released, until none can go on.
    async fn retry_waiting(
        &mut self,
        mut waiting: Vec<(Record, ProvisionError)>,
        provisioner: &Provisioner,
        stop: &CancellationToken,
    ) -> Result<(), Halted> {
        while let Some(at) = waiting.iter().position(|(_, clash)| self.is_resolved(clash)) {
            if stop.is_cancelled() {
                return Err(Halted::Interrupted);
            }
            let (record, _) = waiting.swap_remove(at);
            let (released, hasher, dry_run) = (&self.released, &self.hasher, self.options.dry_run);
            let is_free = |value: &UniqueValue| dry_run && released.contains(&hasher.hash_one(value));
            match provisioner.apply_after(&record.edit, self.options, &is_free).await {
                Err(clash @ ProvisionError::Clash { .. }) if !self.is_resolved(&clash) => waiting.push((record, clash)),
                change => self.count(record, change)?,
            }
        }
        waiting.sort_by_key(|(record, _)| record.line);
        let refused: HashSet<String> = waiting.iter().map(|(record, _)| record.edit.id().to_owned()).collect();
        for (record, clash) in waiting {
            let hint = match &clash {
                ProvisionError::Clash { owner, .. } if refused.contains(owner) => {
                    ", which is refused too. If they exchange values, first import one of them without its own"
                }
                _ => "",
            };
            self.refuse(record, format_args!("{clash}{hint}"));
        }
        Ok(())
    }

    fn is_resolved(&self, error: &ProvisionError) -> bool {
        matches!(error, ProvisionError::Clash { value, .. } if self.released.contains(&self.hasher.hash_one(value)))
    }

    fn admit(&mut self, record: Result<Record, DocumentError>) -> Option<Record> {
        match record {
            Ok(record) => match self.seen.admit(&record) {
                Ok(true) => return Some(record),
                Ok(false) => self.conclude(record, Outcome::Unchanged, Vec::new(), Vec::new()),
                Err(error) => self.refuse(record, error),
            },
            Err(error) => {
                let (line, error) = error.into_parts();
                self.report_refusal(line, None, error);
            }
        }
        None
    }

    fn count(&mut self, record: Record, change: Result<Change, ProvisionError>) -> Result<(), Halted> {
        match change {
            Ok(change) => {
                self.released.extend(change.released.iter().map(|value| self.hasher.hash_one(value)));
                self.conclude(record, change.outcome, change.warnings, change.differences);
            }
            Err(ProvisionError::Store(error)) if error.kind != ErrorKind::BadData => {
                return Err(Halted::Store { line: record.line, error });
            }
            Err(error) => self.refuse(record, error),
        }
        Ok(())
    }

    fn conclude(&mut self, record: Record, outcome: Outcome, warnings: Vec<String>, differences: Vec<Difference>) {
        let (line, id) = (Some(record.line), Some(record.edit.id().to_owned()));
        let warnings = [record.warnings, warnings].concat();
        self.emit(LineResult { line, id, outcome, error: None, warnings, differences });
    }

    fn refuse(&mut self, record: Record, problem: impl Display) {
        self.report_refusal(Some(record.line), Some(record.edit.id().to_owned()), one_line(&problem.to_string()));
    }

    fn report_refusal(&mut self, line: Option<u64>, id: Option<String>, error: String) {
        let outcome = Outcome::Refused;
        self.emit(LineResult { line, id, outcome, error: Some(error), warnings: Vec::new(), differences: Vec::new() });
    }

    fn emit(&mut self, result: LineResult) {
        *match result.outcome {
            Outcome::Created => &mut self.totals.created,
            Outcome::Changed => &mut self.totals.changed,
            Outcome::Unchanged => &mut self.totals.unchanged,
            Outcome::Refused => &mut self.totals.refused,
        } += 1;
        (self.report)(result);
    }
}
