//! Finds what would go wrong in a configuration and its repository, and gives the fix. It changes no data.

mod access;
mod agent;
mod configuration;
mod data;
mod features;
mod mapped;
mod mapped_access;
mod model;
mod monitor;
mod report;
mod server;
mod session;

pub use configuration::configuration;
pub use data::{Extent, data};
use futures_util::future::join_all;
pub use report::{Finding, Level};

use self::session::{Credentials, Role};
use crate::config::Config;

/// Each writer and replica, then the agent. They are asked at once, so that silent ones cost one timeout.
pub async fn repository(config: &Config, accounts: &[Credentials]) -> Vec<Finding> {
    let writers = config.ud.ldap.iter().map(|url| (url, Role::Writer));
    let replicas = config.ud.read_replicas.iter().map(|url| (url, Role::Replica));
    let servers = writers.chain(replicas).map(|(url, role)| server::check(config, url, role, accounts));
    let (servers, agent) = tokio::join!(join_all(servers), agent::check(config));
    servers.into_iter().flatten().chain(agent).collect()
}
