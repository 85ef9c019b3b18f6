//! Load on an HSS, with the bare directory measured beside it. docs/performance.md gives the method.

mod bare;
mod loads;
mod pace;
mod plot;
mod population;
mod report;
mod servers;
mod testbed;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bare::Writes;
use futures_util::future::{OptionFuture, join_all};
pub use loads::Load;
use loads::{Private, Run};
pub use pace::Pace;
use population::Ledger;
pub use population::Population;
pub use report::Report;
use servers::Server;
use testbed::{Processes, Testbed};

use crate::config::Config;
use crate::diameter::Endpoint;
use crate::sh::Origin;

#[derive(Clone, Debug)]
pub struct Plan {
    pub loads: Vec<Load>,
    pub population: Population,
    /// How many subscribers the notify load subscribes to.
    pub watched: usize,
    /// Of each measure.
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

/// Measures an HSS that already holds the generated subscribers.
pub async fn remote(plan: &Plan, target: Target) -> anyhow::Result<Report> {
    let server = Server::connect(&target, target.writer.clone(), false).await?;
    server.check_population().await?;
    let ledger = Arc::new(Ledger::new(None));
    Run { plan, target, server, ledger, private: None, report: Report::default() }.all().await
}

/// Sets up a repository and the product, measures both, and removes them.
pub async fn private(plan: &Plan, config: &Config) -> anyhow::Result<Report> {
    let start = || Testbed::start(config, &plan.folder, plan.population);
    let writes = plan.loads.iter().any(|load| matches!(load, Load::Update | Load::Notify));
    let (testbed, twin) = tokio::join!(start(), OptionFuture::from(writes.then(start)));
    let testbeds: Vec<_> = [testbed].into_iter().chain(twin).collect::<Result<_, _>>()?;
    let report = async {
        let (processes, target, server) = start_product(&testbeds[0]).await?;
        let bare_writes = testbeds.get(1).map(|twin| Writes::transactions(&twin.config, plan.population.subscribers));
        let private = Private { config: &testbeds[0].config, processes: &processes, writes: bare_writes.transpose()? };
        let ledger = Arc::new(Ledger::new(Some(0)));
        let report =
            Run { plan, target, server, ledger, private: Some(private), report: Report::default() }.all().await;
        processes.stop().await;
        report
    };
    let report = report.await;
    join_all(testbeds.into_iter().map(Testbed::stop)).await;
    report
}

async fn start_product(testbed: &Testbed) -> anyhow::Result<(Processes, Target, Arc<Server>)> {
    let (processes, settings) = (testbed.start_product().await?, &testbed.config.diameter);
    let origin = |host: &str| Origin { host: host.to_owned(), realm: settings.origin_realm.clone() };
    let target = Target {
        tls: None,
        endpoint: settings.listen[0].clone(),
        writer: origin(testbed::WRITER),
        watcher: origin(testbed::WATCHER),
    };
    let server = Server::connect(&target, target.writer.clone(), true).await?;
    Ok((processes, target, server))
}
