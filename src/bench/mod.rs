//! Load on an HSS, with the bare directory measured beside it. docs/performance.md gives the method.

mod bare;
mod loads;
mod mapped;
mod pace;
mod plan;
mod plot;
mod population;
mod report;
mod servers;
mod testbed;
mod trees;
mod volte;

use std::sync::Arc;

use anyhow::ensure;
use bare::Writes;
use futures_util::future::{OptionFuture, join_all};
use loads::{Private, Run};
pub use mapped::mapped;
use plan::Load;
pub use plan::{Plan, Target};
pub use population::Population;
use population::Sequences;
pub use report::Report;
use servers::Server;
use testbed::Testbed;

use crate::config::Config;

/// Measures an HSS that already holds the generated subscribers.
pub async fn remote(plan: &Plan, target: Target) -> anyhow::Result<Report> {
    ensure!(
        !plan.loads.contains(&Load::PullSearches),
        "pull-searches needs the directory, so it cannot run with --connect"
    );
    let server = Server::connect(&target, target.writer.clone(), false).await?;
    server.check_population().await?;
    let sequences = Arc::new(Sequences::new(None));
    Run { plan, target, server, sequences, private: None, report: Report::default() }.all().await
}

/// Sets up a repository and the product, measures both, and removes them.
pub async fn private(plan: &Plan, config: &Config) -> anyhow::Result<Report> {
    let folder = plan.folder();
    let start = || Testbed::start(config, &folder, plan.population(), None);
    let writes = plan.loads.iter().any(|load| matches!(load, Load::Update | Load::Notify));
    let (testbed, second) = tokio::join!(start(), OptionFuture::from(writes.then(start)));
    let testbeds: Vec<_> = [testbed].into_iter().chain(second).collect::<Result<_, _>>()?;
    let report = async {
        let (processes, target, server) = testbeds[0].start_product().await?;
        let bare_writes =
            testbeds.get(1).map(|second| Writes::transactions(&second.config, plan.population().subscribers));
        let private = Private { config: &testbeds[0].config, processes: &processes, writes: bare_writes.transpose()? };
        let sequences = Arc::new(Sequences::new(Some(0)));
        let report =
            Run { plan, target, server, sequences, private: Some(private), report: Report::default() }.all().await;
        processes.stop().await;
        report
    };
    let report = report.await;
    join_all(testbeds.into_iter().map(Testbed::stop)).await;
    report
}
