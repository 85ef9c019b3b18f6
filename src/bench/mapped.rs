//! UDRs on mapped trees, in turns with the same UDRs on the built-in model.

use std::sync::Arc;

use super::loads::READ_CONCURRENCIES;
use super::pace::{compare, measure};
use super::plan::Plan;
use super::report::Report;
use super::servers::{Pull, Pulls, Server};
use super::testbed::Testbed;
use super::trees::Shape;
use crate::config::Config;

/// Each tree, with the names and the pulls of its measures. In the flat one, repository data takes a second search.
const MEASURES: [(Shape, &[(&str, Pull)]); 2] =
    [(Shape::Nested, &[("nested", Pull::Mixed)]), (Shape::Flat, &[("flat_state", Pull::State), ("flat", Pull::Mixed)])];

pub async fn mapped(plan: &Plan, config: &Config) -> anyhow::Result<Report> {
    let mut report = Report::default();
    with_product(plan, config, None, async |built_in| {
        for (shape, measures) in MEASURES {
            with_product(plan, config, Some(shape), async |mapped| {
                for (name, kind) in measures {
                    let count = plan.population().subscribers;
                    let pulls = |server: &Arc<Server>| Arc::new(Pulls { server: server.clone(), kind: *kind, count });
                    measure_both(plan, name, &pulls(&mapped), &pulls(&built_in), &mut report).await?;
                }
                Ok(())
            })
            .await?;
        }
        Ok(())
    })
    .await?;
    Ok(report)
}

/// Sets up a repository and the product for the time of `work`.
async fn with_product(
    plan: &Plan,
    config: &Config,
    shape: Option<Shape>,
    work: impl AsyncFnOnce(Arc<Server>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let testbed = Testbed::start(config, &plan.folder(), plan.population(), shape).await?;
    let outcome = async {
        let (processes, _, server) = testbed.start_product().await?;
        let outcome = work(server.clone()).await;
        server.close().await;
        processes.stop().await;
        outcome
    };
    let outcome = outcome.await;
    testbed.stop().await;
    outcome
}

/// Each is warmed up alike, and runs at its own best concurrency.
async fn measure_both(
    plan: &Plan,
    name: &str,
    mapped: &Arc<Pulls>,
    built_in: &Arc<Pulls>,
    report: &mut Report,
) -> anyhow::Result<()> {
    let best_pace = async |pulls| {
        let pace = plan.pace_for(pulls, READ_CONCURRENCIES).await?;
        measure(pulls, pace, plan.duration).await.map(|_| pace)
    };
    let mapped = (mapped, best_pace(mapped).await?);
    let built_in = (built_in, best_pace(built_in).await?);
    let (mapped, built_in) = compare(mapped, built_in, plan.duration).await?;
    report.add(&format!("udr_beside_{name}"), built_in);
    report.add(&format!("udr_{name}"), mapped);
    Ok(())
}
