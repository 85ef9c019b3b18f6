//! The `[api]` table.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use smart_default::SmartDefault;
use url::Url;

use super::error::{ConfigError, invalid};
use super::ud::{check_urls, read_secret};
use crate::http::Guard;
use crate::support::secret::Secret;
use crate::support::tls;

const MIN_TOKEN_CHARS: usize = 16;

#[derive(Clone, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Api {
    #[default((Ipv4Addr::LOCALHOST, 8088).into())]
    pub listen: SocketAddr,
    pub tls_certificate: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Allows plain HTTP off loopback.
    pub behind_proxy: bool,
    #[serde(rename = "token")]
    pub tokens: Vec<TokenFile>,
    /// Their admin listeners. By default, `admin.listen`.
    pub front_ends: Vec<Url>,
    #[default(1000)]
    pub max_requests_per_second: u32,
    #[default(1 << 30)]
    pub max_import_bytes: u64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct TokenFile {
    name: String,
    role: Role,
    token_file: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Read,
    Write,
}

#[derive(Clone, Debug)]
pub struct ApiToken {
    /// Who, in the audit log.
    pub name: String,
    pub role: Role,
    pub secret: Secret,
}

impl Api {
    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        check_urls("api.front-ends", &self.front_ends, &["http"])?;
        if self.max_requests_per_second == 0 {
            return Err(invalid("api.max-requests-per-second", "use at least 1"));
        }
        if self.tokens.iter().any(|token| token.name.trim().is_empty()) {
            return Err(invalid("api.token.name", "it is empty, and the audit log needs it"));
        }
        match (&self.tls_certificate, &self.tls_key) {
            (Some(_), None) => Err(invalid("api.tls-key", "it is missing, and api.tls-certificate needs it")),
            (None, Some(_)) => Err(invalid("api.tls-certificate", "it is missing, and api.tls-key needs it")),
            (None, None) if !self.behind_proxy && !self.listen.ip().to_canonical().is_loopback() => Err(invalid(
                "api.listen",
                "off loopback, tokens would travel in the clear; set api.tls-certificate and api.tls-key, \
                 or api.behind-proxy if a proxy adds TLS",
            )),
            _ => Ok(()),
        }
    }

    pub fn guard(&self) -> Result<Guard, ConfigError> {
        let files = self.tls_certificate.as_deref().zip(self.tls_key.as_deref());
        let tls = files.map(|(certificate, key)| tls::server(tls::Identity { certificate, key }, None)).transpose();
        let tls = tls.map_err(|error| invalid("api.tls-certificate or api.tls-key", error))?;
        Ok(Guard { tls, ..Guard::default() })
    }

    pub fn read_tokens(&self) -> Result<Vec<ApiToken>, ConfigError> {
        let mut tokens: Vec<ApiToken> = Vec::new();
        for (index, TokenFile { name, role, token_file }) in self.tokens.iter().enumerate() {
            let key = format!("api.token[{index}].token-file");
            let secret = Secret::new(read_secret(&key, token_file)?.expose().trim());
            let text = secret.expose();
            if text.len() < MIN_TOKEN_CHARS || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
                let advice = "ASCII characters without spaces, as from `openssl rand -hex 32`";
                return Err(invalid(&key, format!("use at least {MIN_TOKEN_CHARS} {advice}")));
            }
            if let Some(other) = tokens.iter().find(|other| other.secret.matches(text.as_bytes())) {
                return Err(invalid(&key, format!("{:?} has the same token", other.name)));
            }
            tokens.push(ApiToken { name: name.clone(), role: *role, secret });
        }
        Ok(tokens)
    }
}
