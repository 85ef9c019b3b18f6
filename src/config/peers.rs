//! The `[[relay]]`, `[[serving-node]]` and `[[application-server]]` entries.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};

use crate::diameter::{Endpoint, PeerSettings};
use crate::sh::{APPLICATION_ID, Allowed, Dialect, Permissions};

/// A relay or a serving node.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Peer {
    pub host: String,
    pub connect: Option<Endpoint>,
    #[serde(default, deserialize_with = "networks")]
    pub addresses: Vec<IpNet>,
    #[serde(default)]
    pub require_tls: bool,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct ApplicationServer {
    pub host: String,
    pub connect: Option<Endpoint>,
    #[serde(default, deserialize_with = "networks")]
    pub addresses: Vec<IpNet>,
    #[serde(default)]
    pub require_tls: bool,
    #[serde(default)]
    pub pull: Allowed,
    #[serde(default)]
    pub update: Allowed,
    #[serde(default)]
    pub subscribe: Allowed,
    #[serde(default)]
    pub server_names: Vec<String>,
    #[serde(default)]
    pub dialect: Dialect,
}

impl Peer {
    pub(super) fn settings(&self, applications: Vec<u32>, relay: bool) -> PeerSettings {
        let Self { host, connect, addresses, require_tls } = self.clone();
        PeerSettings { host, applications, relay, connect, addresses, require_tls }
    }
}

impl ApplicationServer {
    pub(super) fn defaults(realm: &str) -> Vec<Self> {
        let loopback: Vec<IpNet> =
            ["127.0.0.0/8", "::1/128"].iter().filter_map(|network| network.parse().ok()).collect();
        let server = |number: u8| Self {
            host: format!("as{number}.{realm}"),
            addresses: loopback.clone(),
            pull: Allowed::all(),
            update: Allowed::all(),
            subscribe: Allowed::all(),
            ..Self::default()
        };
        (1..=3).map(server).collect()
    }

    pub(super) fn peer(&self) -> PeerSettings {
        let Self { host, connect, addresses, require_tls, .. } = self.clone();
        PeerSettings { host, applications: vec![APPLICATION_ID], relay: false, connect, addresses, require_tls }
    }

    pub fn permissions(&self) -> Permissions {
        Permissions {
            pull: self.pull,
            update: self.update,
            subscribe: self.subscribe,
            server_names: self.server_names.clone(),
        }
    }
}

/// Networks and single addresses.
pub(super) fn networks<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let read = |text: &String| {
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
        network.map_err(|_| de::Error::custom(format!("{text:?} is no address or network, such as 192.0.2.0/24")))
    };
    Vec::<String>::deserialize(deserializer)?.iter().map(read).collect()
}
