//! Sh through Debian's freediameterd, as the relay `dra1`.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command};

use rustix::process::Signal;

use crate::harness::*;

pub struct Relay {
    process: Option<Child>,
    pki: Pki,
    pub address: SocketAddr,
    secure_address: SocketAddr,
}

impl Relay {
    /// freeDiameter wants a certificate even where it uses none.
    pub fn new() -> Self {
        let pki = Pki::new();
        pki.self_sign("dra1", &own_authority("dra1"), true);
        Self { process: None, pki, address: fresh_address(), secure_address: fresh_address() }
    }

    /// The entry that makes a relay dial the front end.
    pub fn dialling(hss: &Hss, options: &str) -> String {
        let (ip, port) = (hss.sh.ip(), hss.sh.port());
        format!(r#"ConnectPeer = "hss.{REALM}" {{ ConnectTo = "{ip}"; Port = {port}; {options} }};"#)
    }

    pub async fn start(&mut self, more: &str) {
        let [certificate, key, ca, acl, file, log] =
            ["dra1.pem", "dra1.key", "authority.pem", "acl.conf", "dra.conf", "dra.log"]
                .map(|file| self.pki.path(file));
        fs::write(&acl, format!("ALLOW_IPSEC *.{REALM}\n")).unwrap();
        let (port, secure_port) = (self.address.port(), self.secure_address.port());
        let configuration = format!(
            r#"Identity = "dra1.{REALM}"; Realm = "{REALM}"; Port = {port}; SecPort = {secure_port};
            No_IPv6; ListenOn = "192.0.2.1"; TLS_DH_Bits = 1024; TLS_Cred = {certificate:?}, {key:?};
            TLS_CA = {ca:?}; TLS_CA = {certificate:?}; LoadExtension = "acl_wl.fdx" : {acl:?};
            {more}"#
        );
        fs::write(&file, configuration).unwrap();
        let (log, mut command) = (File::create(log).unwrap(), Command::new("stdbuf"));
        command.args(["-oL", "freeDiameterd", "-c"]).arg(file).stderr(log.try_clone().unwrap()).stdout(log);
        command.env("LD_PRELOAD", self.preload()).env("LOOPBACK_ADDRESS", self.address.ip().to_string());
        self.process = Some(command.spawn().unwrap());
        let needs = "freeDiameterd starts (it needs the packages freediameterd and freediameter-extensions)";
        eventually(needs, async || self.log().contains("daemon initialized")).await;
    }

    /// All four procedures, for a server that has only the relay. Then the front end says goodbye.
    pub async fn carry(&self, hss: &mut Hss, scheme: &str) {
        // freeDiameter calls itself initialized before it listens.
        let (endpoint, mut far) = (format!("{scheme}://{}", self.address), None);
        let connects = async || {
            far = AppServer::connect(&endpoint, "as1", None).await.ok();
            far.is_some()
        };
        eventually("the relay admits as1", connects).await;
        let opened =
            |name: &str| self.log().lines().any(|line| line.contains("> 'STATE_OPEN'") && line.contains(&host(name)));
        eventually("the relay has both links", async || opened("hss") && opened("as1")).await;
        all_four_procedures(hss, &mut far.unwrap(), 20_000).await;
        assert!(hss.stop(Signal::TERM).await.success());
        eventually("the relay has our DPR", async || self.log().contains("sent a DPR with cause: REBOOTING")).await;
    }

    fn preload(&self) -> PathBuf {
        let library = self.pki.path("loopback.so");
        compile_library("rfc6733/loopback.c", &library);
        library
    }

    fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.pki.path("dra.log")).unwrap_or_default()).into_owned()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the log of freeDiameterd\n{}", self.log());
        }
        if let Some(process) = &mut self.process {
            _ = process.kill().and_then(|()| process.wait());
        }
    }
}

/// PUR, UDR and SNR with `size` bytes of data, and the PNR for a change that is made in the directory.
pub async fn all_four_procedures(hss: &Hss, server: &mut AppServer, size: usize) {
    let (name, data) = (format!("{size}-bytes"), "x".repeat(size));
    assert_eq!(server.store(ALICE, &name, 0, Some(&data)).await, OK);
    assert_eq!(server.pull(ALICE, 0, &[service(&name)]).await.texts("ServiceData"), [&data]);
    assert_eq!(server.subscribe(ALICE, 12, &[]).await.code(), OK);
    hss.move_alice(&format!("sip:{name}")).await;
    assert_eq!(server.push().await.texts("SCSCFName"), [format!("sip:{name}")]);
}

async fn relay_dials(scheme: &str, options: &str) {
    let (mut relay, hss) = (Relay::new(), Hss::new());
    let listen = format!(r#"["{scheme}://{}"]"#, hss.sh);
    let mut hss = relay.pki.equip(hss, "diameter").with("diameter.listen", listen).started().await;
    relay.start(&format!("No_SCTP; {}", Relay::dialling(&hss, options))).await;
    relay.carry(&mut hss, "tcp").await;
}

/// The front end starts first, so it has to dial again.
async fn front_end_dials(mut relay: Relay, endpoint: String) {
    let entry = format!("[{{ host = {:?}, connect = {endpoint:?} }}]", host("dra1"));
    let hss = relay.pki.equip(Hss::new(), "diameter").with("diameter.listen", "[]");
    let mut hss = hss.with("relay", entry).started().await;
    relay.start("No_SCTP;").await;
    relay.carry(&mut hss, "tcp").await;
}

#[tokio::test]
async fn the_relay_dials_over_tcp() {
    relay_dials("tcp", "No_TLS;").await;
}

#[tokio::test]
async fn the_relay_dials_over_tls() {
    relay_dials("tls", "").await;
}

#[tokio::test]
async fn the_front_end_dials_over_tcp() {
    let relay = Relay::new();
    let endpoint = format!("tcp://{}", relay.address);
    front_end_dials(relay, endpoint).await;
}

#[tokio::test]
async fn the_front_end_dials_over_tls() {
    let relay = Relay::new();
    let endpoint = format!("tls://{}", relay.secure_address);
    front_end_dials(relay, endpoint).await;
}
