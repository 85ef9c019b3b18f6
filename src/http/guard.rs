//! Who may use a listener.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::HeaderMap;
use hyper::header::AUTHORIZATION;
use ipnet::IpNet;

use crate::support::secret::Secret;

/// A client must pass every check that is set.
#[derive(Clone, Debug, Default)]
pub struct Guard {
    pub tls: Option<Arc<rustls::ServerConfig>>,
    /// Wanted as `Authorization: Bearer`.
    pub token: Option<Secret>,
    /// Empty admits any address.
    pub addresses: Vec<IpNet>,
}

impl Guard {
    pub(super) fn admits_address(&self, address: IpAddr) -> bool {
        // A dual-stack socket shows an IPv4 client as ::ffff:a.b.c.d.
        let listed = |network: &IpNet| network.contains(&address) || network.contains(&address.to_canonical());
        self.addresses.is_empty() || self.addresses.iter().any(listed)
    }

    pub(super) fn admits_credentials(&self, headers: &HeaderMap) -> bool {
        let Some(token) = &self.token else { return true };
        bearer_token(headers).is_some_and(|offered| token.matches(offered))
    }
}

pub fn bearer_token(headers: &HeaderMap) -> Option<&[u8]> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.as_bytes().split_at_checked("Bearer ".len())?;
    scheme.eq_ignore_ascii_case(b"Bearer ").then(|| token.trim_ascii())
}
