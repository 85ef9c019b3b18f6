//! What etcd says of a cluster.

use super::report::{Finding, Report};
use crate::cluster::{Etcd, Phase};
use crate::config::Config;
use crate::ldap::Durability;

/// Also gives the position of the writer.
pub(super) async fn check(config: &Config) -> (Option<usize>, Vec<Finding>) {
    let (mut report, servers) = (Report::on("etcd"), &config.ud.ldap);
    let Some(settings) = config.etcd.as_ref().and_then(|etcd| report.require(etcd.settings())) else {
        return (None, report.findings);
    };
    if config.ud.durability == Durability::Local {
        report.warn("a failover can lose acknowledged updates", "set ud.durability = \"replicated\"");
    }
    let Some((state, _)) = report.require(Etcd::new(settings, servers.len()).read().await) else {
        return (None, report.findings);
    };
    let writer = state.term().filter(|_| state.phase == Phase::Writing).map(|term| term.writer);
    let Some(position) = writer else {
        report.error("no server is the writer now", "run udr-node on each server, and see its log");
        return (None, report.findings);
    };
    report.ok(format!("{} is the writer", servers[position - 1]));
    for absent in (1..=servers.len()).filter(|other| *other != position && !state.standbys.contains(other)) {
        report.warn(format!("{} is not a standby", servers[absent - 1]), "see the log of its udr-node");
    }
    (writer, report.findings)
}
