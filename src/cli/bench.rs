//! `bench`.

use std::io::{BufWriter, Write, stdout};
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::interrupt::until_interrupted;
use super::tls::Tls;
use crate::bench::{self, Load, Pace, Plan, Population, Target};
use crate::config::Config;
use crate::diameter::Endpoint;
use crate::sh::Origin;

#[derive(clap::Args)]
pub struct Bench {
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    /// What to measure
    #[arg(long, value_delimiter = ',', default_value = "pull,latency,wildcard,update,mixed,notify")]
    load: Vec<Load>,
    /// How many subscribers to generate
    #[arg(long, default_value = "5000", value_name = "COUNT")]
    subscribers: NonZeroUsize,
    /// How many wildcards to generate for the wildcard load
    #[arg(long, default_value = "10000", value_name = "COUNT")]
    wildcards: NonZeroUsize,
    /// How many subscribers the notify load subscribes to
    #[arg(long, default_value = "250", value_name = "COUNT")]
    watched: NonZeroUsize,
    /// The length of each measure
    #[arg(long, default_value = "1500ms", value_parser = humantime::parse_duration, value_name = "TIME")]
    duration: Duration,
    /// Keep this many requests under way, rather than find the best number
    #[arg(long, value_name = "COUNT")]
    concurrency: Option<NonZeroUsize>,
    /// Send this many requests a second, and time each from when it was due
    #[arg(long, conflicts_with = "concurrency")]
    rate: Option<NonZeroU32>,
    /// Also measure pulls on a second directory, with this many subscribers
    #[arg(long, value_name = "COUNT", conflicts_with = "connect")]
    scale_to: Option<NonZeroUsize>,
    /// Also draw the latency of pulls against their load, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Where to make the directory. It must be on a disk, or commits cost nothing [default: the temporary folder]
    #[arg(long, value_name = "FOLDER", conflicts_with = "connect")]
    folder: Option<PathBuf>,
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
        ensure!((1..=86_400_000).contains(&self.duration.as_millis()), "--duration: use a time from 1ms to 24h");
        let plan = self.plan();
        if self.generate {
            return generate(plan.population);
        }
        let origin = |host: &str| Origin { host: host.to_owned(), realm: self.origin_realm.clone() };
        let (writer, watcher) = (origin(&self.origin_host), origin(&self.watcher_host));
        let measuring = async {
            match self.connect {
                Some(endpoint) => {
                    let tls = self.tls.client(config, &endpoint)?;
                    bench::remote(&plan, Target { endpoint, tls, writer, watcher }).await
                }
                None => bench::private(&plan, config).await,
            }
        };
        // Dropping the run removes its processes and folders.
        let report = until_interrupted(measuring).await?.context("interrupted")??;
        match self.json {
            true => writeln!(stdout(), "{:#}", report.to_json())?,
            false => write!(stdout(), "{report}")?,
        }
        ensure!(report.wrong_answers() == 0, "{} answers held the wrong data", report.wrong_answers());
        Ok(())
    }

    fn plan(&self) -> Plan {
        let wildcards = if self.load.contains(&Load::Wildcard) { self.wildcards.get() } else { 0 };
        let concurrency = self.concurrency.map(|count| Pace::Concurrency(count.get()));
        Plan {
            loads: self.load.clone(),
            population: Population { subscribers: self.subscribers.get(), wildcards },
            watched: self.watched.get(),
            duration: self.duration,
            pace: concurrency.or(self.rate.map(|rate| Pace::Rate(rate.get().into()))),
            folder: self.folder.clone().unwrap_or_else(std::env::temp_dir),
            scale_to: self.scale_to.map(NonZeroUsize::get),
            plot: self.plot.clone(),
        }
    }
}

fn generate(population: Population) -> anyhow::Result<()> {
    let mut out = BufWriter::new(stdout());
    for subscriber in population.all() {
        writeln!(out, "{}", serde_json::to_string(&subscriber?)?)?;
    }
    Ok(out.flush()?)
}
