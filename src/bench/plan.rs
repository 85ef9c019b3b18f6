//! What a run is to measure, and where.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::pace::Pace;
use super::population::Population;
use crate::diameter::Endpoint;
use crate::sh::Origin;

// They run in this order. The first two are compared with a second directory, which would commit faster than the
// product's after lying idle through the pulls. The last leaves subscriptions behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Load {
    /// PURs, with nobody subscribed
    Update,
    /// Changes that a server is notified of
    Notify,
    /// UDRs for repository data and user state
    Pull,
    /// Bare searches of 8 that return all that those UDRs need, beside the plain ones
    PullSearches,
    /// The latency of the UDRs, one at a time and at half their top rate
    Latency,
    /// UDRs for identities that match a wildcard
    Wildcard,
    /// UDRs by MSISDN, beside the same by URI
    Msisdn,
    /// UDRs beside as many PURs as are taken
    Mixed,
    /// UDRs, then PURs, at three times their top rate
    Overload,
    /// UDRs alone, with the front end's memory early and late
    Soak,
    /// 84% UDRs, 11% PURs and 5% SNRs, at the highest rate that keeps p99 under 20 ms
    Volte,
}

#[derive(clap::Args)]
pub struct Plan {
    /// What to measure
    #[arg(
        long = "load",
        value_name = "LOAD",
        value_delimiter = ',',
        default_value = "pull,latency,wildcard,msisdn,update,mixed,notify,volte"
    )]
    pub loads: Vec<Load>,
    /// Measure UDRs on two mapped trees, beside the built-in model with the same subscribers
    #[arg(long, conflicts_with_all = ["connect", "generate", "loads", "scale_to", "plot"])]
    pub mapping: bool,
    /// How many subscribers to generate; with --mapping, 100000 by default
    #[arg(long, default_value = "5000", default_value_if("mapping", "true", "100000"), value_name = "COUNT")]
    subscribers: NonZeroUsize,
    /// How many wildcards to generate for the wildcard load
    #[arg(long, default_value = "10000", value_name = "COUNT")]
    wildcards: NonZeroUsize,
    /// How many subscribers the notify load subscribes to
    #[arg(long, default_value = "250", value_name = "COUNT")]
    pub watched: NonZeroUsize,
    /// The length of each measure
    #[arg(long, default_value = "1500ms", value_parser = humantime::parse_duration, value_name = "TIME")]
    pub duration: Duration,
    /// Keep this many requests under way, rather than find the best number
    #[arg(long, value_name = "COUNT")]
    concurrency: Option<NonZeroUsize>,
    /// Send this many requests a second, and time each from when it was due
    #[arg(long, conflicts_with = "concurrency")]
    rate: Option<NonZeroU32>,
    /// Also measure pulls on a second directory, with this many subscribers
    #[arg(long, value_name = "COUNT", conflicts_with = "connect")]
    pub scale_to: Option<NonZeroUsize>,
    /// Also draw the latency of pulls against their load, as SVG
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    /// Where to make the directory. It must be on a disk, or commits cost nothing [default: the temporary folder]
    #[arg(long, value_name = "FOLDER", conflicts_with = "connect")]
    folder: Option<PathBuf>,
}

impl Plan {
    pub fn population(&self) -> Population {
        let wildcards = if self.loads.contains(&Load::Wildcard) && !self.mapping { self.wildcards.get() } else { 0 };
        Population { subscribers: self.subscribers.get(), wildcards }
    }

    /// Without one, each load finds its best concurrency.
    pub fn pace(&self) -> Option<Pace> {
        let concurrency = self.concurrency.map(|count| Pace::Concurrency(count.get()));
        concurrency.or(self.rate.map(|rate| Pace::Rate(rate.get().into())))
    }

    pub fn folder(&self) -> PathBuf {
        self.folder.clone().unwrap_or_else(std::env::temp_dir)
    }
}

/// Where the load goes, and who it comes from.
#[derive(Clone, Debug)]
pub struct Target {
    pub endpoint: Endpoint,
    pub tls: Option<Arc<rustls::ClientConfig>>,
    pub writer: Origin,
    pub watcher: Origin,
}
