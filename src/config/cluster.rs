//! The `[etcd]` and `[node]` tables.

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use smart_default::SmartDefault;
use url::Url;

use super::Ud;
use super::error::{ConfigError, invalid};
use super::ud::{check_urls, secret};
use crate::cluster::EtcdSettings;
use crate::support::secret::Secret;
use crate::support::tls;

#[derive(Clone, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Etcd {
    pub endpoints: Vec<Url>,
    #[default("/hss-fe/cluster")]
    pub key: String,
    pub tls_ca: Option<PathBuf>,
    pub tls_certificate: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
}

#[derive(Clone, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Node {
    /// In `ud.ldap`, from 1.
    pub position: Option<usize>,
    /// By default, its URL in `ud.ldap`.
    pub listen: Vec<Url>,
    #[default("/var/lib/hss-fe-node")]
    pub data_dir: PathBuf,
    pub slapd: Option<PathBuf>,
    #[default("/etc/hss-fe/ldap/cluster.conf")]
    pub slapd_conf: PathBuf,
    #[default("/etc/hss-fe/ldap/overlays.conf")]
    pub overlays_conf: PathBuf,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    #[serde(with = "humantime_serde")]
    #[default(Duration::from_secs(3))]
    pub failover_after: Duration,
}

impl Etcd {
    pub(super) fn validate(&self, ud: &Ud) -> Result<(), ConfigError> {
        check_urls("etcd.endpoints", &self.endpoints, &["http", "https"])?;
        let is_repeated = |(index, url): (usize, &Url)| ud.ldap[..index].contains(url);
        let is_https = self.endpoints.iter().any(|url| url.scheme() == "https");
        let faults = [
            (self.endpoints.is_empty(), "etcd.endpoints", "list the client URL of each member"),
            (self.key.is_empty(), "etcd.key", "it is empty"),
            (is_https && self.tls_ca.is_none(), "etcd.tls-ca", "it is missing, and https in etcd.endpoints needs it"),
            (
                self.tls_certificate.is_some() != self.tls_key.is_some(),
                "etcd.tls-certificate and etcd.tls-key",
                "set both or neither",
            ),
            (ud.ldap.len() < 3, "ud.ldap", "with an [etcd] table, list at least three servers"),
            (ud.ldap.iter().enumerate().any(is_repeated), "ud.ldap", "with an [etcd] table, list each server once"),
            (
                ud.read_replicas.iter().any(|url| !ud.ldap.contains(url)),
                "ud.read-replicas",
                "with an [etcd] table, each must also be in ud.ldap",
            ),
        ];
        faults.into_iter().find(|fault| fault.0).map_or(Ok(()), |(_, key, problem)| Err(invalid(key, problem)))
    }

    /// Reads the certificates.
    pub fn settings(&self) -> Result<EtcdSettings, ConfigError> {
        let files = self.tls_certificate.as_deref().zip(self.tls_key.as_deref());
        let identity = files.map(|(certificate, key)| tls::Identity { certificate, key });
        let tls = self.tls_ca.as_ref().map(|ca| tls::client(ca, identity)).transpose();
        let tls = tls.map_err(|error| invalid("etcd.tls-ca, etcd.tls-certificate or etcd.tls-key", error))?;
        Ok(EtcdSettings { endpoints: self.endpoints.clone(), key: self.key.clone(), tls })
    }
}

impl Node {
    pub(super) fn validate(&self, ud: &Ud) -> Result<(), ConfigError> {
        check_urls("node.listen", &self.listen, &["ldap", "ldaps"])?;
        if self.position.is_some_and(|position| !(1..=ud.ldap.len()).contains(&position)) {
            return Err(invalid("node.position", format!("use 1 to {}, a place in ud.ldap", ud.ldap.len())));
        }
        if !(Duration::from_secs(1)..=Duration::from_secs(300)).contains(&self.failover_after) {
            return Err(invalid("node.failover-after", "use a time from 1s to 5min"));
        }
        Ok(())
    }

    /// It goes into slapd's configuration as it is, where other characters would be syntax.
    pub fn password(&self) -> Result<Secret, ConfigError> {
        let key = "node.password-file";
        let given = secret("node.password", &self.password, &self.password_file)?;
        let password = given.ok_or_else(|| invalid(key, "it is missing; give every node the same password"))?;
        match password.expose().bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+/=._-".contains(&byte)) {
            true => Ok(password),
            false => Err(invalid(key, "use only letters, digits and + / = . _ -, as `openssl rand -hex 24` prints")),
        }
    }
}
