//! Where a Diameter node listens or is dialled: `tcp://`, `tls://` or `sctp://`.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use serde::Deserialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub(super) enum Scheme {
    Tcp,
    Tls,
    Sctp,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Endpoint {
    pub(super) scheme: Scheme,
    /// Names or addresses. There is at least one, and only SCTP has more.
    pub(super) hosts: Vec<String>,
    pub(super) port: u16,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum EndpointError {
    #[error("{0:?} must begin with tcp://, tls:// or sctp://, as in tcp://127.0.0.1:3868")]
    Scheme(String),
    #[error("{0:?} is no host name or address; an IPv6 address goes in brackets, as in tcp://[::1]:3868")]
    Host(String),
    #[error("{0:?} is no port; use a number up to 65535")]
    Port(String),
    #[error("{0:?} has several addresses, which only sctp:// allows")]
    SeveralHosts(String),
    #[error("{0:?} has several ports; the addresses of an SCTP endpoint share one")]
    SeveralPorts(String),
}

impl Endpoint {
    #[cfg(feature = "internals")]
    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn is_tls(&self) -> bool {
        self.scheme == Scheme::Tls
    }

    pub fn is_loopback(&self) -> bool {
        let loopback = |address: IpAddr| address.to_canonical().is_loopback();
        self.hosts.iter().all(|host| host == "localhost" || host.parse().is_ok_and(loopback))
    }

    pub(super) fn is_sctp(&self) -> bool {
        self.scheme == Scheme::Sctp
    }

    /// Where a tool on the same machine reaches this listener.
    pub fn to_local(&self) -> Self {
        let local = |host: &String| match host.parse() {
            Ok(IpAddr::V4(Ipv4Addr::UNSPECIFIED)) => Ipv4Addr::LOCALHOST.to_string(),
            Ok(IpAddr::V6(Ipv6Addr::UNSPECIFIED)) => Ipv6Addr::LOCALHOST.to_string(),
            _ => host.clone(),
        };
        Self { hosts: self.hosts.iter().map(local).collect(), ..*self }
    }

    /// Returns at least one address.
    pub(super) async fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        let mut addresses = Vec::new();
        for host in &self.hosts {
            for address in tokio::net::lookup_host((host.as_str(), self.port)).await? {
                if !addresses.contains(&address) {
                    addresses.push(address);
                }
            }
        }
        if addresses.is_empty() { Err(io::ErrorKind::AddrNotAvailable.into()) } else { Ok(addresses) }
    }
}

pub(super) fn is_host_name(text: &str) -> bool {
    (1..=255).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
}

fn host_and_port(text: &str) -> Result<(String, Option<u16>), EndpointError> {
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if !text.ends_with(']') => (host, Some(port)),
        _ => (text, None),
    };
    let host = match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(inside) => inside.parse::<Ipv6Addr>().ok().map(|address| address.to_string()),
        None => is_host_name(host).then(|| host.to_ascii_lowercase()),
    };
    let host = host.ok_or_else(|| EndpointError::Host(text.to_owned()))?;
    let port = port.map(|port| port.parse().map_err(|_| EndpointError::Port(port.to_owned())));
    Ok((host, port.transpose()?))
}

impl FromStr for Endpoint {
    type Err = EndpointError;

    fn from_str(text: &str) -> Result<Self, EndpointError> {
        let (name, rest) = text.trim().split_once("://").unwrap_or_default();
        let scheme: Scheme = name.parse().map_err(|_| EndpointError::Scheme(text.to_owned()))?;
        // IANA's `diameters` and `diameter`.
        let default_port = if scheme == Scheme::Tls { 5868 } else { 3868 };
        let (mut hosts, mut port) = (Vec::new(), None);
        for part in rest.trim_end_matches('/').split(',') {
            let (host, given) = host_and_port(part.trim())?;
            if given.zip(port).is_some_and(|(given, earlier)| given != earlier) {
                return Err(EndpointError::SeveralPorts(text.to_owned()));
            }
            port = port.or(given);
            hosts.push(host);
        }
        if hosts.len() > 1 && scheme != Scheme::Sctp {
            return Err(EndpointError::SeveralHosts(text.to_owned()));
        }
        Ok(Self { scheme, hosts, port: port.unwrap_or(default_port) })
    }
}

impl TryFrom<String> for Endpoint {
    type Error = EndpointError;

    fn try_from(text: String) -> Result<Self, EndpointError> {
        text.parse()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |host: &String| if host.contains(':') { format!("[{host}]") } else { host.clone() };
        let hosts: Vec<_> = self.hosts.iter().map(shown).collect();
        write!(f, "{}://{}:{}", self.scheme, hosts.join(","), self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn endpoint(text: &str) -> Endpoint {
        text.parse().unwrap()
    }

    #[test]
    fn spellings_have_one_form() {
        for (written, canonical) in [
            ("tcp://127.0.0.1", "tcp://127.0.0.1:3868"),
            (" TLS://DRA.example.org/", "tls://dra.example.org:5868"),
            ("tcp://[0::1]", "tcp://[::1]:3868"),
            ("sctp://10.0.0.1, [fd00::1]:3869", "sctp://10.0.0.1,[fd00::1]:3869"),
            ("sctp://10.0.0.1:7,10.0.1.1:7", "sctp://10.0.0.1,10.0.1.1:7"),
        ] {
            assert_eq!(endpoint(written).to_string(), canonical);
            assert_eq!(endpoint(written), endpoint(canonical));
        }
    }

    #[test]
    fn mistakes_are_named() {
        let error = |text: &str| text.parse::<Endpoint>().unwrap_err();
        assert!(matches!(error("127.0.0.1:3868"), EndpointError::Scheme(_)));
        assert!(matches!(error("tcp://"), EndpointError::Host(_)));
        assert!(matches!(error("tcp://::1"), EndpointError::Host(_)));
        assert!(matches!(error("tcp://a:70000"), EndpointError::Port(_)));
        assert!(matches!(error("tcp://a,b"), EndpointError::SeveralHosts(_)));
        assert!(matches!(error("sctp://a:1,b:2"), EndpointError::SeveralPorts(_)));
    }

    #[test]
    fn a_wildcard_listener_is_reached_on_loopback() {
        assert!(!endpoint("tcp://0.0.0.0").is_loopback());
        assert_eq!(endpoint("tcp://0.0.0.0:1").to_local(), endpoint("tcp://127.0.0.1:1"));
        assert!(endpoint("tls://[::]").to_local().is_loopback());
    }
}
