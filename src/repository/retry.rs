//! Paces the rounds of read, decide and write that a lost race calls for.

use std::time::Duration;

use tokio::time::Instant;

use crate::ldap::LdapError;

pub struct Retry {
    pub deadline: Instant,
    lost: u32,
}

impl Retry {
    pub fn until(deadline: Instant) -> Self {
        Self { deadline, lost: 0 }
    }

    /// Returns `error` unless another round may mend it in time. The pause is random, so that two writers part.
    pub async fn back_off(&mut self, error: LdapError) -> Result<(), LdapError> {
        self.lost += 1;
        let pause = Duration::from_micros(fastrand::u64(..500 << self.lost.min(7)));
        if !error.calls_for_rereading() || Instant::now() + pause + Duration::from_millis(50) > self.deadline {
            return Err(error);
        }
        if self.lost > 1 {
            tokio::time::sleep(pause).await;
        }
        Ok(())
    }
}
