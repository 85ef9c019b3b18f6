//! Reads, decides and writes again after a lost race.

use std::time::Duration;

use tokio::time::Instant;

use super::error::StoreError;

pub struct Retry {
    deadline: Instant,
    failures: u32,
}

impl Retry {
    pub fn until(deadline: Instant) -> Self {
        Self { deadline, failures: 0 }
    }

    /// Returns `error` unless another attempt may succeed in time. The pause is random, to separate two writers.
    pub async fn back_off(&mut self, error: StoreError) -> Result<(), StoreError> {
        self.failures += 1;
        let pause = Duration::from_micros(fastrand::u64(..500 << self.failures.min(7)));
        if !error.is_retryable() || Instant::now() + pause + Duration::from_millis(50) > self.deadline {
            return Err(error);
        }
        if self.failures > 1 {
            tokio::time::sleep(pause).await;
        }
        Ok(())
    }
}

/// Repeats `attempt` for as long as [`Retry::back_off`] allows.
pub async fn retry<T, F>(deadline: Instant, mut attempt: impl FnMut() -> F) -> Result<T, StoreError>
where
    F: Future<Output = Result<T, StoreError>>,
{
    let mut retry = Retry::until(deadline);
    loop {
        match attempt().await {
            Err(error) => retry.back_off(error).await?,
            done => return done,
        }
    }
}
