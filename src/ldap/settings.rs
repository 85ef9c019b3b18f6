//! Which servers make up the directory, and what the data model tells the client about it.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;

use super::dn::Dn;
use super::entry::Entry;
use super::error::LdapError;
use super::journal::Journal;
use super::link::LinkSettings;
use super::repair::Repair;
use super::update::Update;
use crate::cluster::EtcdSettings;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Transactions {
    #[default]
    Always,
    /// A write to a single entry is sent alone.
    MultiEntry,
}

/// What a write must have reached before it is acknowledged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Durability {
    /// The writer.
    #[default]
    Local,
    /// The writer and a second server.
    Replicated,
}

#[derive(Clone, Debug)]
pub struct DirectorySettings {
    /// In order of preference.
    pub writers: Vec<Url>,
    pub replicas: Vec<Url>,
    pub base: Dn,
    pub link: LinkSettings,
    pub transactions: Transactions,
    /// What the operator states, for a slapd whose monitor cannot be read.
    pub slapd_threads: Option<u32>,
    pub durability: Durability,
    /// A replica that is further behind gets no reads.
    pub max_replica_lag: Option<Duration>,
    /// With it, etcd names the writer.
    pub etcd: Option<EtcdSettings>,
    pub model: Model,
}

impl DirectorySettings {
    /// For this one server, whatever its place among the others.
    pub fn of_only(self, url: Url) -> Self {
        Self { writers: vec![url], replicas: Vec::new(), durability: Durability::Local, etcd: None, ..self }
    }
}

#[derive(Clone, Debug)]
pub struct Model {
    /// The entry that health checks read.
    pub marker: String,
    /// Refuses a tree that cannot be used.
    pub check_marker: fn(&Entry) -> Result<(), LdapError>,
    /// The marker's attribute that records the active writer.
    pub writer_attribute: &'static str,
    pub journal: Journal,
    /// The writes that undo, on replicas, these updates of a transaction that was rolled back.
    pub repair: fn(&[Update]) -> Repair,
}
