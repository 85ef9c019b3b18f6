//! Whether Subscribe reaches the agent, or the repository's own SOAP side, and the agent's Notify each front end.

use std::time::Duration;

use futures_util::future::join_all;
use hyper::StatusCode;
use url::Url;

use super::report::{Finding, Level, Report};
use crate::agent::{Probe, ProbeAnswer};
use crate::config::Config;
use crate::http::Client;

/// Longer than the agent waits for the directory and for a front end.
const TIME: Duration = Duration::from_secs(9);

pub(super) async fn check(config: &Config) -> Vec<Finding> {
    let (mut report, urls) = (Report::on("agent"), &config.ud.subscribe_url);
    let Ok(client) = config.ud.soap_client(TIME) else { return Vec::new() };
    if urls.is_empty() {
        report.note("ud.subscribe-url is empty, so the repository must send Notify by its own configuration");
    }
    let outcomes = join_all(urls.iter().map(|url| reach(&client, url))).await;
    // A front end tries each in turn.
    let level = if outcomes.iter().any(Result::is_ok) { Level::Warning } else { Level::Error };
    for (url, outcome) in urls.iter().zip(outcomes) {
        match outcome {
            Ok(answer) => {
                report.ok(format!("{url} answers"));
                report_notify(url, answer, &mut report);
            }
            Err(problem) => report.add(level, problem),
        }
    }
    report.findings
}

fn report_notify(agent: &Url, answer: Option<ProbeAnswer>, report: &mut Report) {
    let front_ends = match answer.map(|answer| answer.front_ends) {
        None => return report.note(format!("cannot test Notify, as {agent} is an older agent or another repository")),
        Some(Err(error)) => return report.error(format!("{agent} cannot list the front ends: {error}"), "see its log"),
        Some(Ok(front_ends)) => front_ends,
    };
    if front_ends.is_empty() {
        report.note("cannot test Notify, as no front end is running");
    }
    for front_end in front_ends {
        let path = format!("from {agent} to the front end {} at {}", front_end.id, front_end.url);
        match front_end.failure {
            None => report.ok(format!("a Notify gets {path}")),
            Some(failure) => report.error(
                format!("no Notify gets {path}: {failure}"),
                "start that front end, or check its ud.notify-url, ud.notify-addresses, token and certificates",
            ),
        }
    }
}

/// A GET subscribes to nothing, yet it has to pass every guard. Only this release's agent has an answer to it.
async fn reach(client: &Client, url: &Url) -> Result<Option<ProbeAnswer>, String> {
    let fix = "start `hss-fe udr-agent`, and check ud.subscribe-url and agent.addresses";
    let response = client.get_with(url, Probe::Notify.headers()).await;
    let response = response.map_err(|error| format!("out of reach at {error}. Fix: {fix}"))?;
    let fix = match response.status() {
        StatusCode::UNAUTHORIZED => "give both sides the same ud.token-file",
        StatusCode::FORBIDDEN => "add this machine to agent.addresses",
        StatusCode::NOT_FOUND | StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE => fix,
        _ => return Ok(serde_json::from_slice(response.body()).ok()),
    };
    Err(format!("{url} answers {}. Fix: {fix}", response.status()))
}
