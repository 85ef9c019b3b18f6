//! The `[diameter]` table, and what is configured of each peer.

use std::collections::HashSet;
use std::fmt::Debug;
use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

use super::endpoint::{Endpoint, Scheme, is_host_name};

const MIB: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    pub origin_host: String,
    pub origin_realm: String,
    pub listen: Vec<Endpoint>,
    /// Other names in Destination-Host that mean this node.
    pub aliases: Vec<String>,
    pub tls_certificate: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    pub tls_ca: Option<PathBuf>,
    /// Twinit of RFC 3539.
    #[serde(with = "humantime_serde")]
    pub watchdog_interval: Duration,
    /// Tc of RFC 6733 §2.1: the longest pause between two connection attempts.
    #[serde(with = "humantime_serde")]
    pub reconnect_interval: Duration,
    /// From a connection's start to the end of its capabilities exchange.
    #[serde(with = "humantime_serde")]
    pub cer_timeout: Duration,
    /// From a message's first byte to its last, and for a peer that has stopped reading.
    #[serde(with = "humantime_serde")]
    pub message_timeout: Duration,
    pub max_message_bytes: usize,
    pub max_connections: usize,
    pub max_concurrent_reads: usize,
    pub max_concurrent_writes: usize,
    /// For reads, and as many for writes.
    pub max_queued_requests: usize,
    #[serde(with = "humantime_serde")]
    pub max_queue_wait: Duration,
    /// How much of each limit on requests one peer, or one configured host behind a relay, may take.
    pub peer_share_percent: usize,
    /// For a request that states none (RFC 7944 §8).
    pub default_priority: u8,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            origin_host: "hss.ims.example.org".into(),
            origin_realm: "ims.example.org".into(),
            listen: vec![Endpoint { scheme: Scheme::Tcp, hosts: vec!["127.0.0.1".into()], port: 3868 }],
            aliases: Vec::new(),
            tls_certificate: None,
            tls_key: None,
            tls_ca: None,
            watchdog_interval: Duration::from_secs(30),
            reconnect_interval: Duration::from_secs(10),
            cer_timeout: Duration::from_secs(10),
            message_timeout: Duration::from_secs(10),
            max_message_bytes: 8 * MIB,
            max_connections: 1024,
            max_concurrent_reads: 256,
            max_concurrent_writes: 64,
            max_queued_requests: 8192,
            max_queue_wait: Duration::from_secs(1),
            peer_share_percent: 75,
            default_priority: 10,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PeerSettings {
    pub host: String,
    /// The Application-Ids that it may use, on a link of its own or through a relay.
    pub applications: Vec<u32>,
    /// Whether it may send requests of other hosts, and carry ours to them.
    pub relay: bool,
    pub connect: Option<Endpoint>,
    /// Where it may connect from. Empty means anywhere.
    pub addresses: Vec<IpNet>,
    pub require_tls: bool,
}

impl PeerSettings {
    pub(super) fn allows(&self, source: IpAddr) -> bool {
        self.addresses.is_empty() || self.addresses.iter().any(|network| network.contains(&source.to_canonical()))
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SettingsError {
    #[error("{key} is {value:?}, which is no Diameter identity; use a DNS name, such as ims.example.org")]
    NotAnIdentity { key: &'static str, value: String },
    #[error("diameter.{key} is {value}; use a value from {least} to {most}")]
    OutOfRange { key: &'static str, value: String, least: String, most: String },
    #[error("diameter.{key} is missing, and {needed_by} needs it; give the path of a PEM file")]
    TlsFileMissing { key: &'static str, needed_by: String },
    #[error("diameter.listen has {0} twice; remove one")]
    RepeatedListener(Endpoint),
    #[error("the peer {0} has two entries; merge them")]
    RepeatedPeer(String),
    #[error("the peer {0} has the name of diameter.origin-host; rename one of them")]
    OwnName(String),
    #[error("the peer {0} requires TLS, but its connect has none; use tls://")]
    DialWithoutTls(String),
}

impl Settings {
    pub fn validate(&self) -> Result<(), SettingsError> {
        identity("diameter.origin-host", &self.origin_host)?;
        identity("diameter.origin-realm", &self.origin_realm)?;
        self.aliases.iter().try_for_each(|alias| identity("an entry of diameter.aliases", alias))?;
        for (index, endpoint) in self.listen.iter().enumerate() {
            if endpoint.port != 0 && self.listen[..index].contains(endpoint) {
                return Err(SettingsError::RepeatedListener(endpoint.clone()));
            }
            if endpoint.is_tls() {
                self.require_tls_files(&format!("listening on {endpoint}"))?;
            }
        }
        if let Some((key, _)) = self.tls_files().into_iter().find(|(_, path)| path.is_some()) {
            self.require_tls_files(&format!("diameter.{key}"))?;
        }
        self.validate_limits()
    }

    /// Checks the peers against each other and against these settings.
    pub fn validate_peers(&self, peers: &[PeerSettings]) -> Result<(), SettingsError> {
        let mut seen = HashSet::new();
        for peer in peers {
            identity("a peer's host", &peer.host)?;
            if peer.host.eq_ignore_ascii_case(&self.origin_host) {
                return Err(SettingsError::OwnName(peer.host.clone()));
            }
            if !seen.insert(peer.host.to_ascii_lowercase()) {
                return Err(SettingsError::RepeatedPeer(peer.host.clone()));
            }
            match &peer.connect {
                Some(endpoint) if endpoint.is_tls() => self.require_tls_files(&format!("dialling {endpoint}"))?,
                Some(_) if peer.require_tls => return Err(SettingsError::DialWithoutTls(peer.host.clone())),
                _ => {}
            }
        }
        Ok(())
    }

    fn validate_limits(&self) -> Result<(), SettingsError> {
        let (short, long) = (Duration::from_millis(10), Duration::from_secs(3600));
        // RFC 3539 §3.4.1 sets the floor for Twinit.
        within("watchdog-interval", self.watchdog_interval, Duration::from_secs(6)..=long)?;
        within("reconnect-interval", self.reconnect_interval, short..=long)?;
        within("cer-timeout", self.cer_timeout, short..=long)?;
        within("message-timeout", self.message_timeout, short..=long)?;
        within("max-queue-wait", self.max_queue_wait, short..=long)?;
        // An error answer repeats parts of its request, and must still fit the length field.
        within("max-message-bytes", self.max_message_bytes, 4096..=15 * MIB)?;
        within("max-connections", self.max_connections, 1..=1_000_000)?;
        within("max-concurrent-reads", self.max_concurrent_reads, 1..=1_000_000)?;
        within("max-concurrent-writes", self.max_concurrent_writes, 1..=1_000_000)?;
        within("max-queued-requests", self.max_queued_requests, 0..=1_000_000)?;
        within("default-priority", self.default_priority, 0..=15)?;
        within("peer-share-percent", self.peer_share_percent, 1..=100)
    }

    pub(super) fn tls_files(&self) -> [(&'static str, &Option<PathBuf>); 3] {
        [("tls-certificate", &self.tls_certificate), ("tls-key", &self.tls_key), ("tls-ca", &self.tls_ca)]
    }

    fn require_tls_files(&self, needed_by: &str) -> Result<(), SettingsError> {
        let missing = self.tls_files().into_iter().find(|(_, path)| path.is_none());
        missing.map_or(Ok(()), |(key, _)| Err(SettingsError::TlsFileMissing { key, needed_by: needed_by.to_owned() }))
    }
}

fn identity(key: &'static str, value: &str) -> Result<(), SettingsError> {
    if is_host_name(value) { Ok(()) } else { Err(SettingsError::NotAnIdentity { key, value: value.to_owned() }) }
}

fn within<T: PartialOrd + Debug>(key: &'static str, value: T, range: RangeInclusive<T>) -> Result<(), SettingsError> {
    if range.contains(&value) {
        return Ok(());
    }
    let [value, least, most] = [&value, range.start(), range.end()].map(|number| format!("{number:?}"));
    Err(SettingsError::OutOfRange { key, value, least, most })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn complaint(table: serde_json::Value) -> String {
        serde_json::from_value::<Settings>(table).unwrap().validate().unwrap_err().to_string()
    }

    #[test]
    fn errors_name_the_key_and_the_remedy() {
        assert_eq!(Settings::default().validate(), Ok(()));
        assert_eq!(
            complaint(json!({"watchdog-interval": "5s"})),
            "diameter.watchdog-interval is 5s; use a value from 6s to 3600s"
        );
        assert!(complaint(json!({"default-priority": 16})).ends_with("is 16; use a value from 0 to 15"));
        assert!(complaint(json!({"origin-host": "my hss"})).starts_with("diameter.origin-host is \"my hss\""));
        assert!(complaint(json!({"listen": ["tls://[::1]"]})).starts_with("diameter.tls-certificate is missing"));
        assert!(complaint(json!({"tls-certificate": "a.pem"})).starts_with("diameter.tls-key is missing"));
        assert!(complaint(json!({"listen": ["tcp://a", "tcp://a:3868"]})).contains("twice"));
    }

    #[test]
    fn peers_are_checked_together() {
        let peer = |host: &str| PeerSettings { host: host.into(), ..PeerSettings::default() };
        let check = |peers: &[PeerSettings]| Settings::default().validate_peers(peers).unwrap_err();
        assert_eq!(check(&[peer("as1"), peer("AS1")]), SettingsError::RepeatedPeer("AS1".into()));
        assert!(matches!(check(&[peer("HSS.ims.example.org")]), SettingsError::OwnName(_)));
        let dialled = |url: &str| PeerSettings { connect: url.parse().ok(), require_tls: true, ..peer("dra") };
        assert!(matches!(check(&[dialled("tcp://dra")]), SettingsError::DialWithoutTls(_)));
        assert!(matches!(check(&[dialled("tls://dra")]), SettingsError::TlsFileMissing { .. }));
    }
}
