//! The `[ud]`, `[agent]` and `[provisioning]` tables.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;
use smart_default::SmartDefault;
use url::Url;

use super::error::{ConfigError, invalid};
use super::peers::networks;
use crate::http::{self, Guard};
use crate::ldap::{Dn, Durability, Transactions};
use crate::repository::MappingFile;
use crate::support::secret::Secret;
use crate::support::tls;

const SYSTEM_CA: &str = "/etc/ssl/certs/ca-certificates.crt";

#[derive(Clone, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Ud {
    #[default(Url::parse("ldap://127.0.0.1:3890").into_iter().collect())]
    pub ldap: Vec<Url>,
    pub read_replicas: Vec<Url>,
    #[serde(with = "humantime_serde")]
    pub max_replica_lag: Option<Duration>,
    pub durability: Durability,
    #[default(Dn::default().child("dc", "hss"))]
    pub base: Dn,
    pub mapping: Option<Mapping>,
    pub bind_dn: Option<Dn>,
    pub bind_password: Option<Secret>,
    pub bind_password_file: Option<PathBuf>,
    pub starttls: bool,
    #[default(Transactions::Always)]
    pub transactions: Transactions,
    #[default(true)]
    pub group_commit: bool,
    pub slapd_threads: Option<u32>,
    #[default(Url::parse("http://127.0.0.1:8081/").into_iter().collect())]
    pub subscribe_url: Vec<Url>,
    pub front_end_id: Option<String>,
    #[default((Ipv4Addr::LOCALHOST, 8080).into())]
    pub notify_listen: SocketAddr,
    pub notify_url: Option<Url>,
    #[serde(deserialize_with = "networks")]
    pub notify_addresses: Vec<IpNet>,
    #[default(true)]
    pub believe_notify: bool,
    pub record_dir: Option<PathBuf>,
    pub token: Option<Secret>,
    pub token_file: Option<PathBuf>,
    pub trace_token: Option<Secret>,
    pub trace_token_file: Option<PathBuf>,
    pub tls_ca: Option<PathBuf>,
    pub tls_certificate: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub tls_client_ca: Option<PathBuf>,
}

/// The file that the key names, read and checked.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "PathBuf")]
pub struct Mapping(pub Arc<MappingFile>);

impl TryFrom<PathBuf> for Mapping {
    type Error = String;

    fn try_from(path: PathBuf) -> Result<Self, String> {
        MappingFile::load(&path).map(|file| Self(Arc::new(file)))
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Agent {
    /// By default, the address in `ud.subscribe-url`.
    pub listen: Option<SocketAddr>,
    /// For `udr-agent` alone. It cannot use `admin.listen`, since a front end may share its file and its host.
    pub admin_listen: Option<SocketAddr>,
    #[serde(deserialize_with = "networks")]
    pub addresses: Vec<IpNet>,
    pub bind_dn: Option<Dn>,
    pub bind_password: Option<Secret>,
    pub bind_password_file: Option<PathBuf>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Provisioning {
    pub bind_dn: Option<Dn>,
    pub bind_password: Option<Secret>,
    pub bind_password_file: Option<PathBuf>,
}

/// The roles of ldap-schema/access.conf.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Account {
    FrontEnd,
    Agent,
    Provisioning,
}

impl Account {
    pub const ALL: [Self; 3] = [Self::FrontEnd, Self::Agent, Self::Provisioning];

    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The table of the configuration that has its credentials.
    pub fn table(self) -> &'static str {
        if self == Self::FrontEnd { "ud" } else { self.name() }
    }

    pub fn dn(self, base: &Dn) -> Dn {
        base.child("ou", "accounts").child("cn", self.name())
    }
}

impl Ud {
    pub fn mapping(&self) -> Option<&MappingFile> {
        self.mapping.as_ref().map(|mapping| &*mapping.0)
    }

    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        const LDAP: &[&str] = &["ldap", "ldaps", "ldapi"];
        const HTTP: &[&str] = &["http", "https"];
        if self.ldap.is_empty() {
            return Err(invalid("ud.ldap", "list at least one server"));
        }
        check_urls("ud.ldap", &self.ldap, LDAP)?;
        check_urls("ud.read-replicas", &self.read_replicas, LDAP)?;
        check_urls("ud.subscribe-url", &self.subscribe_url, HTTP)?;
        check_urls("ud.notify-url", self.notify_url.as_slice(), HTTP)?;
        if self.durability == Durability::Replicated
            && self.ldap.iter().chain(&self.read_replicas).all(|url| *url == self.ldap[0])
        {
            return Err(invalid(
                "ud.durability",
                "\"replicated\" needs a second server in ud.ldap or ud.read-replicas",
            ));
        }
        if self.max_replica_lag.is_some_and(|lag| lag < Duration::from_secs(1)) {
            return Err(invalid("ud.max-replica-lag", "use at least 1s, since lag is measured four times a second"));
        }
        if self.base.rdn().is_none() {
            return Err(invalid("ud.base", "it is empty; use the suffix of the database, such as dc=hss"));
        }
        if self.front_end_id.as_ref().is_some_and(|id| id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_graphic()))
        {
            return Err(invalid("ud.front-end-id", "use a name in ASCII, without spaces"));
        }
        match (&self.tls_certificate, &self.tls_key) {
            (Some(_), None) => Err(invalid("ud.tls-key", "it is missing, and ud.tls-certificate needs it")),
            (None, Some(_)) => Err(invalid("ud.tls-certificate", "it is missing, and ud.tls-key needs it")),
            _ => Ok(()),
        }
    }

    pub fn identity(&self) -> Option<tls::Identity<'_>> {
        Some(tls::Identity { certificate: self.tls_certificate.as_deref()?, key: self.tls_key.as_deref()? })
    }

    pub(super) fn client_tls(&self) -> Result<Arc<rustls::ClientConfig>, ConfigError> {
        let ca = self.tls_ca.as_deref().unwrap_or(Path::new(SYSTEM_CA));
        tls::client(ca, self.identity()).map_err(|error| invalid("ud.tls-ca, ud.tls-certificate or ud.tls-key", error))
    }

    fn token(&self) -> Result<Option<Secret>, ConfigError> {
        secret("ud.token", &self.token, &self.token_file)
    }

    /// For Subscribe and Notify alike.
    pub fn soap_client(&self, timeout: Duration) -> Result<http::Client, ConfigError> {
        let has_ca = self.tls_ca.is_some() || Path::new(SYSTEM_CA).exists();
        Ok(http::Client::new(has_ca.then(|| self.client_tls()).transpose()?, self.token()?, timeout))
    }

    /// A forged Notify would push false data and a forged Subscribe would leak it, so off loopback a guard is required.
    pub(super) fn guard(
        &self,
        key: &str,
        listen: SocketAddr,
        url: Option<&Url>,
        addresses_key: &str,
        addresses: &[IpNet],
    ) -> Result<Guard, ConfigError> {
        let is_https = url.is_some_and(|url| url.scheme() == "https");
        let tls = match self.identity().filter(|_| is_https) {
            None if is_https => {
                return Err(invalid("ud.tls-certificate", format!("it is missing, and https at {key} needs it")));
            }
            None if self.tls_client_ca.is_some() => {
                return Err(invalid("ud.tls-client-ca", "it needs https in both ud.notify-url and ud.subscribe-url"));
            }
            None => None,
            Some(own) => Some(
                tls::server(own, self.tls_client_ca.as_deref())
                    .map_err(|error| invalid("ud.tls-certificate, ud.tls-key or ud.tls-client-ca", error))?,
            ),
        };
        let guard = Guard { tls, token: self.token()?, addresses: addresses.to_vec() };
        let is_guarded = self.tls_client_ca.is_some() || guard.token.is_some() || !guard.addresses.is_empty();
        if !is_guarded && !listen.ip().to_canonical().is_loopback() {
            let remedy = format!("set ud.tls-client-ca, ud.token-file or {addresses_key}");
            return Err(invalid(key, format!("{listen} is not loopback, and anybody could post to it; {remedy}")));
        }
        Ok(guard)
    }
}

pub(super) fn check_urls(key: &str, urls: &[Url], schemes: &[&str]) -> Result<(), ConfigError> {
    for url in urls {
        if url.password().is_some() || !url.username().is_empty() {
            return Err(invalid(key, "a URL may not hold credentials, since URLs are logged"));
        }
        if !schemes.contains(&url.scheme()) || url.host_str().is_none_or(str::is_empty) {
            return Err(invalid(key, format!("{url} is not of the form {}://HOST:PORT", schemes.join("|"))));
        }
    }
    Ok(())
}

pub(super) fn secret(key: &str, given: &Option<Secret>, file: &Option<PathBuf>) -> Result<Option<Secret>, ConfigError> {
    match (given, file) {
        (Some(secret), _) if secret.expose().is_empty() => Err(invalid(key, "it is empty; leave it out to have none")),
        // The environment wins over the file, as it does for any key.
        (Some(secret), _) => Ok(Some(secret.clone())),
        (None, file) => file.as_ref().map(|file| read_secret(&format!("{key}-file"), file)).transpose(),
    }
}

pub(super) fn read_secret(key: &str, file: &Path) -> Result<Secret, ConfigError> {
    let text = crate::support::text::read_to_string(file).map_err(|error| invalid(key, error))?;
    match text.trim_matches(['\r', '\n']) {
        "" => Err(invalid(key, format!("{} is empty", file.display()))),
        secret => Ok(Secret::new(secret)),
    }
}
