//! `status`: a running front end's /status, as tables.

use std::io::{Write, stdout};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use url::Url;

use crate::agent::backlog_of;
use crate::config::{Config, dialable};
use crate::frontend::Status;
use crate::http;
use crate::ldap::WriteStatus;
use crate::support::log_limit::printable;

#[derive(clap::Args)]
pub struct Command {
    /// The front end's admin listener [default: admin.listen]
    #[arg(long, value_parser = http_url)]
    url: Option<Url>,
    /// Print the front end's own JSON
    #[arg(long)]
    json: bool,
}

impl Command {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        // The agent of this configuration may have nothing to do with a front end at --url.
        let agents = if self.url.is_none() { &config.ud.subscribe_url[..] } else { &[] };
        let url = self.url.map_or_else(|| configured(config), Ok)?;
        let (status, json) = fetch(&url, Duration::from_secs(10)).await?;
        match self.json {
            true => writeln!(stdout(), "{}", String::from_utf8_lossy(&json))?,
            false => write!(stdout(), "{}", describe(&status, agent_backlog(config, agents).await))?,
        }
        ensure!(status.ready, "{} is not ready to serve Sh", status.origin_host);
        Ok(())
    }
}

/// A bare HOST:PORT, as the configuration writes a listener, means plain HTTP.
pub fn http_url(text: &str) -> Result<Url, &'static str> {
    let url = if text.contains("://") { Url::parse(text) } else { Url::parse(&format!("http://{text}")) };
    url.ok().filter(|url| ["http", "https"].contains(&url.scheme())).ok_or("use the form http://HOST:PORT/")
}

pub fn configured(config: &Config) -> anyhow::Result<Url> {
    Url::parse(&format!("http://{}/", dialable(config.admin.listen))).context("admin.listen makes no URL")
}

/// The status, and the JSON that it came as.
pub async fn fetch(admin: &Url, timeout: Duration) -> anyhow::Result<(Status, Bytes)> {
    const ADVICE: &str = "check that the front end runs, and give its --config, or its admin listener as --url";
    let url = admin.join("status").with_context(|| format!("{admin} is not of the form http://HOST:PORT"))?;
    let response =
        http::Client::new(None, None, timeout).get(&url).await.map_err(|error| anyhow!("{error}; {ADVICE}"))?;
    ensure!(response.status().is_success(), "{url} answered {}; {ADVICE}", response.status());
    let status = serde_json::from_slice(response.body())
        .map_err(|error| anyhow!("{url} gave no front end's status ({error}); {ADVICE}"))?;
    Ok((status, response.into_body()))
}

async fn agent_backlog(config: &Config, agents: &[Url]) -> Option<usize> {
    backlog_of(agents, &config.ud.soap_client(Duration::from_secs(2)).ok()?).await
}

fn describe(status: &Status, at_agent: Option<usize>) -> String {
    let (diameter, readiness) = (&status.diameter, if status.ready { "ready" } else { "NOT READY" });
    let mut summary = format!(
        "{} is {readiness} (hss-fe {})\nRequests: {} in flight, {} queued\n",
        status.origin_host, status.version, diameter.in_flight, diameter.queued
    );
    if diameter.reduction_percent > 0 {
        summary += &format!("Overloaded: peers are asked to send {}% less\n", diameter.reduction_percent);
    }
    [summary, peers(status), repository(status), backlog(status, at_agent)].join("\n")
}

fn peers(status: &Status) -> String {
    let rows = status.diameter.peers.iter().map(|peer| {
        let role = if peer.relay { "relay" } else { "server" };
        let error = peer.last_error.clone().unwrap_or_default();
        [peer.host.clone(), role.into(), peer.state.clone(), peer.links.to_string(), peer.addresses.join(" "), error]
    });
    table(["PEER", "ROLE", "STATE", "LINKS", "ADDRESSES", "WHY CLOSED"], rows)
}

fn repository(status: &Status) -> String {
    let rows = status.repository.iter().map(|server| {
        let state = if server.up { "up" } else { "down" };
        let (links, operations) = (server.links.to_string(), server.operations.to_string());
        let lag = server.lag_seconds.map(|lag| format!("{lag:.1}s")).unwrap_or_default();
        let reads = if server.serves_reads { "yes" } else { "" };
        [server.url.clone(), server.role.clone(), state.into(), links, operations, lag, reads.into()]
    });
    let writes = match &status.writes {
        Some(WriteStatus { problem: Some(problem), .. }) => format!("Writes are refused: {}.\n", printable(problem)),
        Some(WriteStatus { protected: true, .. }) => {
            "Writes are protected: each is on a second server before it is acknowledged.\n".into()
        }
        Some(_) if status.repository.len() > 1 => {
            "Writes are not protected: a failover can lose the last ones. See ud.durability.\n".into()
        }
        _ => String::new(),
    };
    table(["REPOSITORY", "ROLE", "STATE", "LINKS", "OPERATIONS", "LAG", "PULLS"], rows) + &writes
}

fn backlog(status: &Status, at_agent: Option<usize>) -> String {
    let Some(backlog) = &status.backlog else {
        return "The backlog is unknown: the repository cannot be read.\n".into();
    };
    let mut pending = backlog.iter().filter(|pending| pending.notifications > 0).peekable();
    let at_agent = match at_agent {
        Some(0) if pending.peek().is_none() => return "No notification is waiting.\n".into(),
        Some(0) => String::new(),
        Some(count) => {
            format!("Changes to {count} subscribers wait in the agent. If that lasts, run `hss-fe check`.\n")
        }
        None => "What waits in the agent is unknown.\n".into(),
    };
    if pending.peek().is_none() {
        return format!("No notification is waiting in the front ends. {at_agent}");
    }
    let rows = pending.map(|pending| {
        let age = humantime::format_duration(Duration::from_secs(pending.oldest_seconds as u64));
        [pending.server.clone(), pending.notifications.to_string(), age.to_string()]
    });
    table(["BACKLOG FOR", "NOTIFICATIONS", "OLDEST"], rows) + &at_agent
}

fn table<const N: usize>(titles: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows = rows.map(|row| row.map(|cell| printable(&cell)));
    let rows: Vec<[String; N]> = std::iter::once(titles.map(str::to_owned)).chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    let line = |row: &[String; N]| {
        let cells: Vec<String> = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}
