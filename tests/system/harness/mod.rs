//! Runs the built `hss-fe` with a real slapd, and talks to it as application servers and operators do.
#![allow(dead_code, unused_imports, reason = "each test module uses a part")]

mod app_server;
mod hss;
mod pki;

use std::fs::{self, DirEntry};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::time::Duration;

pub use app_server::{AppServer, Reply, service};
pub use hss::{Hss, Ran};
pub use pki::{Pki, own_authority};
use rustix::process::{Pid, Signal, kill_process};
use tokio::time::{Instant, sleep};

pub const REALM: &str = "ims.example.org";
pub const ALICE: &str = "sip:alice@ims.example.org";
pub const BOB: &str = "sip:bob@ims.example.org";
/// The service for which the sample's alice has data, at sequence number 3.
pub const MMTEL: &str = "MMTEL-Services";
pub const OK: u32 = 2001;
/// For what must happen. It is no measure of speed.
pub const PATIENCE: Duration = Duration::from_secs(40);

pub fn host(name: &str) -> String {
    format!("{name}.{REALM}")
}

/// Each test process has a loopback address of its own, and ports below the ephemeral ones, so nothing collides.
pub fn fresh_address() -> SocketAddr {
    static NEXT_PORT: AtomicU16 = AtomicU16::new(20_000);
    let [_, high, middle, low] = std::process::id().to_be_bytes();
    (Ipv4Addr::new(127, high + 1, middle, low), NEXT_PORT.fetch_add(1, Relaxed)).into()
}

/// For LD_PRELOAD. `source` is below tests/system.
pub fn compile_library(source: &str, library: &std::path::Path) {
    let source = format!("{}/tests/system/{source}", env!("CARGO_MANIFEST_DIR"));
    let built = std::process::Command::new("cc").args(["-shared", "-fPIC", "-o"]).arg(library).arg(source).status();
    assert!(built.unwrap().success());
}

pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds().await {
        assert!(Instant::now() < deadline, "it never happened: {what}");
        sleep(Duration::from_millis(20)).await;
    }
}

/// After SIGSTOP it waits until every thread has stopped, since one that has not could still answer.
pub fn send_signal(pid: Pid, signal: Signal) {
    kill_process(pid, signal).unwrap();
    let is_running = |thread: DirEntry| {
        let status = fs::read_to_string(thread.path().join("status"));
        status.is_ok_and(|status| ["R", "S", "D"].iter().any(|state| status.contains(&format!("State:\t{state}"))))
    };
    let threads = || fs::read_dir(format!("/proc/{}/task", pid.as_raw_pid())).into_iter().flatten().flatten();
    while signal == Signal::STOP && threads().any(is_running) {
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// One of the project's sample subscribers.
pub fn sample(id: &str) -> serde_json::Value {
    let all: Vec<serde_json::Value> = serde_json::from_str(hss_fe::internals::openldap::standalone::SAMPLE).unwrap();
    all.into_iter().find(|subscriber| subscriber["id"] == id).unwrap()
}

pub fn subscriber_dn(id: &str) -> String {
    format!("hssSubscriberId={id},ou=subscribers,dc=hss")
}
