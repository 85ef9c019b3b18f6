//! The flags of a command that dials a `tls://` Diameter peer.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;

use crate::config::Config;
use crate::diameter::{Endpoint, client_tls};
use crate::support::tls::Identity;

const HEADING: &str = "Diameter over TLS";

#[derive(clap::Args)]
pub struct Tls {
    /// The CA of the peer's certificate [default: diameter.tls-ca]
    #[arg(long, value_name = "PEM", help_heading = HEADING)]
    tls_ca: Option<PathBuf>,
    /// The application server's certificate
    #[arg(long, value_name = "PEM", requires = "tls_key", help_heading = HEADING)]
    tls_certificate: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "PEM", requires = "tls_certificate", help_heading = HEADING)]
    tls_key: Option<PathBuf>,
}

impl Tls {
    pub fn has_certificate(&self) -> bool {
        self.tls_certificate.is_some()
    }

    /// `None` for an endpoint without TLS.
    pub fn client(&self, config: &Config, endpoint: &Endpoint) -> anyhow::Result<Option<Arc<rustls::ClientConfig>>> {
        if !endpoint.is_tls() {
            return Ok(None);
        }
        let ca = self.tls_ca.as_ref().or(config.diameter.tls_ca.as_ref());
        let ca = ca.with_context(|| format!("{endpoint} needs --tls-ca, the CA of the peer's certificate"))?;
        let own = self.tls_certificate.as_deref().zip(self.tls_key.as_deref());
        Ok(Some(client_tls(ca, own.map(|(certificate, key)| Identity { certificate, key }))?))
    }
}
