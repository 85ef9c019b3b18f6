//! One arrow of a ladder diagram.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The peer of LDAP and SOAP.
pub(super) const REPOSITORY: &str = "repository";

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, rename_all = "kebab-case")]
pub struct Event {
    /// When it began, in microseconds since 1970, by the front end's clock.
    pub at_micros: i64,
    pub front_end: String,
    /// An application server, a serving node or "repository".
    pub peer: String,
    pub protocol: Protocol,
    pub direction: Direction,
    /// Such as "PUR", "PUA", "Search", "Transaction" or "Notify".
    pub name: String,
    /// What it is about, in one line.
    pub summary: String,
    /// Of a Diameter answer, or of an LDAP or SOAP operation, which is one event with its response.
    pub result: Option<String>,
    pub is_failure: bool,
    /// From the request to this result.
    pub took_micros: Option<u64>,
    /// The decoded message.
    pub detail: String,
    /// A Diameter message in base64, unless it is too long for a capture file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    #[default]
    Diameter,
    Ldap,
    Soap,
}

/// As the front end sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    #[default]
    Received,
    Sent,
}

impl Event {
    /// About what it takes in memory.
    pub(super) fn size(&self) -> usize {
        512 + self.summary.len() + self.detail.len() + self.frame.as_ref().map_or(0, String::len)
    }
}
