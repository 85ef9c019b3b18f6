//! What the directory reports of its servers, and of the safety of writes.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Directory;
use crate::ldap::agreement::Agreement;
use crate::ldap::server::Server;
use crate::ldap::{Durability, LdapError};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ServerStatus {
    pub url: String,
    /// "writer", "standby" or "replica".
    pub role: String,
    pub up: bool,
    pub links: usize,
    pub operations: usize,
    /// At most this far behind the writer. `None` for a server that is down or does not tell.
    pub lag_seconds: Option<f64>,
    /// Whether pulls go to it now.
    #[serde(default)]
    pub serves_reads: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WriteStatus {
    pub durability: Durability,
    /// Whether writes are taken now, and acknowledged only once a second server holds them.
    pub protected: bool,
    /// Why no write is acknowledged now.
    pub problem: Option<String>,
    /// Whether etcd's majority answers. `None` without etcd.
    pub etcd_up: Option<bool>,
}

impl Directory {
    pub fn status(&self) -> Vec<ServerStatus> {
        let (active, cluster) = (self.active().ok(), self.agreement.as_ref().and_then(|own| own.for_reading().ok()));
        let readable: Vec<_> = self.readable(cluster.as_ref()).collect();
        let status = |(index, server): (usize, &Arc<Server>)| {
            let is_writer = active.as_ref().is_some_and(|active| Arc::ptr_eq(active, server));
            let other_role = if index < self.writers.servers.len() { "standby" } else { "replica" };
            let ((links, operations), up) = (server.load(), server.is_up());
            let lag = if is_writer { Some(Duration::ZERO) } else { server.progress.lag().filter(|_| up) };
            ServerStatus {
                url: server.url.to_string(),
                role: if is_writer { "writer" } else { other_role }.to_owned(),
                up,
                links,
                operations,
                lag_seconds: lag.map(|lag| lag.as_millis() as f64 / 1000.0),
                serves_reads: (is_writer && up && readable.is_empty())
                    || readable.iter().any(|own| Arc::ptr_eq(own, server)),
            }
        };
        self.servers().enumerate().map(status).collect()
    }

    pub fn write_status(&self) -> WriteStatus {
        let topology = match &self.agreement {
            Some(agreement) => agreement.writable(),
            None => self.writers.active().map(|writer| self.mirror(writer, self.writers.record())),
        };
        let problem = match topology {
            Err(error) => Some(error),
            Ok(_) if !self.is_up() => Some(LdapError::NoWriter),
            Ok(topology) => (self.is_replicated() && !topology.is_protected()).then_some(LdapError::NoStandby),
        };
        WriteStatus {
            durability: self.settings.load().durability,
            protected: self.is_replicated() && problem.is_none(),
            problem: problem.map(|problem| problem.to_string()),
            etcd_up: self.agreement.as_ref().map(Agreement::has_majority),
        }
    }
}
