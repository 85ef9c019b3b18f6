//! The peer table (RFC 6733 §2.6): who may have a link, who has one, and which one a request takes.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::diameter::codec::{Application, Failure, ResultCode};
use crate::diameter::endpoint::Endpoint;
use crate::diameter::link::{KnownHosts, Link};
use crate::diameter::peer::{LinkState, Stop};
use crate::diameter::settings::{PeerSettings, Settings};
use crate::diameter::transport::{Credentials, Remote};

/// Where a request is to go.
#[derive(Clone, Copy, Debug)]
pub struct Route<'a> {
    pub host: &'a str,
    /// The relay to try first, if the host has no link of its own.
    pub relay: Option<&'a str>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerStatus {
    pub host: String,
    pub relay: bool,
    /// Of its best link: `open`, `reopening`, `suspect` or `closing`. Without one, `connecting` or `closed`.
    pub state: String,
    pub links: usize,
    /// The far end of each link.
    pub addresses: Vec<String>,
    /// Why its last link ended or its last dial failed, until a new link opens.
    pub last_error: Option<String>,
}

/// The state of our own connection attempt to a peer (RFC 6733 §5.6).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dial {
    #[default]
    Idle,
    WaitConnAck,
    WaitCea,
}

#[derive(Debug)]
pub struct Table {
    /// In lower case, as are the keys.
    own_host: String,
    max_links: usize,
    peers: BTreeMap<Arc<str>, Entry>,
    known_hosts: Arc<KnownHosts>,
    pub credentials: Option<Credentials>,
    draining: bool,
}

#[derive(Debug, Default)]
struct Entry {
    settings: PeerSettings,
    /// The newest is last.
    links: Vec<(Arc<Link>, Remote)>,
    dial: Dial,
    last_error: Option<String>,
}

impl Entry {
    fn best_state(&self) -> LinkState {
        self.links.iter().map(|(link, _)| link.state()).min().unwrap_or(LinkState::Closed)
    }
}

impl Table {
    pub fn new(settings: &Settings) -> Self {
        let (own_host, max_links) = (settings.origin_host.to_ascii_lowercase(), settings.max_connections);
        Self {
            own_host,
            max_links,
            peers: BTreeMap::new(),
            known_hosts: Arc::default(),
            credentials: None,
            draining: false,
        }
    }

    /// Disconnects the links that are no longer admitted, and those whose applications must be negotiated again.
    pub fn configure(&mut self, peers: Vec<PeerSettings>, credentials: Option<Credentials>) {
        let mut former = std::mem::take(&mut self.peers);
        for settings in peers {
            let host: Arc<str> = settings.host.to_ascii_lowercase().into();
            let entry = Entry { settings, ..former.remove(&host).unwrap_or_default() };
            self.peers.insert(host, entry);
        }
        self.credentials = credentials;
        let known = self.peers.iter().map(|(host, entry)| (host.clone(), entry.settings.applications.clone()));
        let formerly_known = std::mem::replace(&mut self.known_hosts, Arc::new(known.collect()));
        for (link, remote) in self.peers.values().chain(former.values()).flat_map(|entry| &entry.links) {
            let reason = match self.admit(link, remote) {
                Ok(()) if formerly_known.get(&link.host) == self.known_hosts.get(&link.host) => continue,
                Ok(()) => "its applications have changed".to_owned(),
                Err(failure) => failure.reason,
            };
            tracing::info!(peer = %link.host, reason, "the link is no longer admitted");
            link.stop(Stop::NoLongerAdmitted);
        }
    }

    pub fn drain(&mut self) {
        self.draining = true;
        self.peers.values().flat_map(|entry| &entry.links).for_each(|(link, _)| link.stop(Stop::Shutdown));
    }

    /// Those of the node's applications that the host may use.
    pub fn allowed_applications(&self, host: &str, mut all: Vec<Application>) -> Vec<Application> {
        all.retain(|application| self.known_hosts.get(host).is_some_and(|ids| ids.contains(&application.id)));
        all
    }

    /// Checks a link against the current settings, and tells it whether its peer is a relay.
    fn admit(&self, link: &Link, remote: &Remote) -> Result<(), Failure> {
        let settings = self.check_peer(&link.host, remote)?;
        if !link.applications.iter().all(|application| settings.applications.contains(&application.id)) {
            return Err(Failure::new(ResultCode::NO_COMMON_APPLICATION, "its applications have changed"));
        }
        link.relayed_hosts.store(settings.relay.then(|| self.known_hosts.clone()));
        Ok(())
    }

    /// Whether a connection from or to `remote` may use this host name.
    pub fn check_peer(&self, host: &str, remote: &Remote) -> Result<&PeerSettings, Failure> {
        let unknown = |reason: &str| Err(Failure::new(ResultCode::UNKNOWN_PEER, reason));
        let Some(Entry { settings, .. }) = self.peers.get(host) else {
            return unknown("this Origin-Host is neither a configured application server nor a relay");
        };
        if !remote.dialled && !settings.allows(remote.address.ip()) {
            return unknown("this Origin-Host may not connect from this address");
        }
        if remote.has_certificate_of_other_host(host) {
            return unknown("the certificate is not for this Origin-Host");
        }
        if remote.is_tls()
            && !self
                .credentials
                .as_ref()
                .is_some_and(|credentials| credentials.trusts(&remote.certificates, remote.dialled))
        {
            return unknown("the certificate is not trusted");
        }
        if settings.require_tls && !remote.is_tls() {
            return Err(Failure::new(ResultCode::NO_COMMON_SECURITY, "this Origin-Host must use TLS"));
        }
        Ok(settings)
    }

    /// RFC 6733 §5.6.4: when both sides have sent a CER, the connection dialled by the lower name stays.
    /// So the loser holds the peer's CER until its own is answered.
    pub fn is_losing_election(&self, host: &str) -> bool {
        self.own_host.as_str() < host && self.peers.get(host).is_some_and(|entry| entry.dial == Dial::WaitCea)
    }

    pub fn has_dialled_link(&self, host: &str) -> bool {
        self.peers.get(host).is_some_and(|entry| entry.links.iter().any(|(_, remote)| remote.dialled))
    }

    pub fn add(&mut self, link: &Arc<Link>, remote: &Remote) -> Result<(), Failure> {
        self.admit(link, remote)?;
        if self.draining {
            return Err(Failure::new(ResultCode::TOO_BUSY, "this node is shutting down"));
        }
        let full = self.peers.values().map(|entry| entry.links.len()).sum::<usize>() >= self.max_links;
        let entry = self.peers.entry(link.host.clone()).or_default();
        // A peer's first link is always accepted, so that no peer can lock the others out.
        if full && entry.best_state() == LinkState::Open {
            let reason = format!("the limit of {} connections is reached", self.max_links);
            return Err(Failure::new(ResultCode::TOO_BUSY, reason));
        }
        entry.links.push((link.clone(), remote.clone()));
        entry.last_error = None;
        Ok(())
    }

    pub fn remove(&mut self, link: &Arc<Link>, reason: Option<String>) {
        if let Some(entry) = self.peers.get_mut(&link.host) {
            entry.links.retain(|(listed, _)| !Arc::ptr_eq(listed, link));
            if entry.links.is_empty() {
                entry.last_error = reason;
            }
        }
    }

    pub fn hosts_to_dial(&self) -> impl Iterator<Item = &Arc<str>> {
        self.peers.keys().filter(|host| self.endpoint_of(host).is_some())
    }

    pub fn endpoint_of(&self, host: &str) -> Option<&Endpoint> {
        self.peers.get(host).filter(|_| !self.draining)?.settings.connect.as_ref()
    }

    pub fn is_linked(&self, host: &str) -> bool {
        self.peers.get(host).is_some_and(|entry| !entry.links.is_empty())
    }

    pub fn set_dial(&mut self, host: &str, dial: Dial) {
        if let Some(entry) = self.peers.get_mut(host) {
            entry.dial = dial;
        }
    }

    /// Returns whether it differs from the last error.
    pub fn note_error(&mut self, host: &str, error: &str) -> bool {
        self.peers
            .get_mut(host)
            .is_some_and(|entry| entry.last_error.replace(error.to_owned()).as_deref() != Some(error))
    }

    pub fn links_of(&self, host: &str) -> impl Iterator<Item = Arc<Link>> {
        self.peers.get(host).into_iter().flat_map(|entry| &entry.links).map(|(link, _)| link.clone())
    }

    /// The newest open link of the host, else of the route's relay, else of any relay.
    pub fn route(&self, application: u32, route: Route<'_>, except: &[Arc<Link>]) -> Option<Arc<Link>> {
        let entry = |host: &str| self.peers.get(host.to_ascii_lowercase().as_str());
        let target = entry(route.host);
        if target.is_some_and(|target| !target.settings.applications.contains(&application)) {
            return None;
        }
        let relays =
            route.relay.and_then(entry).into_iter().chain(self.peers.values()).filter(|peer| peer.settings.relay);
        let mut links = target.into_iter().chain(relays).flat_map(|peer| peer.links.iter().rev().map(|(link, _)| link));
        let is_excepted = |link| except.iter().any(|tried| Arc::ptr_eq(tried, link));
        links
            .find(|link| link.has_application(application) && link.state() == LinkState::Open && !is_excepted(*link))
            .cloned()
    }

    pub fn status(&self) -> Vec<PeerStatus> {
        let status = |(host, entry): (&Arc<str>, &Entry)| PeerStatus {
            host: host.to_string(),
            relay: entry.settings.relay,
            state: match entry.best_state() {
                LinkState::Closed if !entry.links.is_empty() => LinkState::Closing.to_string(),
                LinkState::Closed if entry.dial != Dial::Idle => "connecting".to_owned(),
                state => state.to_string(),
            },
            links: entry.links.len(),
            addresses: entry.links.iter().map(|(_, remote)| remote.address.to_string()).collect(),
            last_error: entry.last_error.clone(),
        };
        self.peers.iter().map(status).collect()
    }
}
