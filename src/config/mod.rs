//! The configuration: one TOML file for every command, with `HSS_FE_*` variables on top.
//! docs/configuration.md describes each key.

mod api;
mod cluster;
mod error;
mod links;
mod peers;
mod redirect;
mod reloadable;
mod s6a;
mod sources;
mod ud;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use api::{Api, ApiToken, Role};
pub use cluster::{Etcd, Node};
pub use error::ConfigError;
use error::invalid;
pub use links::dialable;
pub use peers::{ApplicationServer, Peer};
pub use redirect::Redirect;
pub use reloadable::{ApplicationServerSettings, Reloadable};
pub use s6a::S6a;
use serde::Deserialize;
use smart_default::SmartDefault;
pub use ud::{Account, Agent, Provisioning, Ud};

use crate::diameter::{self, PeerSettings};
use crate::monitoring::logging::Log;
use crate::sh::Policy;

/// SIGHUP applies the keys that begin like one of these.
const RELOADED: &[&str] = &[
    "agent.addresses",
    "agent.bind-",
    "api.tls-",
    "api.token",
    "application-server",
    "diameter.tls-",
    "log.level",
    "log.user-data",
    // Only the commands read these, each time they run.
    "provisioning.",
    "redirect",
    "relay",
    "s6a.",
    "serving-node",
    "sh.",
    "ud.believe-notify",
    "ud.bind-",
    "ud.group-commit",
    "ud.notify-addresses",
    "ud.starttls",
    "ud.subscribe-url",
    "ud.tls-",
    "ud.token",
    "ud.trace-token",
];

const NO_CONFIGURATION: &str =
    "No configuration was given, so the defaults are used. Give --config FILE, or set HSS_FE_CONFIG.";

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Config {
    pub diameter: diameter::Settings,
    #[serde(rename = "relay")]
    pub relays: Vec<Peer>,
    #[serde(rename = "serving-node")]
    pub serving_nodes: Vec<Peer>,
    #[serde(rename = "application-server")]
    pub application_servers: Vec<ApplicationServer>,
    #[serde(rename = "redirect")]
    pub redirects: Vec<Redirect>,
    pub sh: Sh,
    /// Without it, no serving node is asked.
    pub s6a: Option<S6a>,
    pub ud: Ud,
    /// With it, the servers of `ud.ldap` are a cluster.
    pub etcd: Option<Etcd>,
    pub node: Node,
    pub agent: Agent,
    pub provisioning: Provisioning,
    pub api: Option<Api>,
    pub admin: Admin,
    pub log: Log,
    pub standalone: Standalone,
    /// The file that was read, which SIGHUP reads again.
    #[serde(skip)]
    pub path: Option<PathBuf>,
    #[serde(skip)]
    given: sources::Given,
}

#[derive(Clone, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Sh {
    /// Every request is answered within this time.
    #[serde(with = "humantime_serde")]
    #[default(Duration::from_secs(3))]
    pub deadline: Duration,
    #[default(Policy::default().max_service_data)]
    pub max_service_data_bytes: usize,
    #[serde(with = "humantime_serde")]
    pub max_subscription_time: Option<Duration>,
    #[default(4096)]
    pub max_subscriptions_per_subscriber: usize,
    #[serde(with = "humantime_serde")]
    #[default(Duration::from_secs(600))]
    pub redirect_cache_time: Duration,
    pub store_gateway_identity: bool,
}

impl Sh {
    pub fn policy(&self) -> Policy {
        let max_subscription_seconds =
            self.max_subscription_time.map(|time| time.as_secs().min(u32::MAX.into()) as i64);
        Policy {
            max_service_data: self.max_service_data_bytes,
            max_subscription_seconds,
            stores_gateway_identity: self.store_gateway_identity,
        }
    }
}

#[derive(Clone, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Admin {
    #[default(([127, 0, 0, 1], 9090).into())]
    pub listen: SocketAddr,
}

#[derive(Clone, Debug, Deserialize, SmartDefault)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Standalone {
    #[default("hss-data")]
    pub data_dir: PathBuf,
    /// The program to run, if it is not in a usual place.
    pub slapd: Option<PathBuf>,
    #[default(3)]
    pub slapd_threads: u32,
    /// LMDB's map, which takes disk only as it fills.
    #[default(64 << 30)]
    pub max_size_bytes: u64,
    /// For a mapped tree: slapd's own by name, others by path.
    pub schemas: Vec<String>,
    /// LDIF files, which go into a new database.
    pub load: Vec<PathBuf>,
}

impl Standalone {
    /// Where `standalone` keeps a copy of its mapping.
    pub fn mapping_file(&self) -> PathBuf {
        self.data_dir.join("mapping.toml")
    }

    pub fn api_token_file(&self) -> PathBuf {
        self.data_dir.join("credentials").join("api.token")
    }

    pub fn trace_token_file(&self) -> PathBuf {
        self.data_dir.join("credentials").join("trace.token")
    }

    /// Where `standalone` keeps the password that it generated for an account.
    pub fn password_file(&self, account: &str) -> PathBuf {
        self.data_dir.join("credentials").join(format!("{account}.password"))
    }
}

impl Config {
    /// Without a file, `standalone` is a first try, and shows all that it has.
    pub fn has_standalone_api(&self) -> bool {
        self.api.is_some() || self.path.is_none()
    }

    pub fn needs_generated_api_token(&self) -> bool {
        self.has_standalone_api() && self.api.as_ref().is_none_or(|api| api.tokens.is_empty())
    }

    /// Without a file, three application servers on loopback may do everything, for a first try.
    pub fn load(path: Option<&Path>) -> Result<Self, ConfigError> {
        let text = path.map(crate::support::text::read_to_string).transpose();
        let text = text.map_err(|error| ConfigError::Unreadable(error.to_string()))?;
        let origin = path.map(|path| path.display().to_string()).unwrap_or_default();
        let variables =
            std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let mut config = Self::merge(&origin, text.as_deref().unwrap_or_default(), variables)?;
        if path.is_none() && config.application_servers.is_empty() {
            config.application_servers = ApplicationServer::defaults(&config.diameter.origin_realm);
        }
        config.path = path.map(Path::to_owned);
        config.validate().map(|()| config)
    }

    /// A configuration from TOML alone, without the environment.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        let config = Self::merge("the configuration", text, [])?;
        config.validate().map(|()| config)
    }

    fn merge(
        origin: &str,
        toml: &str,
        variables: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, ConfigError> {
        sources::merge(origin, toml, variables).map(|(config, given)| Self { given, ..config })
    }

    /// Those that differ from `running`, and that SIGHUP does not apply.
    pub fn keys_that_need_a_restart<'a>(&'a self, running: &'a Self) -> Vec<&'a str> {
        self.given
            .changed_keys(&running.given)
            .filter(|key| !RELOADED.iter().any(|start| key.starts_with(start)))
            .collect()
    }

    /// For an error that may come of running on the defaults.
    pub fn with_note_on_defaults(&self, error: anyhow::Error) -> anyhow::Error {
        if self.path.is_some() {
            return error;
        }
        anyhow::anyhow!("{error:#}\n  {NO_CONFIGURATION}")
    }

    pub fn peers(&self) -> Vec<PeerSettings> {
        let (sh, s6a) = (crate::sh::APPLICATION_ID, crate::s6a::APPLICATION_ID);
        let relayed = if self.s6a.is_some() { vec![sh, s6a] } else { vec![sh] };
        let relays = self.relays.iter().map(|relay| relay.settings(relayed.clone(), true));
        let nodes = self.serving_nodes.iter().map(|node| node.settings(vec![s6a], false));
        relays.chain(nodes).chain(self.application_servers.iter().map(ApplicationServer::peer)).collect()
    }

    fn validate(&self) -> Result<(), ConfigError> {
        self.diameter.validate()?;
        self.diameter.validate_peers(&self.peers())?;
        self.ud.validate()?;
        self.etcd.iter().try_for_each(|etcd| etcd.validate(&self.ud))?;
        self.node.validate(&self.ud)?;
        redirect::validate(&self.redirects, &self.diameter.origin_host)?;
        match &self.s6a {
            Some(s6a) => s6a.validate()?,
            None if self.serving_nodes.is_empty() => {}
            None => return Err(invalid("serving-node", "it has no use without an [s6a] table, which may be empty")),
        }
        self.api.iter().try_for_each(Api::validate)?;
        let sh = &self.sh;
        if !(Duration::from_millis(100)..=Duration::from_secs(60)).contains(&sh.deadline) {
            return Err(invalid("sh.deadline", "use a time from 100ms to 60s"));
        }
        if sh.max_service_data_bytes.saturating_add(4096) > self.diameter.max_message_bytes.max((1 << 20) + 4096) {
            return Err(invalid(
                "sh.max-service-data-bytes",
                "a message could not carry it; raise diameter.max-message-bytes",
            ));
        }
        if sh.max_subscription_time.is_some_and(|time| time < Duration::from_secs(1)) {
            return Err(invalid("sh.max-subscription-time", "use at least 1s, or leave it out for no limit"));
        }
        if self.standalone.slapd_threads < 3 {
            return Err(invalid("standalone.slapd-threads", "use at least 3"));
        }
        crate::monitoring::logging::filter(&self.log.level).map(drop).map_err(|problem| invalid("log.level", problem))
    }
}

#[cfg(test)]
mod tests;
