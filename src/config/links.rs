//! The LDAP links and the SOAP listeners that a configuration describes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use url::Url;

use super::error::{ConfigError, invalid};
use super::ud::{read_secret, secret};
use super::{Account, Config, Etcd, Ud};
use crate::http::Guard;
use crate::ldap::{Directory, DirectorySettings, LinkSettings, Observer};
use crate::repository::{self, MappingFile, Registration, Store};
use crate::support::secret::Secret;

/// Longer than a failover, so that standbys serve pulls during one.
const MAX_LAG_IN_A_CLUSTER: Duration = Duration::from_secs(10);

impl Config {
    /// Connects to nothing yet.
    pub fn store(&self, account: Account, observer: Option<Arc<dyn Observer>>) -> Result<Store, ConfigError> {
        let directory = Directory::new(self.directory(account)?, observer);
        Ok(match self.mapping()? {
            Some(mapping) => Store::mapped(directory, mapping),
            None => Store::new(directory),
        })
    }

    /// That of `ud.mapping`. Who takes the passwords that `standalone` generated takes its mapping too.
    pub fn mapping(&self) -> Result<Option<Arc<MappingFile>>, ConfigError> {
        let (ud, copy) = (&self.ud, self.standalone.mapping_file());
        let has_account = ud.bind_dn.is_some() || ud.bind_password.is_some() || ud.bind_password_file.is_some();
        if ud.mapping.is_some() || has_account || !copy.exists() {
            return Ok(ud.mapping.as_ref().map(|mapping| mapping.0.clone()));
        }
        let file = MappingFile::load(&copy).map_err(|problem| invalid("standalone.data-dir", problem))?;
        Ok(Some(Arc::new(file)))
    }

    /// Reads the secrets and certificates that it needs. Without a password, it takes the one that `standalone` generated.
    pub fn directory(&self, account: Account) -> Result<DirectorySettings, ConfigError> {
        let (ud, agent, provisioning) = (&self.ud, &self.agent, &self.provisioning);
        let (dn, password, file) = match account {
            Account::FrontEnd => (&ud.bind_dn, &ud.bind_password, &ud.bind_password_file),
            Account::Agent => (&agent.bind_dn, &agent.bind_password, &agent.bind_password_file),
            Account::Provisioning => {
                (&provisioning.bind_dn, &provisioning.bind_password, &provisioning.bind_password_file)
            }
        };
        let generated = self.standalone.password_file(account.name());
        let password = match secret(&format!("{}.bind-password", account.table()), password, file)? {
            None if dn.is_none() && generated.try_exists().unwrap_or(true) => {
                Some(read_secret("standalone.data-dir", &generated)?)
            }
            given => given,
        };
        let mut settings = self.directory_without_account()?;
        settings.link.bind_dn = dn.clone().unwrap_or_else(|| account.dn(&ud.base)).to_string();
        settings.link.password = password;
        Ok(settings)
    }

    pub fn directory_without_account(&self) -> Result<DirectorySettings, ConfigError> {
        let ud = &self.ud;
        let needs_tls = ud.starttls || ud.ldap.iter().chain(&ud.read_replicas).any(|url| url.scheme() == "ldaps");
        let tls = needs_tls.then(|| ud.client_tls()).transpose()?;
        Ok(DirectorySettings {
            writers: ud.ldap.clone(),
            replicas: ud.read_replicas.clone(),
            base: ud.base.clone(),
            link: LinkSettings { starttls: ud.starttls, tls, ..LinkSettings::default() },
            transactions: ud.transactions,
            slapd_threads: ud.slapd_threads,
            durability: ud.durability,
            max_replica_lag: ud.max_replica_lag.or(self.etcd.as_ref().map(|_| MAX_LAG_IN_A_CLUSTER)),
            etcd: self.etcd.as_ref().map(Etcd::settings).transpose()?,
            model: repository::model(&ud.base),
        })
    }

    /// Without one of its own, it takes the one that `standalone` generated.
    pub fn trace_token(&self) -> Result<Option<Secret>, ConfigError> {
        let given = secret("ud.trace-token", &self.ud.trace_token, &self.ud.trace_token_file)?;
        Ok(given.or_else(|| read_secret("standalone.data-dir", &self.standalone.trace_token_file()).ok()))
    }

    pub fn notify_guard(&self) -> Result<Guard, ConfigError> {
        let Ud { notify_listen, notify_url, notify_addresses, .. } = &self.ud;
        self.ud.guard("ud.notify-listen", *notify_listen, notify_url.as_ref(), "ud.notify-addresses", notify_addresses)
    }

    pub fn subscribe_guard(&self) -> Result<Guard, ConfigError> {
        let key = if self.agent.listen.is_some() { "agent.listen" } else { "ud.subscribe-url" };
        let url = self.ud.subscribe_url.first();
        self.ud.guard(key, self.agent_listen()?, url, "agent.addresses", &self.agent.addresses)
    }

    pub fn agent_listen(&self) -> Result<SocketAddr, ConfigError> {
        let from_url = || self.ud.subscribe_url.first()?.socket_addrs(|| None).ok()?.into_iter().min();
        let listen = self.agent.listen.or_else(from_url);
        listen
            .ok_or_else(|| invalid("agent.listen", "it is missing, and ud.subscribe-url names no address to listen on"))
    }

    /// Where the repository finds this front end, whose Notify listener is at `listen`.
    pub fn registration(&self, listen: SocketAddr) -> Result<Registration, ConfigError> {
        let id = self.ud.front_end_id.as_ref().unwrap_or(&self.diameter.origin_host).to_lowercase();
        let own =
            || Url::parse(&format!("http://{}/", dialable(listen))).map_err(|error| invalid("ud.notify-listen", error));
        Ok(Registration { id, url: self.ud.notify_url.clone().map_or_else(own, Ok)? })
    }
}

/// The address at which this machine reaches its own listener.
pub fn dialable(mut listen: SocketAddr) -> SocketAddr {
    match listen.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => listen.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => listen.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    listen
}
