//! Starts and stops a daemon as a child process.

use std::io;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

/// Returns once its standard error has a line with `ready`; later lines go to the debug log. If it ends first, the
/// error is all that it wrote.
pub async fn start(mut command: Command, ready: &str) -> io::Result<Child> {
    let program = command.as_std().get_program().display().to_string();
    let spawned = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()).kill_on_drop(true).spawn();
    let mut child = spawned.map_err(|error| io::Error::other(format!("cannot run {program}: {error}")))?;
    let mut lines = BufReader::new(child.stderr.take().ok_or(io::ErrorKind::BrokenPipe)?).lines();
    let mut said = Vec::new();
    while let Some(line) = lines.next_line().await? {
        if line.contains(ready) {
            tokio::spawn(async move {
                while let Ok(Some(line)) = lines.next_line().await {
                    tracing::debug!(line, "{program}");
                }
            });
            return Ok(child);
        }
        said.push(line);
    }
    Err(io::Error::other(said.join("\n")))
}

/// Kills it if it has not ended in `time`.
pub async fn stop(child: &mut Child, time: Duration) {
    child.id().into_iter().for_each(ask_to_end);
    if tokio::time::timeout(time, child.wait()).await.is_err() {
        _ = child.kill().await;
    }
}

pub fn ask_to_end(pid: u32) {
    signal(pid, Signal::TERM);
    signal(pid, Signal::CONT);
}

pub fn signal(pid: u32, signal: Signal) {
    if let Some(pid) = Pid::from_raw(pid as i32) {
        _ = kill_process(pid, signal);
    }
}
