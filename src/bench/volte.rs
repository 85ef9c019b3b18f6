//! What a VoLTE application server sends: 84% UDRs, 11% PURs and 5% SNRs.

use std::sync::Arc;
use std::time::Duration;

use super::pace::{Measure, Operation, Outcome, Pace, measure};
use super::servers::{Changes, Pulls};

const MAX_P99_MS: f64 = 20.0;
/// Each halves the range in which the rate is known to lie.
const TRIALS: usize = 5;

pub struct Mix {
    pub pulls: Arc<Pulls>,
    pub changes: Changes,
}

impl Operation for Mix {
    async fn run(&self, worker: usize) -> Outcome {
        match fastrand::u8(..100) {
            ..84 => self.pulls.run(worker).await,
            84..95 => Box::pin(self.changes.run(worker)).await,
            _ => self.pulls.server.subscribe_briefly(fastrand::usize(..self.pulls.count)).await,
        }
    }
}

/// The fastest trial below `top` in which all was answered correctly and in time, if any was.
pub async fn highest_timely_rate(mix: &Arc<Mix>, top: f64, duration: Duration) -> anyhow::Result<Option<Measure>> {
    let (mut low, mut high, mut best) = (0.0, top, None);
    for _ in 0..TRIALS {
        let rate = f64::midpoint(low, high).max(1.0);
        let trial = measure(mix, Pace::Rate(rate), duration).await?;
        anyhow::ensure!(trial.wrong == 0, "{} answers to the VoLTE mix were wrong", trial.wrong);
        if trial.p99_ms < MAX_P99_MS && trial.busy + trial.refused + trial.unanswered == 0 {
            (low, best) = (rate, Some(trial));
        } else {
            high = rate;
        }
    }
    Ok(best)
}
