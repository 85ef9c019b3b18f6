//! The `[s6a]` table.

use std::time::Duration;

use serde::Deserialize;
use smart_default::SmartDefault;

use super::error::{ConfigError, invalid};

#[derive(Clone, Copy, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct S6a {
    /// For an IDA.
    #[serde(with = "humantime_serde")]
    #[default(Duration::from_secs(2))]
    pub timeout: Duration,
    /// For the IDA of an active location retrieval.
    #[serde(with = "humantime_serde")]
    #[default(Duration::from_secs(10))]
    pub paging_timeout: Duration,
    #[default(256)]
    pub max_requests_per_node: usize,
}

impl S6a {
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        for (key, time) in [("s6a.timeout", self.timeout), ("s6a.paging-timeout", self.paging_timeout)] {
            if !(Duration::from_millis(10)..=Duration::from_secs(60)).contains(&time) {
                return Err(invalid(key, "use a time from 10ms to 60s"));
            }
        }
        if self.max_requests_per_node == 0 {
            return Err(invalid("s6a.max-requests-per-node", "use at least 1"));
        }
        Ok(())
    }
}
