//! What a run is to measure, and where.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::pace::Pace;
use super::population::Population;
use crate::diameter::Endpoint;
use crate::sh::Origin;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub enum Load {
    /// UDRs for repository data and user state
    Pull,
    /// The latency of those, at half their top rate
    Latency,
    /// UDRs for identities that match a wildcard
    Wildcard,
    /// PURs, with nobody subscribed
    Update,
    /// UDRs beside as many PURs as are taken
    Mixed,
    /// UDRs, then PURs, at three times their top rate
    Overload,
    /// UDRs alone, with the front end's memory early and late
    Soak,
    /// Changes that a server is notified of
    Notify,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub loads: Vec<Load>,
    pub population: Population,
    /// How many subscribers the notify load subscribes to.
    pub watched: usize,
    /// The length of each measure.
    pub duration: Duration,
    /// Without one, each load finds its best concurrency.
    pub pace: Option<Pace>,
    /// Where testbeds are made. Commits are only as durable as its disk.
    pub folder: PathBuf,
    /// Pulls are also measured on a second testbed, with this many subscribers.
    pub scale_to: Option<usize>,
    /// Where to draw latency against load.
    pub plot: Option<PathBuf>,
}

/// Where the load goes, and who it comes from.
#[derive(Clone, Debug)]
pub struct Target {
    pub endpoint: Endpoint,
    pub tls: Option<Arc<rustls::ClientConfig>>,
    pub writer: Origin,
    pub watcher: Origin,
}
