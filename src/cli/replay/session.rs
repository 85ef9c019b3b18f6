//! One run: requests go out one at a time, so that their order holds, while PNRs are taken in.

use std::fmt::Display;
use std::io::{Write, stdout};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use serde::Serialize;
use tokio::time::{Instant, sleep, timeout_at};

use super::poster::Poster;
use crate::cli::sh::{Keys, MessageSummary, Target, Watcher, require_success};
use crate::support::log_limit::printable;

/// How long to wait for an expected PNR, which may be pending in the front end.
const PNR_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Push {
    /// How many requests had been sent when it came.
    pub after: usize,
    pub pnr: MessageSummary,
}

pub struct Session {
    json: bool,
    watcher: Option<Watcher>,
    sent: usize,
    failed: usize,
    pushes: Vec<Push>,
    printed: usize,
}

impl Session {
    pub fn new(json: bool, watcher: Option<Watcher>) -> Self {
        Self { json, watcher, sent: 0, failed: 0, pushes: Vec::new(), printed: 0 }
    }

    pub async fn subscribe(&mut self, targets: &[Target], keys: &Keys) -> anyhow::Result<()> {
        let Some(watcher) = &mut self.watcher else { return Ok(()) };
        for target in targets {
            let answer = watcher.subscribe(target, &keys.for_references(&target.references)).await;
            let accepted = answer.and_then(|answer| require_success(&answer));
            accepted.with_context(|| format!("cannot subscribe to {}", target.identity.written))?;
        }
        Ok(())
    }

    pub async fn post(&mut self, poster: &Poster, schedule: &[(PathBuf, Duration)]) -> anyhow::Result<()> {
        let start = Instant::now();
        for (file, due) in schedule {
            if let Some(pause) = due.checked_sub(start.elapsed()) {
                self.listen_during(sleep(pause)).await?;
                self.print_pushes()?;
            }
            self.sent += 1;
            // The front end answers once the PNRs are acknowledged, but they read better below its answer.
            let posted = self.listen_during(poster.post(file)).await??;
            self.failed += usize::from(posted.fault.is_some());
            self.print(&posted)?;
            if let Some(reason) = posted.no_pnr.filter(|_| !self.json) {
                eprintln!("  no PNR: {}", printable(&reason));
            }
            self.print_pushes()?;
        }
        if let Some((_, due)) = schedule.last().filter(|(_, due)| !due.is_zero() && start.elapsed() > *due * 2) {
            eprintln!("note: the front end set the pace: this took {:.1?} instead of {due:.1?}", start.elapsed());
        }
        Ok(())
    }

    /// Waits for the `expected` number of PNRs, and then for any that should not come.
    pub async fn wait_for_pnrs(&mut self, wait: Duration, expected: usize) -> anyhow::Result<()> {
        let mut deadline = Instant::now() + PNR_TIMEOUT;
        while self.pushes.len() < expected && self.failed == 0 {
            let Ok(taken) = timeout_at(deadline, self.take_push()).await else { break };
            taken?;
            deadline = Instant::now() + PNR_TIMEOUT;
        }
        if self.watcher.is_some() {
            self.listen_during(sleep(wait)).await?;
        }
        self.print_pushes()
    }

    /// Unsubscribes, and gives the number of failed requests with the PNRs.
    pub async fn finish(self, outcome: anyhow::Result<()>) -> anyhow::Result<(usize, Vec<Push>)> {
        match self.watcher {
            Some(watcher) => watcher.finish(outcome).await?,
            None => outcome?,
        }
        Ok((self.failed, self.pushes))
    }

    async fn listen_during<T>(&mut self, work: impl Future<Output = T>) -> anyhow::Result<T> {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                done = &mut work => return Ok(done),
                taken = self.take_push() => taken?,
            }
        }
    }

    /// Safe to cancel: the answer is queued before its first pause.
    async fn take_push(&mut self) -> anyhow::Result<()> {
        let Some(watcher) = &mut self.watcher else { return std::future::pending().await };
        let pnr = watcher.next().await?;
        self.pushes.push(Push { after: self.sent, pnr: MessageSummary::of(&pnr) });
        watcher.acknowledge(&pnr).await;
        Ok(())
    }

    fn print_pushes(&mut self) -> anyhow::Result<()> {
        let from = std::mem::replace(&mut self.printed, self.pushes.len());
        self.pushes[from..].iter().try_for_each(|push| self.print(&push.pnr))
    }

    fn print(&self, item: &(impl Display + Serialize)) -> anyhow::Result<()> {
        let text = if self.json { serde_json::to_string(item)? } else { item.to_string() };
        Ok(writeln!(stdout(), "{text}")?)
    }
}
