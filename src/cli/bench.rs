//! `bench`.

use std::io::{BufWriter, Write, stdout};

use anyhow::{Context, ensure};

use super::interrupt::Interrupts;
use super::tls::Tls;
use crate::bench::{self, Plan, Population, Target};
use crate::config::Config;
use crate::diameter::Endpoint;
use crate::sh::Origin;

#[derive(clap::Args)]
pub struct Bench {
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    plan: Plan,
    /// Write the subscribers as JSON Lines, for an HSS to be measured with --connect, and measure nothing
    #[arg(long, conflicts_with = "connect")]
    generate: bool,
    /// Measure the HSS at this tcp://, tls:// or sctp:// address, which holds the generated subscribers
    #[arg(long, value_name = "ENDPOINT")]
    connect: Option<Endpoint>,
    /// With --connect: the application server that pulls and updates
    #[arg(long, default_value = "as1.ims.example.org", value_name = "HOST")]
    origin_host: String,
    /// With --connect: the application server that subscribes
    #[arg(long, default_value = "as2.ims.example.org", value_name = "HOST")]
    watcher_host: String,
    /// With --connect: the realm of both
    #[arg(long, default_value = "ims.example.org", value_name = "REALM")]
    origin_realm: String,
    #[command(flatten)]
    tls: Tls,
}

impl Bench {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        ensure!((1..=86_400_000).contains(&self.plan.duration.as_millis()), "--duration: use a time from 1ms to 24h");
        let plan = &self.plan;
        if self.generate {
            return generate(plan.population());
        }
        let origin = |host: &str| Origin { host: host.to_owned(), realm: self.origin_realm.clone() };
        let (writer, watcher) = (origin(&self.origin_host), origin(&self.watcher_host));
        let measuring = async {
            match self.connect {
                Some(endpoint) => {
                    let tls = self.tls.client(config, &endpoint)?;
                    bench::remote(plan, Target { endpoint, tls, writer, watcher }).await
                }
                None if plan.mapping => bench::mapped(plan, config).await,
                None => bench::private(plan, config).await,
            }
        };
        // Dropping the run removes its processes and folders.
        let report = Interrupts::except_hangup()?.run(measuring).await.context("interrupted")??;
        match self.json {
            true => writeln!(stdout(), "{:#}", report.to_json())?,
            false => write!(stdout(), "{report}")?,
        }
        ensure!(report.wrong_answers() == 0, "{} answers held the wrong data", report.wrong_answers());
        Ok(())
    }
}

fn generate(population: Population) -> anyhow::Result<()> {
    let mut out = BufWriter::new(stdout());
    for subscriber in population.all() {
        writeln!(out, "{}", serde_json::to_string(&subscriber?)?)?;
    }
    Ok(out.flush()?)
}
