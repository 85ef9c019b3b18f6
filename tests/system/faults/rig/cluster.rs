//! The servers of deploy/replication, as they are but for paths, addresses and passwords.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use hss_fe::internals::openldap::standalone::Installation;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep};

use super::{Slapd, carrier, provision, soon};
use crate::harness::*;

const PASSWORD: &str = "a-password-for-tests";
const ACCOUNTS: [&str; 3] = ["front-end", "agent", "provisioning"];

/// Where the subscribers are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Model {
    BuiltIn,
    Carrier,
}

pub struct Cluster {
    pub model: Model,
    pub writers: [Slapd; 2],
    pub replica: Slapd,
    /// Never started. Its commands and LDAP tools aim at the first writer.
    pub tools: Hss,
}

pub(super) fn shipped(file: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(file)).unwrap()
}

fn install(tools: &Hss, name: &str, address: SocketAddr, writers: [SocketAddr; 2]) -> Slapd {
    let (folder, installation) = (tools.path(name), Installation::find(None).unwrap());
    fs::create_dir_all(&folder).unwrap();
    let text = |path: &Path| path.display().to_string();
    let replacements = [
        ("/etc/ldap/hss", text(&folder)),
        ("/var/lib/ldap/hss", text(&folder)),
        ("/run/slapd", text(&folder)),
        ("/etc/ldap/schema/core.schema", text(&installation.core_schema)),
        ("/usr/lib/ldap", text(installation.modules[0].parent().unwrap())),
        ("writer-1.example.org", writers[0].to_string()),
        ("writer-2.example.org", writers[1].to_string()),
        ("REPLICATION-PASSWORD", PASSWORD.to_owned()),
    ];
    let own = format!("{name}.conf");
    let files = ["hss.schema", "indexes.conf", "access.conf", "overlays.conf"].map(|file| ("ldap-schema", file));
    for (source, file) in files.into_iter().chain(["common.conf", &own].map(|file| ("deploy/replication", file))) {
        let content = shipped(&format!("{source}/{file}"));
        fs::write(folder.join(file), replacements.iter().fold(content, |text, (old, new)| text.replace(old, new)))
            .unwrap();
    }
    Slapd::new(address, folder.join(own))
}

impl Model {
    fn configure(self, hss: Hss) -> Hss {
        match self {
            Self::BuiltIn => hss,
            Self::Carrier => hss.with("ud.mapping", format!("{:?}", carrier::MAPPING)),
        }
    }
}

/// Gives the first writer the files that `hss-fe schema` makes for the mapping.
async fn prepare_for_carrier(tools: &Hss) {
    tools.cli(&["schema", "--force", tools.path("writer-1").to_str().unwrap()]).await.ok();
    for (file, addition) in
        [("writer-1/hss.schema", carrier::SCHEMA), ("writer-1/access.conf", carrier::OUTSIDE_WRITER)]
    {
        tools.write(file, addition.to_owned() + &fs::read_to_string(tools.path(file)).unwrap());
    }
}

fn load_tree(tools: &Hss, writer: &Slapd, more_entries: &str) {
    let mut tree = shipped("ldap-schema/tree.ldif");
    fs::create_dir_all(tools.path("data/credentials")).unwrap();
    for account in ACCOUNTS {
        tools.write(&format!("data/credentials/{account}.password"), PASSWORD);
        tree = tree.replace(&format!("sn: {account}\n"), &format!("sn: {account}\nuserPassword: {PASSWORD}\n"));
    }
    let account = shipped("deploy/replication/account.ldif").replace("REPLICATION-PASSWORD", PASSWORD);
    let (ldif, installation) =
        (tools.write("tree.ldif", format!("{tree}\n{account}\n{more_entries}")), Installation::find(None).unwrap());
    let mut slapadd = installation.tool("add");
    slapadd.arg("-f").arg(&writer.conf).args(["-b", "dc=hss", "-S", "1", "-w", "-l", &ldif]);
    installation.run(&mut slapadd, &writer.conf).unwrap();
}

pub fn urls(addresses: &[SocketAddr], scheme: &str) -> String {
    format!("{:?}", addresses.iter().map(|address| format!("{scheme}://{address}")).collect::<Vec<_>>())
}

impl Cluster {
    /// Only the first writer runs.
    pub async fn single(users: usize) -> Self {
        Self::single_on(Model::BuiltIn, users).await
    }

    pub async fn single_on(model: Model, users: usize) -> Self {
        let tools = model.configure(Hss::new());
        let addresses = [tools.ldap, fresh_address()];
        let writers =
            [0, 1].map(|index| install(&tools, &format!("writer-{}", index + 1), addresses[index], addresses));
        let replica = install(&tools, "replica", fresh_address(), addresses);
        if model == Model::Carrier {
            prepare_for_carrier(&tools).await;
        }
        load_tree(&tools, &writers[0], &if model == Model::Carrier { carrier::ldif(users) } else { String::new() });
        writers[0].start().await;
        if model == Model::BuiltIn {
            provision(&tools, users).await;
        }
        Self { model, writers, replica, tools }
    }

    /// A `serve`, yet to start.
    pub fn front_end(&self, name: &str) -> Hss {
        self.model.configure(self.tools.beside(name))
    }

    pub async fn replicated(users: usize) -> Self {
        let cluster = Self::single(users).await;
        cluster.writers[1].start().await;
        Self::same(&cluster.writers[0], &cluster.writers[1]).await;
        cluster.replica.start().await;
        cluster.converges().await;
        cluster
    }

    /// The value of `ud.ldap` that lists the pair.
    pub fn pair(&self) -> String {
        urls(&[self.writers[0].address, self.writers[1].address], "ldap")
    }

    /// A `udr-agent`, yet to start. The front ends subscribe at the first.
    pub fn agent(&self, name: &str, is_first: bool) -> Hss {
        let mut agent = self.front_end(name);
        agent.words = vec!["udr-agent"];
        agent.agent = if is_first { agent.agent } else { fresh_address() };
        let listen = format!("\"{}\"", agent.agent);
        agent.with("agent.listen", listen)
    }

    pub async fn start_agent(agent: &mut Hss) {
        agent.spawn();
        eventually("the agent listens", async || TcpStream::connect(agent.agent).await.is_ok()).await;
    }

    pub async fn converges(&self) {
        Self::same(&self.writers[0], &self.writers[1]).await;
        Self::same(&self.writers[0], &self.replica).await;
    }

    /// Waits until two servers hold identical data.
    pub async fn same(one: &Slapd, other: &Slapd) {
        Self::same_contents(async || tokio::join!(one.contents(), other.contents())).await;
    }

    pub(super) async fn same_contents(read: impl AsyncFn() -> (Vec<String>, Vec<String>)) {
        let deadline = soon();
        loop {
            let (ours, theirs) = read().await;
            assert!(!ours.is_empty());
            if ours == theirs {
                return;
            }
            let only = |a: &[String], b: &[String]| {
                a.iter().filter(|entry| !b.contains(entry)).cloned().collect::<Vec<_>>().join("\n\n")
            };
            let (here, there) = (only(&ours, &theirs), only(&theirs, &ours));
            assert!(Instant::now() < deadline, "one server has\n{here}\n\nthe other has\n{there}");
            sleep(std::time::Duration::from_millis(200)).await;
        }
    }
}
