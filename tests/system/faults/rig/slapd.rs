//! One slapd that the test starts, freezes and kills.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::Mutex;

use hss_fe::internals::openldap::standalone::Installation;
use rustix::process::{Pid, Signal};
use tokio::net::TcpStream;

use crate::harness::{Ran, eventually, send_signal};

pub struct Slapd {
    pub address: SocketAddr,
    pub conf: PathBuf,
    /// `None` while it is meant to be down.
    process: Mutex<Option<Child>>,
}

impl Slapd {
    pub(super) fn new(address: SocketAddr, conf: PathBuf) -> Self {
        Self { address, conf, process: Mutex::default() }
    }

    pub fn url(&self) -> String {
        format!("ldap://{}", self.address)
    }

    fn spawn(&self) -> Child {
        let log = File::options().create(true).append(true).open(self.conf.with_extension("log")).unwrap();
        let mut command = Command::new(Installation::find(None).unwrap().slapd);
        command.arg("-f").arg(&self.conf).args(["-h", &self.url(), "-d", "none"]).stderr(log).spawn().unwrap()
    }

    pub async fn start(&self) {
        *self.process.lock().unwrap() = Some(self.spawn());
        eventually("slapd listens", async || TcpStream::connect(self.address).await.is_ok()).await;
    }

    /// What a service manager does. True if it had died.
    pub fn revive(&self) -> bool {
        let mut process = self.process.lock().unwrap();
        let has_died = process.as_mut().is_some_and(|child| child.try_wait().unwrap().is_some());
        if has_died {
            *process = Some(self.spawn());
        }
        has_died
    }

    pub fn signal(&self, signal: Signal) {
        send_signal(Pid::from_child(self.process.lock().unwrap().as_ref().unwrap()), signal);
    }

    pub fn kill(&self) {
        if let Some(mut child) = self.process.lock().unwrap().take() {
            _ = child.kill();
            _ = child.wait();
        }
    }

    pub async fn contents(&self) -> Vec<String> {
        contents(&self.conf).await
    }
}

pub async fn slapcat(conf: &Path) -> String {
    let mut slapcat = tokio::process::Command::from(Installation::find(None).unwrap().tool("cat"));
    slapcat.arg("-f").arg(conf).args(["-b", "dc=hss", "-o", "ldif-wrap=no"]);
    Ran::of(&mut slapcat, "").await.ok()
}

/// Every entry of subscribers and Sh subscriptions, with its operational attributes, in a fixed order.
pub(super) async fn contents(conf: &Path) -> Vec<String> {
    let ldif = slapcat(conf).await;
    let in_order = |entry: &str| {
        let mut lines: Vec<&str> = entry.lines().collect();
        lines[1..].sort_unstable();
        lines.join("\n")
    };
    let is_data = |entry: &&str| entry.lines().next().is_some_and(|dn| dn.contains(",ou=subscri"));
    let mut entries: Vec<String> = ldif.split("\n\n").filter(is_data).map(in_order).collect();
    entries.sort_unstable();
    entries
}

impl Drop for Slapd {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = fs::read_to_string(self.conf.with_extension("log")).unwrap_or_default();
            let last: Vec<&str> = log.lines().rev().take(20).collect();
            eprintln!("--- the log of {}, latest first\n{}", self.conf.display(), last.join("\n"));
        }
    }
}
