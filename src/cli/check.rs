//! `check`: one line for each finding.

use std::io::{Write, stdout};

use anyhow::ensure;

use crate::check::{self, Extent, Finding, Level};
use crate::config::Config;

#[derive(clap::Args)]
pub struct Check {
    /// Check the configuration and its files, and connect to nothing
    #[arg(long)]
    offline: bool,
    /// Also read every subscriber, and find identities with two owners and values that cannot be served
    #[arg(long, conflicts_with = "offline")]
    data: bool,
}

impl Check {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        let print = |findings: &[Finding]| findings.iter().try_for_each(|finding| writeln!(stdout(), "{finding}"));
        let (mut findings, accounts) = check::configuration(config);
        print(&findings)?;
        if !self.offline {
            let online = check::repository(config, &accounts).await;
            print(&online)?;
            findings.extend(online);
        }
        if self.data || (config.ud.mapping().is_some() && !self.offline) {
            let data = check::data(config, &accounts, if self.data { Extent::All } else { Extent::Sample }).await;
            print(&data)?;
            findings.extend(data);
        }
        let count = |level: Level, noun: &str| match findings.iter().filter(|found| found.level == level).count() {
            1 => format!("1 {noun}"),
            count => format!("{count} {noun}s"),
        };
        let summary = format!("{}, {}", count(Level::Error, "error"), count(Level::Warning, "warning"));
        ensure!(findings.iter().all(|finding| finding.level != Level::Error), "the check found {summary}");
        Ok(writeln!(stdout(), "{summary}")?)
    }
}
