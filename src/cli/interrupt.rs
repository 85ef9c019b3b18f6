//! The signals that ask a tool to end, caught so that it can tidy up first.

use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Interrupts([Signal; 3]);

impl Interrupts {
    pub fn catch() -> std::io::Result<Self> {
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?, signal(SignalKind::hangup())?]))
    }

    pub async fn next(&mut self) {
        let [interrupt, terminate, hangup] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hangup.recv() => {}
        }
    }
}

/// `None` if SIGINT or SIGTERM came first. SIGHUP is left alone, so that long work runs under `nohup`.
pub async fn until_interrupted<T>(work: impl Future<Output = T>) -> std::io::Result<Option<T>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(tokio::select! {
        outcome = work => Some(outcome),
        _ = interrupt.recv() => None,
        _ = terminate.recv() => None,
    })
}
