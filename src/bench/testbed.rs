//! A throw-away deployment on loopback: slapd, the agent and a front end, each a process of its own.

use std::io::{BufWriter, Write};
use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use indicatif::ProgressIterator;
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::process::{Child, Command};
use tokio::time::timeout;

use super::Target;
use super::population::Population;
use super::servers::Server;
use super::trees::Shape;
use crate::config::Config;
use crate::monitoring::memory_bytes;
use crate::openldap::standalone::{DataDir, Slapd, process};
use crate::repository::schema::Tree;
use crate::sh::Origin;

const START_TIME: Duration = Duration::from_secs(30);
const WRITER: &str = "as1.ims.example.org";
const WATCHER: &str = "as2.ims.example.org";

pub struct Testbed {
    pub config: Config,
    slapd: Slapd,
    /// Keeps the product's ports from being given to another socket before it starts.
    reserved: Mutex<Vec<TcpListener>>,
    folder: TempDir,
}

/// The product's processes. They are killed when this is dropped.
pub struct Processes {
    pub front_end: Process,
    pub agent: Process,
}

pub struct Process(Child);

impl Testbed {
    /// Loads the directory and starts slapd. Of `given`, only the choice of slapd and of transactions is used.
    /// Without `shape`, the subscribers are in the built-in model.
    pub async fn start(
        given: &Config,
        parent: &Path,
        population: Population,
        shape: Option<Shape>,
    ) -> anyhow::Result<Self> {
        let folder = TempDir::with_prefix_in("hss-fe-bench-", parent)
            .with_context(|| format!("cannot make a folder in {}", parent.display()))?;
        let file = folder.path().join("hss-fe.toml");
        let mut reserved = (0..5).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
        let mapping = shape.map(|shape| shape.install(folder.path())).transpose()?;
        std::fs::write(&file, configuration(given, folder.path(), &reserved)? + &mapping.unwrap_or_default())?;
        let mut config = Config::parse(&std::fs::read_to_string(&file)?)?;
        (config.path, config.standalone.slapd) = (Some(file), given.standalone.slapd.clone());
        let (data, tree) = (DataDir::open(&config)?, Tree::new(&config.ud.base));
        let data = tokio::task::spawn_blocking(move || load(&data, &tree, population, shape).map(|()| data)).await??;
        drop(reserved.pop());
        let slapd = Slapd::start(data, &config).await?;
        Ok(Self { slapd, reserved: Mutex::new(reserved), config, folder })
    }

    /// Starts the agent and a front end, and connects the server that pulls and updates.
    pub async fn start_product(&self) -> anyhow::Result<(Processes, Target, Arc<Server>)> {
        self.reserved.lock().clear();
        let processes = Processes { agent: self.spawn("udr-agent").await?, front_end: self.spawn("serve").await? };
        let origin = |host: &str| Origin { host: host.to_owned(), realm: self.config.diameter.origin_realm.clone() };
        let endpoint = self.config.diameter.listen[0].clone();
        let target = Target { tls: None, endpoint, writer: origin(WRITER), watcher: origin(WATCHER) };
        let server = Server::connect(&target, target.writer.clone(), true).await?;
        Ok((processes, target, server))
    }

    async fn spawn(&self, subcommand: &str) -> anyhow::Result<Process> {
        let mut command = Command::new(std::env::current_exe()?);
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"HSS_FE_")) {
            command.env_remove(name);
        }
        command.arg(subcommand).arg("--config").args(&self.config.path);
        let starting = async { anyhow::Ok(timeout(START_TIME, process::start(command, " is ready")).await??) };
        starting.await.map(Process).with_context(|| format!("`{subcommand}` did not start"))
    }

    pub async fn stop(self) {
        self.slapd.stop().await;
        drop(self.folder);
    }
}

impl Processes {
    /// Stops them cleanly, since slapd may crash when a client dies in a transaction.
    pub async fn stop(self) {
        for Process(mut child) in [self.front_end, self.agent] {
            process::stop(&mut child, START_TIME).await;
        }
    }
}

impl Process {
    /// Resident memory now, and its peak, in MB.
    pub fn memory(&self) -> Option<(f64, f64)> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id()?)).ok()?;
        let field = |name| Some(memory_bytes(&status, name)? / 1e6);
        field("VmRSS:").zip(field("VmHWM:"))
    }
}

/// The last of `listeners` reserves the port of slapd.
fn configuration(given: &Config, folder: &Path, listeners: &[TcpListener]) -> anyhow::Result<String> {
    let free = listeners.iter().map(TcpListener::local_addr).collect::<Result<Vec<SocketAddr>, _>>()?;
    let (sh, agent, notify, admin, ldap) = (free[0], free[1], free[2], free[3], free[4]);
    let [data, transactions] =
        [serde_json::to_string(&folder.join("data"))?, serde_json::to_string(&given.ud.transactions)?];
    let threads = given.standalone.slapd_threads;
    Ok(format!(
        r#"application-server = [
  {{ host = "{WRITER}", pull = "all", update = "all", subscribe = "all" }},
  {{ host = "{WATCHER}", subscribe = "all" }},
]
diameter.listen = ["tcp://{sh}"]
admin.listen = "{admin}"
ud.ldap = ["ldap://{ldap}"]
ud.subscribe-url = "http://{agent}/"
ud.notify-listen = "{notify}"
ud.transactions = {transactions}
standalone.data-dir = {data}
standalone.slapd-threads = {threads}
standalone.max-size-bytes = 549755813888
"#
    ))
}

fn load(data: &DataDir, tree: &Tree, population: Population, shape: Option<Shape>) -> anyhow::Result<()> {
    let mut slapadd = data.installation.tool("add");
    slapadd.args(["-q", "-w", "-f"]).arg(data.slapd_conf()).stdin(Stdio::piped()).stdout(Stdio::null());
    let mut child = slapadd.spawn().context("cannot run slapadd")?;
    let mut input = BufWriter::new(child.stdin.take().context("slapadd has no standard input")?);
    for subscriber in population.all().progress_count((population.subscribers + population.wildcards) as u64) {
        let ldif = match shape {
            Some(shape) => shape.ldif(&subscriber?),
            None => crate::repository::mapping::ldif(tree, &subscriber?),
        };
        input.write_all(ldif.as_bytes()).context("slapadd has stopped")?;
    }
    drop(input.into_inner()?);
    ensure!(child.wait()?.success(), "slapadd failed");
    // Otherwise the first commits would pay for writing all of this out.
    Ok(rustix::fs::syncfs(std::fs::File::open(&data.path)?)?)
}
