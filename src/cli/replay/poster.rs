//! Posts one file to the front end.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::anyhow;
use hyper::StatusCode;
use serde::Serialize;
use tokio::time::Instant;
use url::Url;

use super::files::recorded_time;
use crate::cli::sh::read_input;
use crate::cli::status::http_url;
use crate::config::Config;
use crate::http::{self, Cause};
use crate::notifications::{ReplayAnswer, replay_headers};
use crate::repository::REPLAY_RUN_HEADER;
use crate::support::log_limit::printable;

const HEADING: &str = "The front end";

#[derive(clap::Args)]
pub struct Destination {
    /// Where to post [default: ud.notify-url, else ud.notify-listen]
    #[arg(long, value_parser = http_url, help_heading = HEADING)]
    url: Option<Url>,
    /// The bearer token [default: that of [ud], which is sent to no other --url]
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    token_file: Option<PathBuf>,
    /// The CA of the front end's certificate [default: ud.tls-ca, else the system's]
    #[arg(long, value_name = "PEM", help_heading = HEADING)]
    https_ca: Option<PathBuf>,
    /// The client certificate [default: ud.tls-certificate]
    #[arg(long, value_name = "PEM", requires = "https_key", help_heading = HEADING)]
    https_certificate: Option<PathBuf>,
    /// That certificate's private key [default: ud.tls-key]
    #[arg(long, value_name = "PEM", requires = "https_certificate", help_heading = HEADING)]
    https_key: Option<PathBuf>,
}

impl Destination {
    pub fn poster(&self, config: &Config, timeout: Duration) -> anyhow::Result<Poster> {
        let configured = config.registration(config.ud.notify_listen)?.url;
        let (url, mut ud) = (self.url.clone().unwrap_or_else(|| configured.clone()), config.ud.clone());
        if self.token_file.is_some() || url.origin() != configured.origin() {
            (ud.token, ud.token_file) = (None, self.token_file.clone());
        }
        ud.tls_ca = self.https_ca.clone().or(ud.tls_ca);
        ud.tls_certificate = self.https_certificate.clone().or(ud.tls_certificate);
        ud.tls_key = self.https_key.clone().or(ud.tls_key);
        Ok(Poster { client: ud.soap_client(timeout)?, url, run: fastrand::u64(..) })
    }
}

pub struct Poster {
    client: http::Client,
    url: Url,
    run: u64,
}

#[derive(Serialize)]
pub struct Posted {
    file: String,
    status: u16,
    /// Why it failed; absent on success.
    pub fault: Option<String>,
    /// Why it gave no PNR, as the front end tells.
    pub no_pnr: Option<String>,
    seconds: f64,
}

impl Poster {
    /// An error is a request without a response, after which the order of the rest would be in doubt.
    pub async fn post(&self, file: &Path) -> anyhow::Result<Posted> {
        let (document, started) = (read_input(file)?, Instant::now());
        let mut headers = replay_headers(&document);
        if recorded_time(file).is_some() {
            headers.insert(REPLAY_RUN_HEADER, self.run.into());
        }
        let response = self.client.post(&self.url, headers, document.into()).await;
        let response = response.map_err(|error| {
            let advice = match error.cause {
                Cause::Connect(_) => {
                    "\n  Is the front end running? Give the --config that it was started with, or --url."
                }
                Cause::Tls(_) | Cause::NoAuthority => "\n  Check --https-ca, --https-certificate and --https-key.",
                Cause::Timeout(_) => "; --answer-timeout allows more",
                _ => "",
            };
            anyhow!("{} got no response from {error}{advice}", file.display())
        })?;
        let ReplayAnswer { status, fault, no_pnr } = ReplayAnswer::of(&response, "give --token-file");
        let (file, seconds) = (file.display().to_string(), started.elapsed().as_secs_f64());
        Ok(Posted { file, status, fault, no_pnr, seconds })
    }
}

impl fmt::Display for Posted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = StatusCode::from_u16(self.status).ok().and_then(|status| status.canonical_reason());
        write!(f, "{}: {} {}", printable(&self.file), self.status, name.unwrap_or_default())?;
        self.fault.iter().try_for_each(|fault| write!(f, ": {}", printable(fault)))
    }
}
