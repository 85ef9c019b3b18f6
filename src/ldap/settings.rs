//! Which servers make up the directory, and what the data model tells the client about it.

use serde::{Deserialize, Serialize};
use url::Url;

use super::dn::Dn;
use super::entry::Entry;
use super::error::LdapError;
use super::link::LinkSettings;
use super::repair::Repair;
use super::update::Update;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Transactions {
    #[default]
    Always,
    /// A write to a single entry is sent alone.
    MultiEntry,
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
    pub model: Model,
}

#[derive(Clone, Debug)]
pub struct Model {
    /// The entry that health checks read.
    pub marker: String,
    /// Refuses a tree that cannot be used.
    pub check_marker: fn(&Entry) -> Result<(), LdapError>,
    /// The marker's attribute that records the active writer.
    pub writer_attribute: &'static str,
    /// The writes that undo, on replicas, these updates of a transaction that was rolled back.
    pub repair: fn(&[Update]) -> Repair,
}
