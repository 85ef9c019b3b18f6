//! The `[[redirect]]` entries.

use std::collections::HashSet;
use std::time::Duration;

use serde::Deserialize;

use super::error::{ConfigError, invalid};
use crate::subscriber::{DiameterUri, Msisdn};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Redirect {
    /// The first digits of international numbers.
    #[serde(default)]
    pub numbers: Vec<Msisdn>,
    #[serde(default)]
    pub domains: Vec<String>,
    pub to: Vec<DiameterUri>,
    /// In place of `sh.redirect-cache-time`.
    #[serde(default, with = "humantime_serde")]
    pub cache_time: Option<Duration>,
}

pub(super) fn validate(redirects: &[Redirect], own_host: &str) -> Result<(), ConfigError> {
    let mut seen = HashSet::new();
    for (index, Redirect { numbers, domains, to, .. }) in redirects.iter().enumerate() {
        let refuse = |problem: &str| Err(invalid(&format!("redirect[{index}]"), problem));
        if to.is_empty() || (numbers.is_empty() && domains.is_empty()) {
            return refuse("give numbers or domains, and at least one Diameter URI in to");
        }
        if to.iter().any(|uri| uri.host.eq_ignore_ascii_case(own_host)) {
            return refuse("to names this front end, so its requests would go round for ever");
        }
        let is_label =
            |label: &str| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
        if let Some(domain) = domains.iter().find(|domain| !domain.split('.').all(is_label)) {
            return refuse(&format!("{domain:?} is no domain, such as east.example.org, which covers those below it"));
        }
        let domains = domains.iter().map(|domain| domain.to_ascii_lowercase());
        if let Some(key) = numbers.iter().map(Msisdn::to_string).chain(domains).find(|key| !seen.insert(key.clone())) {
            return refuse(&format!("{key} is redirected twice; list all its HSSs in one entry"));
        }
    }
    Ok(())
}
