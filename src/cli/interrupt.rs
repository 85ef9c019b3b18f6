//! The signals that ask a command to end, caught so that it can clean up first.

use std::io;

use futures_util::future::select_all;
use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Interrupts(Vec<Signal>);

impl Interrupts {
    /// SIGINT, SIGTERM and SIGHUP.
    pub fn catch() -> io::Result<Self> {
        let mut all = Self::except_hangup()?;
        all.0.push(signal(SignalKind::hangup())?);
        Ok(all)
    }

    /// For a daemon, and for long work that may run under `nohup`.
    pub fn except_hangup() -> io::Result<Self> {
        Ok(Self(vec![signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    pub async fn next(&mut self) {
        select_all(self.0.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
    }

    /// `None` if a signal came first.
    pub async fn run<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            outcome = work => Some(outcome),
            () = self.next() => None,
        }
    }
}
