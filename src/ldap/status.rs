//! What the directory reports of its servers, and of the safety of writes.

use serde::{Deserialize, Serialize};

use super::Durability;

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
