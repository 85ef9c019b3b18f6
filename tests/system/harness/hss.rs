//! One `hss-fe` process, with its configuration.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, ExitStatus, Stdio};
use std::sync::Arc;

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::Command;

use super::{AppServer, REALM, eventually, fresh_address, host};

/// A long run may name another build, such as an optimised one.
fn program() -> std::ffi::OsString {
    std::env::var_os("TESTED_HSS_FE").unwrap_or_else(|| env!("CARGO_BIN_EXE_hss-fe").into())
}

pub struct Hss {
    pub name: String,
    pub sh: SocketAddr,
    pub notify: SocketAddr,
    pub admin: SocketAddr,
    pub ldap: SocketAddr,
    pub agent: SocketAddr,
    /// What `start` runs.
    pub words: Vec<&'static str>,
    pub environment: Vec<(&'static str, String)>,
    /// TOML values by dotted key.
    keys: BTreeMap<String, String>,
    process: Option<Child>,
    folder: Arc<TempDir>,
}

/// What a command left behind.
#[derive(Debug)]
pub struct Ran {
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub async fn of(command: &mut Command, input: &str) -> Self {
        let piped = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
        let mut child = piped.spawn().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        let mut stdin = child.stdin.take().unwrap();
        let (_, output) =
            tokio::join!(async move { stdin.write_all(input.as_bytes()).await }, child.wait_with_output());
        let (output, text) = (output.unwrap(), |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned());
        Self { succeeded: output.status.success(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// Standard output of a command that must succeed.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.succeeded, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    /// All that a command said, which must fail.
    #[track_caller]
    pub fn failure(self) -> String {
        assert!(!self.succeeded, "it succeeded: {}", self.stdout);
        self.stdout + &self.stderr
    }
}

impl Hss {
    /// A running `standalone --sample`.
    pub async fn sample() -> Self {
        Self::new().started().await
    }

    /// A `standalone --sample` that is yet to start. It knows the relay dra1, and as1 to as3 may do everything.
    pub fn new() -> Self {
        Self::in_folder(TempDir::new().unwrap())
    }

    /// Like [`Self::new`], on a tmpfs if there is one with room. Servers that share a slow disk miss their timers.
    pub fn in_memory() -> Self {
        const TMPFS: &str = "/dev/shm";
        let has_room = rustix::fs::statvfs(TMPFS).is_ok_and(|free| free.f_bavail * free.f_frsize > 2 << 30);
        has_room.then(|| TempDir::new_in(TMPFS).ok()).flatten().map_or_else(Self::new, Self::in_folder)
    }

    fn in_folder(folder: TempDir) -> Self {
        let mut hss = Self::at("hss", Arc::new(folder), fresh_address(), fresh_address());
        hss.words = vec!["standalone", "--sample"];
        hss
    }

    /// A `serve` on the same repository, yet to start.
    pub fn beside(&self, name: &str) -> Self {
        Self::at(name, self.folder.clone(), self.ldap, self.agent)
    }

    fn at(name: &str, folder: Arc<TempDir>, ldap: SocketAddr, agent: SocketAddr) -> Self {
        let (sh, notify, admin) = (fresh_address(), fresh_address(), fresh_address());
        let server =
            |name| format!(r#"{{ host = "{}", pull = "all", update = "all", subscribe = "all" }}"#, host(name));
        let keys = [
            ("diameter.origin-host", format!("{:?}", host(name))),
            ("diameter.origin-realm", format!("{REALM:?}")),
            ("diameter.listen", format!(r#"["tcp://{sh}"]"#)),
            ("relay", format!("[{{ host = {:?} }}]", host("dra1"))),
            ("application-server", format!("[{}]", ["as1", "as2", "as3"].map(server).join(", "))),
            ("ud.ldap", format!(r#"["ldap://{ldap}"]"#)),
            ("ud.subscribe-url", format!(r#""http://{agent}/""#)),
            ("ud.notify-listen", format!(r#""{notify}""#)),
            ("admin.listen", format!(r#""{admin}""#)),
            ("standalone.data-dir", format!("{:?}", folder.path().join("data"))),
        ];
        let keys = keys.into_iter().map(|(key, value)| (key.to_owned(), value)).collect();
        let (name, words) = (name.to_owned(), vec!["serve"]);
        let hss =
            Self { name, sh, notify, admin, ldap, agent, words, environment: Vec::new(), keys, process: None, folder };
        hss.write_config();
        hss
    }

    /// Sets a dotted key to a value in TOML.
    pub fn set(&mut self, key: &str, value: impl ToString) {
        self.keys.insert(key.to_owned(), value.to_string());
        self.write_config();
    }

    pub fn with(mut self, key: &str, value: impl ToString) -> Self {
        self.set(key, value);
        self
    }

    fn write_config(&self) {
        let text: String = self.keys.iter().map(|(key, value)| format!("{key} = {value}\n")).collect();
        fs::write(self.config(), text).unwrap();
    }

    /// A file in the test's own folder.
    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub fn write(&self, file: &str, content: impl AsRef<[u8]>) -> String {
        fs::write(self.path(file), content).unwrap();
        self.path(file).display().to_string()
    }

    pub fn config(&self) -> PathBuf {
        self.path(&format!("{}.toml", self.name))
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.path(&format!("{}.log", self.name))).unwrap_or_default()).into_owned()
    }

    /// Does not wait until it is ready.
    pub fn spawn(&mut self) {
        let log = File::options().create(true).append(true).open(self.path(&format!("{}.log", self.name))).unwrap();
        let mut command = std::process::Command::new(program());
        command.args(&self.words).arg("--config").arg(self.config()).envs(self.environment.clone()).process_group(0);
        self.process = Some(command.stderr(log.try_clone().unwrap()).stdout(log).spawn().unwrap());
    }

    pub async fn start(&mut self) {
        self.spawn();
        eventually("/readyz answers 200", async || {
            assert!(self.exit_status().is_none(), "hss-fe has ended");
            self.get("/readyz").await.is_some_and(|(status, _)| status == 200)
        })
        .await;
    }

    pub async fn started(mut self) -> Self {
        self.start().await;
        self
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(self.process.as_ref().unwrap())
    }

    pub fn slapd_pid(&self) -> Pid {
        Pid::from_raw(fs::read_to_string(self.path("data/slapd.pid")).unwrap().trim().parse().unwrap()).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        super::send_signal(self.pid(), signal);
    }

    /// Also to its slapd. Nothing happens if they have ended.
    pub fn signal_group(&self, signal: Signal) {
        _ = kill_process_group(self.pid(), signal);
    }

    fn exit_status(&mut self) -> Option<ExitStatus> {
        self.process.as_mut().unwrap().try_wait().unwrap()
    }

    pub async fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.ended().await
    }

    pub async fn ended(&mut self) -> ExitStatus {
        eventually("hss-fe ends", async || self.exit_status().is_some()).await;
        self.exit_status().unwrap()
    }

    pub async fn connect(&self, name: &str) -> AppServer {
        AppServer::connect(&format!("tcp://{}", self.sh), name, None).await.unwrap()
    }

    /// `hss-fe WORDS --config FILE`, in the project's folder.
    pub fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new(program());
        command.args(words).arg("--config").arg(self.config()).kill_on_drop(true);
        command
    }

    pub async fn cli(&self, words: &[&str]) -> Ran {
        Ran::of(&mut self.command(words), "").await
    }

    pub async fn import(&self, subscribers: &[serde_json::Value]) -> Ran {
        self.cli(&["subscriber", "import", &self.write("import.json", serde_json::to_vec(subscribers).unwrap())]).await
    }

    /// A tool of ldap-utils, bound as one of the accounts.
    pub async fn ldap_tool(&self, tool: &str, account: &str, arguments: &[&str], input: &str) -> Ran {
        let (url, dn) = (format!("ldap://{}", self.ldap), format!("cn={account},ou=accounts,dc=hss"));
        let mut command = Command::new(tool);
        command
            .args(["-x", "-H", &url, "-D", &dn, "-y"])
            .arg(self.path(&format!("data/credentials/{account}.password")));
        Ran::of(command.args(arguments), input).await
    }

    pub async fn ldapmodify(&self, ldif: &str) -> Ran {
        self.ldap_tool("ldapmodify", "provisioning", &[], ldif).await
    }

    /// Changes reference 12 of the sample's alice in the directory.
    pub async fn move_alice(&self, scscf: &str) {
        let change = format!("changetype: modify\nreplace: hssScscfName\nhssScscfName: {scscf}");
        self.ldapmodify(&format!("dn: {}\n{change}\n", super::subscriber_dn("alice"))).await.ok();
    }

    /// Sends SIGHUP, and tells whether the configuration was taken.
    pub async fn reload(&self) -> bool {
        let said = self.log().len();
        let says = |words| self.log()[said..].contains(words);
        self.signal(Signal::HUP);
        eventually("the reload ends", async || says("is reloaded") || says("the old one stays")).await;
        says("is reloaded")
    }

    /// The entries as LDIF.
    pub async fn ldapsearch(&self, account: &str, base: &str, filter: &str) -> String {
        self.ldap_tool("ldapsearch", account, &["-LLL", "-o", "ldif-wrap=no", "-b", base, filter], "").await.ok()
    }

    /// The status and body from the admin listener, if it answers.
    pub async fn get(&self, path: &str) -> Option<(u16, String)> {
        exchange(self.admin, format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await
    }

    pub async fn post_notify(&self, body: &[u8]) -> (u16, String) {
        Self::post(self.notify, body).await
    }

    pub async fn post(address: SocketAddr, body: &[u8]) -> (u16, String) {
        let head =
            format!("POST / HTTP/1.0\r\nContent-Type: application/soap+xml\r\nContent-Length: {}\r\n\r\n", body.len());
        exchange(address, &[head.as_bytes(), body].concat()).await.unwrap()
    }
}

async fn exchange(address: SocketAddr, request: &[u8]) -> Option<(u16, String)> {
    let (mut stream, mut response) = (TcpStream::connect(address).await.ok()?, String::new());
    stream.write_all(request).await.ok()?;
    stream.read_to_string(&mut response).await.ok()?;
    Some((response.split(' ').nth(1)?.parse().ok()?, response.split_once("\r\n\r\n")?.1.to_owned()))
}

/// The process leads a group, which holds its slapd too.
impl Drop for Hss {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            _ = kill_process_group(Pid::from_child(&process), Signal::KILL);
            _ = process.wait();
        }
        if std::thread::panicking() {
            eprintln!("--- the log of {}\n{}", self.name, self.log());
        }
    }
}
