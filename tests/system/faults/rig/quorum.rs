//! The three servers of deploy/cluster and two sites of clients, with a proxy on every link between them.

use std::fs;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use hss_fe::internals::cluster::{Etcd, Phase, State};
use hss_fe::internals::ldap::{CONTEXT_CSN, Link, Search};
use hss_fe::internals::openldap::standalone::Installation;
use rustix::process::{Pid, Signal};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::cluster::shipped;
use super::etcd::{EtcdMember, source_of};
use super::slapd::contents;
use super::{Cluster, Flow, Proxy, Verdict, provision, provisioning, urls};
use crate::harness::*;

pub const SERVERS: [usize; 3] = [0, 1, 2];
/// Hosts 0 to 2 are the servers, and these are the sites.
pub const SITES: [usize; 2] = [3, 4];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Ldap,
    EtcdClient,
    EtcdPeer,
}

/// For the connections that one host opens to a server.
pub struct Route {
    pub from: usize,
    pub to: usize,
    pub protocol: Protocol,
    pub proxy: Proxy,
}

pub type Turn = tokio::sync::MutexGuard<'static, ()>;

/// A cluster is 13 processes. Several at once would starve each other on a small machine.
pub async fn turn_for_a_cluster() -> Turn {
    static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    TURN.lock().await
}

pub struct Quorum {
    pub front_ends: Vec<Hss>,
    _agents: Vec<Hss>,
    pub nodes: Vec<Hss>,
    pub members: Arc<Vec<EtcdMember>>,
    pub routes: Vec<Route>,
    pub replication_limit: Limit,
    /// A member has one peer URL for all others, so these pass each connection to the route of its source.
    _peer_urls: Vec<Proxy>,
    /// Never started. It reaches the servers directly.
    pub tools: Hss,
    etcd: Etcd,
    _turn: Turn,
}

impl Route {
    pub fn is_replication(&self) -> bool {
        self.protocol == Protocol::Ldap && SERVERS.contains(&self.from)
    }
}

/// Once set, each connection passes only so many more bytes from its server.
#[derive(Clone, Default)]
pub struct Limit(Arc<Mutex<Option<usize>>>);

impl Limit {
    pub fn set(&self, bytes: usize) {
        *self.0.lock().unwrap() = Some(bytes);
    }

    pub fn lift(&self) {
        *self.0.lock().unwrap() = None;
    }

    fn editor(self) -> impl FnMut(Flow, &mut Vec<u8>) -> Verdict {
        let mut passed = 0;
        move |flow, bytes| {
            if let Some(limit) = self.0.lock().unwrap().filter(|_| flow == Flow::ToClient) {
                bytes.truncate(limit - passed);
                passed += bytes.len();
            }
            Verdict::Pass
        }
    }
}

/// Writes what belongs in /etc/hss-fe, and gives that folder.
async fn install(tools: &Hss) -> String {
    let (pki, installation, etc) = (Pki::new(), Installation::find(None).unwrap(), tools.path("etc"));
    tools.cli(&["schema", etc.join("ldap").to_str().unwrap()]).await.ok();
    pki.issue("cluster", "cluster", &[&fresh_address().ip().to_string(), "127.0.0.1"]);
    for (from, to) in [("ca.pem", "cluster-ca.crt"), ("cluster.pem", "cluster.crt"), ("cluster.key", "cluster.key")] {
        fs::copy(pki.path(from), etc.join(to)).unwrap();
    }
    for name in ["front-end", "agent", "provisioning", "node"] {
        fs::write(etc.join(format!("{name}.password")), format!("password-of-{name}")).unwrap();
    }
    let conf = shipped("deploy/cluster/cluster.conf")
        .replace("/etc/hss-fe", etc.to_str().unwrap())
        .replace("/etc/ldap/schema/core.schema", installation.core_schema.to_str().unwrap())
        .replace("/usr/lib/ldap", installation.modules[0].parent().unwrap().to_str().unwrap());
    fs::write(etc.join("ldap/cluster.conf"), conf).unwrap();
    etc.display().to_string()
}

fn configure(mut hss: Hss, etc: &str, ldap: [SocketAddr; 3], etcd: [SocketAddr; 3]) -> Hss {
    let mut text = shipped("deploy/cluster/hss-fe.toml").replace("/etc/hss-fe", etc);
    for server in SERVERS {
        let name = format!("udr-{}.example.org", server + 1);
        text = text.replace(&format!("{name}:6360"), &ldap[server].to_string());
        text = text.replace(&format!("{name}:2379"), &etcd[server].to_string());
    }
    let tables: serde_json::Map<String, serde_json::Value> = toml::from_str(&text).unwrap();
    for (table, keys) in &tables {
        keys.as_object().unwrap().iter().for_each(|(key, value)| hss.set(&format!("{table}.{key}"), value));
    }
    hss
}

impl Quorum {
    /// `keys` are set for the front ends, the agents and the tools.
    pub async fn start(users: usize, keys: &[(&str, &str)]) -> Self {
        let _turn = turn_for_a_cluster().await;
        let (tools, mut routes, replication_limit) = (Hss::in_memory(), Vec::new(), Limit::default());
        let etc = install(&tools).await;
        let [ldap, clients, peers, peer_urls] = [(); 4].map(|()| SERVERS.map(|_| fresh_address()));
        for (from, to) in SERVERS.into_iter().chain(SITES).flat_map(|from| SERVERS.map(|to| (from, to))) {
            let limit = if SITES.contains(&from) { Limit::default() } else { replication_limit.clone() };
            let mut add = |protocol, proxy| routes.push(Route { from, to, protocol, proxy });
            add(Protocol::Ldap, Proxy::editing(ldap[to], move || limit.clone().editor()).await);
            add(Protocol::EtcdClient, Proxy::to(clients[to]).await);
            add(Protocol::EtcdPeer, Proxy::to(peers[to]).await);
        }
        let via = |from: usize, to: usize, protocol| {
            let route = routes.iter().find(|route| (route.from, route.to, route.protocol) == (from, to, protocol));
            route.unwrap().proxy.address
        };
        let member = |server: usize| {
            let name = format!("udr-{}", server + 1);
            let mut text = (shipped("deploy/cluster/etcd.env").replacen("udr-1", &name, 4))
                .replace("/etc/etcd", &etc)
                .replace("/var/lib/etcd/hss-fe", tools.path(&format!("etcd-{name}")).to_str().unwrap())
                .replace(&format!("{name}.example.org:2379"), &clients[server].to_string())
                .replace("0.0.0.0:2379", &clients[server].to_string())
                .replace("0.0.0.0:2380", &peers[server].to_string());
            for (number, address) in (1..).zip(peer_urls) {
                text = text.replace(&format!("udr-{number}.example.org:2380"), &address.to_string());
            }
            EtcdMember::new(&text, tools.path(&format!("etcd-{name}.log")))
        };
        let (members, mut _peer_urls) = (Arc::new(Vec::from(SERVERS.map(member))), Vec::new());
        for to in SERVERS {
            let (members, targets) = (Arc::downgrade(&members), SERVERS.map(|from| via(from, to, Protocol::EtcdPeer)));
            let choose = move |source| {
                let members = members.upgrade().filter(|members| members[to].pid().is_some());
                let found = members.map(|members| spawn_blocking(move || source_of(source, &members)));
                async move { Some(targets[found?.await.ok()??]) }
            };
            _peer_urls.push(Proxy::routing(peer_urls[to], choose, || |_, _: &mut Vec<u8>| Verdict::Pass).await);
        }
        members.iter().for_each(EtcdMember::start);

        let at = |host: usize, name: &str| {
            let addresses = |protocol| SERVERS.map(|to| via(host, to, protocol));
            configure(tools.beside(name), &etc, addresses(Protocol::Ldap), addresses(Protocol::EtcdClient))
        };
        let node = |server: usize| {
            let mut node = at(server, &format!("node-{}", server + 1)).with("node.position", server + 1);
            node.words = vec!["udr-node"];
            node.set("node.data-dir", format!("{:?}", tools.path(&node.name)));
            node.with("node.listen", urls(&[ldap[server]], "ldaps"))
        };
        let mut nodes = Vec::from(SERVERS.map(node));
        nodes[0].cli(&["udr-node", "--init"]).await.ok();
        nodes.iter_mut().for_each(Hss::spawn);

        let with_keys = |hss: Hss| keys.iter().fold(hss, |hss, (key, value)| hss.with(key, value));
        let listeners = SITES.map(|_| fresh_address());
        let agent = |(site, listen): (usize, SocketAddr)| {
            let mut agent = with_keys(at(site, &format!("agent-{site}"))).with("agent.listen", format!("\"{listen}\""));
            (agent.words, agent.agent) = (vec!["udr-agent"], listen);
            agent
        };
        let _agents: Vec<Hss> = SITES.into_iter().zip(listeners).map(agent).collect();
        let front_end =
            |site| with_keys(at(site, &format!("fe-{site}"))).with("ud.subscribe-url", urls(&listeners, "http"));
        let front_ends = SITES.map(front_end).into();
        let tools = with_keys(configure(tools, &etc, ldap, clients));
        let etcd = Etcd::new(provisioning(&tools).etcd.unwrap(), SERVERS.len());
        let mut quorum =
            Self { front_ends, _agents, nodes, members, routes, replication_limit, _peer_urls, tools, etcd, _turn };
        quorum.whole().await;
        provision(&quorum.tools, users).await;
        for (agent, front_end) in quorum._agents.iter_mut().zip(&mut quorum.front_ends) {
            Cluster::start_agent(agent).await;
            front_end.start().await;
        }
        quorum
    }

    pub async fn state_when(&self, what: &str, holds: impl Fn(&State) -> bool) -> State {
        let mut found = None;
        eventually(what, async || {
            found = self.etcd.read().await.ok().map(|(state, _)| state).filter(&holds);
            sleep(Duration::from_millis(if found.is_some() { 0 } else { 100 })).await;
            found.is_some()
        })
        .await;
        found.unwrap()
    }

    /// Waits for a writer with two standbys, and gives it.
    pub async fn whole(&self) -> usize {
        let is_whole =
            |state: &State| state.phase == Phase::Writing && state.standbys.len() == 2 && state.complaints.is_empty();
        let mut writer = 0;
        // A standby stays in the state while it is down or loading, so each must also show a new heartbeat.
        eventually("both standbys follow the writer", async || {
            writer = self.state_when("a writer has two standbys", is_whole).await.term().unwrap().writer - 1;
            let Some(sent) = self.context_of(writer).await else { return false };
            sleep(Duration::from_millis(300)).await;
            let mut is_followed = true;
            for server in SERVERS {
                is_followed &= self.context_of(server).await.is_some_and(|own| own > sent);
            }
            is_followed
        })
        .await;
        writer
    }

    async fn context_of(&self, server: usize) -> Option<String> {
        let (settings, deadline) = (provisioning(&self.tools), super::soon());
        let link = Link::open(&settings.writers[server], &settings.link, deadline).await.ok()?;
        link.search(&Search::entry("dc=hss").only(&[CONTEXT_CSN]), deadline)
            .await
            .ok()?
            .entries
            .pop()?
            .parsed(CONTEXT_CSN)
    }

    /// Both the node and its slapd.
    pub async fn kill(&mut self, server: usize) {
        self.nodes[server].signal_group(Signal::KILL);
        self.nodes[server].ended().await;
    }

    pub async fn wipe(&mut self, server: usize) {
        self.kill(server).await;
        let folder = self.tools.path(&self.nodes[server].name);
        eventually("the folder is removed", async || fs::remove_dir_all(&folder).is_ok()).await;
    }

    /// Restarts every member without its data.
    pub fn wipe_etcd(&self) {
        self.members.iter().for_each(EtcdMember::kill);
        (1..=3).for_each(|number| fs::remove_dir_all(self.tools.path(&format!("etcd-udr-{number}"))).unwrap());
        self.members.iter().for_each(EtcdMember::start);
    }

    pub async fn slapd_pid(&self, server: usize) -> Pid {
        let threads = format!("/proc/{}/task", self.nodes[server].pid().as_raw_pid());
        let mut pid = None;
        eventually("slapd runs", async || {
            let children = fs::read_dir(&threads).unwrap().flatten().map(|thread| thread.path().join("children"));
            pid = children.flat_map(fs::read_to_string).find_map(|text| text.trim().parse().ok());
            pid.is_some()
        })
        .await;
        Pid::from_raw(pid.unwrap()).unwrap()
    }

    pub fn harm(&self, harm: fn(&Proxy), is_hit: impl Fn(&Route) -> bool) {
        self.routes.iter().filter(|route| is_hit(route)).for_each(|route| harm(&route.proxy));
    }

    pub fn mend(&self) {
        self.harm(Proxy::mend, |_| true);
    }

    pub async fn contents(&self, server: usize) -> Vec<String> {
        contents(&self.tools.path(&self.nodes[server].name).join("slapd.conf")).await
    }

    pub async fn converges(&self) {
        self.whole().await;
        for server in [1, 2] {
            Cluster::same_contents(async || tokio::join!(self.contents(0), self.contents(server))).await;
        }
    }
}
