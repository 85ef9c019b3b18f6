//! Runs the private slapd, and runs it again when it dies or hangs.
//! A client that is killed in mid-transaction can crash it.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use anyhow::anyhow;
use percent_encoding::percent_decode_str;
use rustix::process::Signal;
use tokio::net::{TcpStream, UnixStream};
use tokio::process::{Child, Command};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;
use url::Url;

use super::hang::HangProbe;
use super::{DataDir, process};
use crate::config::Config;
use crate::ldap::tcp_address;

const POLL: Duration = Duration::from_millis(10);
const STOP_TIME: Duration = Duration::from_secs(4);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub struct Slapd {
    stop: CancellationToken,
    supervisor: JoinHandle<()>,
}

impl Slapd {
    /// Returns once it listens at the first URL of `ud.ldap`.
    pub async fn start(folder: DataDir, config: &Config) -> anyhow::Result<Self> {
        let (url, probe) = (config.ud.ldap[0].clone(), HangProbe::new(config)?);
        end_orphan(&folder.slapd_conf()).await;
        let (child, stop) = (launch(&folder, &url).await?, CancellationToken::new());
        Ok(Self { supervisor: tokio::spawn(supervise(folder, url, probe, child, stop.clone())), stop })
    }

    pub async fn stop(self) {
        self.stop.cancel();
        _ = self.supervisor.await;
    }
}

async fn supervise(folder: DataDir, url: Url, probe: HangProbe, mut child: Child, stop: CancellationToken) {
    let mut pause = POLL;
    loop {
        let started = Instant::now();
        let status = tokio::select! {
            () = stop.cancelled() => break,
            status = child.wait() => status,
            () = probe.until_hung() => {
                tracing::error!("slapd hangs, and is killed");
                _ = child.start_kill();
                child.wait().await
            }
        };
        pause = if started.elapsed() > Duration::from_secs(1) { POLL } else { (2 * pause).min(LONGEST_PAUSE) };
        // Ctrl-C reaches slapd too, a moment before we begin to stop.
        if stop.run_until_cancelled(sleep(pause + 5 * POLL)).await.is_none() {
            return;
        }
        tracing::error!(status = status.map(|status| status.to_string()).ok(), "slapd has ended; starting it again");
        match launch(&folder, &url).await {
            Ok(next) => child = next,
            Err(error) => tracing::error!("{error:#}"),
        }
    }
    process::stop(&mut child, STOP_TIME).await;
}

async fn launch(folder: &DataDir, url: &Url) -> anyhow::Result<Child> {
    let mut command = Command::new(&folder.installation.slapd);
    // "-d none" keeps it in the foreground, with only what matters on standard error.
    command.arg("-f").arg(folder.slapd_conf()).args(["-h", url.as_str(), "-d", "none"]);
    _ = std::fs::remove_file(folder.pid_file());
    // slapd says this once its sockets are bound and its database is open, a moment before it listens.
    let mut child = process::start(command, "slapd starting").await.map_err(|said| {
        anyhow!("slapd did not start at {url} (ud.ldap):\n{said}{}", folder.installation.confinement_hint(&folder.path))
    })?;
    while !accepts(url).await && child.try_wait()?.is_none() {
        sleep(POLL / 5).await;
    }
    Ok(child)
}

async fn accepts(url: &Url) -> bool {
    let host = url.host_str().unwrap_or_default();
    match url.scheme() {
        "ldapi" => UnixStream::connect(&*percent_decode_str(host).decode_utf8_lossy()).await.is_ok(),
        _ => TcpStream::connect(tcp_address(url)).await.is_ok(),
    }
}

/// A supervisor that was killed leaves its slapd running. The folder's lock shows that nobody supervises it.
pub async fn end_orphan(configuration: &Path) {
    let is_ours = |pid: &u32| {
        let arguments = std::fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        let arguments: Vec<&[u8]> = arguments.split(|byte| *byte == 0).collect();
        arguments.get(1..4) == Some(&[b"-f", configuration.as_os_str().as_bytes(), b"-h"])
    };
    // A slapd that was still starting has written no slapd.pid, so search the processes.
    let processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let orphans: Vec<u32> =
        processes.filter_map(|process| process.file_name().to_str()?.parse().ok()).filter(is_ours).collect();
    for pid in orphans {
        tracing::info!(pid, "ending the slapd that an earlier run left behind");
        process::ask_to_end(pid);
        let asked = Instant::now();
        while is_ours(&pid) && asked.elapsed() < 2 * STOP_TIME {
            if asked.elapsed() > STOP_TIME {
                process::signal(pid, Signal::KILL);
            }
            sleep(POLL).await;
        }
        // Its command line disappears a moment before its sockets close.
        sleep(5 * POLL).await;
    }
}
