//! Finds what would go wrong in a configuration and its repository, and gives the fix. It changes no data.

mod access;
mod agent;
mod cluster;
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
    let (writer, of_cluster) = cluster::check(config).await;
    let role = |position| if config.etcd.is_none() || writer == Some(position) { Role::Writer } else { Role::Replica };
    let writers = config.ud.ldap.iter().zip((1..).map(role));
    let replicas = config.ud.read_replicas.iter().filter(|_| config.etcd.is_none()).map(|url| (url, Role::Replica));
    let servers = writers.chain(replicas).map(|(url, role)| server::check(config, url, role, accounts));
    let (servers, agent) = tokio::join!(join_all(servers), agent::check(config));
    of_cluster.into_iter().chain(servers.into_iter().flatten()).chain(agent).collect()
}
