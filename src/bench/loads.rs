//! Each load: what it measures, and what that is compared with.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::time::sleep;

use super::bare::{SearchKind, Searches, Writes};
use super::pace::{Measure, Meter, Operation, Pace, compare, measure, turns};
use super::population::{Population, Sequences};
use super::servers::{Changes, Pull, Pulls, Server};
use super::testbed::{Processes, Testbed};
use super::volte::{Mix, highest_timely_rate};
use super::{Load, Plan, Report, Target, plot};
use crate::config::{Account, Config};

pub const READ_CONCURRENCIES: &[usize] = &[128, 192];
const WRITE_CONCURRENCIES: &[usize] = &[2, 4, 8, 16];
const CHANGES_A_SECOND: f64 = 100.0;

pub struct Run<'a> {
    pub plan: &'a Plan,
    pub target: Target,
    pub server: Arc<Server>,
    pub sequences: Arc<Sequences>,
    pub private: Option<Private<'a>>,
    pub report: Report,
}

/// The HSS that a run has set up for itself.
pub struct Private<'a> {
    pub config: &'a Config,
    pub processes: &'a Processes,
    /// These go to a second directory, since the agent adds load to the first for each write.
    pub writes: Option<Arc<Writes>>,
}

impl Plan {
    /// Tries each candidate briefly, which also warms it up, and gives the fastest.
    async fn fastest<O: Operation>(&self, candidates: Vec<(Arc<O>, usize)>) -> anyhow::Result<(Arc<O>, Pace)> {
        let mut trials = Vec::new();
        for (operation, concurrency) in candidates {
            let trial =
                measure(&operation, Pace::Concurrency(concurrency), self.duration.min(Duration::from_secs(8)) / 6)
                    .await?;
            trials.push((operation, trial));
        }
        let best = trials.into_iter().max_by(|a, b| a.1.per_second.total_cmp(&b.1.per_second));
        best.map(|(operation, trial)| (operation, trial.pace)).context("there is no concurrency to try")
    }

    async fn best_pace<O: Operation>(&self, operation: &Arc<O>, concurrencies: &[usize]) -> anyhow::Result<Pace> {
        Ok(self.fastest(concurrencies.iter().map(|count| (operation.clone(), *count)).collect()).await?.1)
    }

    pub(super) async fn pace_for<O: Operation>(
        &self,
        operation: &Arc<O>,
        concurrencies: &[usize],
    ) -> anyhow::Result<Pace> {
        match self.pace() {
            Some(pace) => Ok(pace),
            None => self.best_pace(operation, concurrencies).await,
        }
    }
}

impl<'a> Run<'a> {
    pub async fn all(mut self) -> anyhow::Result<Report> {
        for load in self.plan.loads.iter().collect::<std::collections::BTreeSet<_>>() {
            match load {
                Load::Pull => _ = self.top_udr().await?,
                Load::PullSearches => self.pull_searches().await?,
                Load::Latency => self.latency().await?,
                Load::Wildcard => {
                    self.compare_pulls([("udr_distinct", Pull::State), ("udr_wildcard", Pull::WildcardState)]).await?
                }
                Load::Msisdn => {
                    self.compare_pulls([("udr_by_uri", Pull::ByUri), ("udr_by_msisdn", Pull::ByMsisdn)]).await?
                }
                Load::Update => _ = self.top_pur().await?,
                Load::Mixed => self.mixed().await?,
                Load::Overload => self.overload().await?,
                Load::Soak => self.soak().await?,
                Load::Notify => self.notify().await?,
                Load::Volte => self.volte().await?,
            }
        }
        if let Some(file) = &self.plan.plot {
            std::fs::write(file, self.curves().await?).with_context(|| format!("cannot write {}", file.display()))?;
        }
        if let Some((subscribers, config)) = self.plan.scale_to.zip(self.private.as_ref().map(|own| own.config)) {
            self.scale(config, subscribers.get()).await?;
        }
        for (name, process) in
            self.processes().into_iter().flat_map(|own| [("front_end", &own.front_end), ("agent", &own.agent)])
        {
            let (_, peak) = process.memory().with_context(|| format!("the {name} process has ended"))?;
            self.report.figure(&format!("{name}_peak_mb"), peak);
        }
        self.server.close().await;
        Ok(self.report)
    }

    fn processes(&self) -> Option<&'a Processes> {
        self.private.as_ref().map(|private| private.processes)
    }

    fn pulls(&self, kind: Pull) -> Arc<Pulls> {
        let Population { subscribers, wildcards } = self.plan.population();
        let count = if matches!(kind, Pull::WildcardState) { wildcards } else { subscribers };
        Arc::new(Pulls { server: self.server.clone(), kind, count })
    }

    fn changes(&self, subscribers: usize) -> Changes {
        Changes {
            server: self.server.clone(),
            sequences: self.sequences.clone(),
            numbers: 0..subscribers,
            by_ldap: None,
            watcher: None,
            backlog_store: None,
        }
    }

    /// Measured once, beside the bare searches at their own best.
    async fn top_udr(&mut self) -> anyhow::Result<Measure> {
        if let Some(known) = self.report.find("udr") {
            return Ok(known);
        }
        let (plan, pulls) = (self.plan, self.pulls(Pull::Mixed));
        let (mut udr, mut baselines) =
            (Meter::new(&pulls, plan.pace_for(&pulls, READ_CONCURRENCIES).await?)?, Vec::new());
        for (name, kind) in [("ldap_searches", SearchKind::One), ("ldap_users_in_searches_of_8", SearchKind::Eight)] {
            if let Some((searches, pace)) = self.fastest_searches(kind).await? {
                baselines.push((name, Meter::new(&searches, pace)?));
            }
        }
        for turn in turns(plan.duration) {
            udr.run_for(turn).await?;
            for (_, baseline) in &mut baselines {
                baseline.run_for(turn).await?;
            }
        }
        baselines.into_iter().for_each(|(name, baseline)| _ = self.report.add(name, baseline.reading()));
        Ok(self.report.add("udr", udr.reading()))
    }

    async fn top_pur(&mut self) -> anyhow::Result<Measure> {
        if let Some(known) = self.report.find("pur") {
            return Ok(known);
        }
        let changes = Arc::new(self.changes(self.plan.population().subscribers));
        let pace = self.plan.pace_for(&changes, &[8, 32]).await?;
        self.beside_transactions(["pur", "ldap_transactions"], changes, pace, None).await
    }

    /// Notes the front end's memory a quarter into a measure and at its end, which shows whether it is flat.
    async fn with_memory(
        &mut self,
        name: &str,
        measuring: impl Future<Output = anyhow::Result<Measure>>,
    ) -> anyhow::Result<Measure> {
        let (processes, quarter) = (self.processes(), self.plan.duration / 4);
        let resident = || Some(processes?.front_end.memory()?.0);
        let (measure, early) = tokio::join!(measuring, async {
            sleep(quarter).await;
            resident()
        });
        for (when, megabytes) in [("early", early), ("late", resident())] {
            megabytes
                .into_iter()
                .for_each(|value| self.report.figure(&format!("front_end_{when}_in_{name}_mb"), value));
        }
        measure
    }

    async fn searches(&self, links: usize, kind: SearchKind) -> anyhow::Result<Option<Arc<Searches>>> {
        let Some(Private { config, .. }) = self.private else { return Ok(None) };
        Searches::open(config, self.plan.population().subscribers, links, kind).await.map(Some)
    }

    async fn fastest_searches(&self, kind: SearchKind) -> anyhow::Result<Option<(Arc<Searches>, Pace)>> {
        let trials = match kind {
            SearchKind::One => [(2, 128), (4, 32), (4, 128), (16, 128)],
            SearchKind::Eight | SearchKind::EightWithIdentities => [(2, 16), (4, 8), (4, 32), (16, 32)],
        };
        let mut candidates = Vec::new();
        for (links, concurrency) in trials {
            let Some(searches) = self.searches(links, kind).await? else { return Ok(None) };
            candidates.push((searches, concurrency));
        }
        self.plan.fastest(candidates).await.map(Some)
    }

    /// The LDAP part of a UDR alone, without Diameter and Sh. It bounds the rate of UDRs.
    async fn pull_searches(&mut self) -> anyhow::Result<()> {
        let needed = self.fastest_searches(SearchKind::EightWithIdentities).await?;
        let both = needed.zip(self.fastest_searches(SearchKind::Eight).await?);
        let (needed, plain) = both.context("there is no directory to search")?;
        let (needed, plain) = compare((&needed.0, needed.1), (&plain.0, plain.1), self.plan.duration).await?;
        self.report.add("ldap_users_beside_pull_searches", plain);
        self.report.add("ldap_users_in_pull_searches", needed);
        Ok(())
    }

    async fn latency(&mut self) -> anyhow::Result<()> {
        let half = Pace::Rate((self.top_udr().await?.per_second / 2.0).max(1.0));
        for (name, pace) in [("idle", Pace::Concurrency(1)), ("half_load", half)] {
            let (udr, bare) = self.pulls_at(pace).await?;
            bare.into_iter().for_each(|bare| _ = self.report.add(&format!("ldap_searches_{name}"), bare));
            self.report.add(&format!("udr_{name}"), udr);
        }
        Ok(())
    }

    /// With bare searches at the same pace, where the directory is ours.
    async fn pulls_at(&self, pace: Pace) -> anyhow::Result<(Measure, Option<Measure>)> {
        let (pulls, duration) = (self.pulls(Pull::Mixed), self.plan.duration);
        match self.searches(4, SearchKind::One).await? {
            Some(searches) => {
                compare((&pulls, pace), (&searches, pace), duration).await.map(|(udr, bare)| (udr, Some(bare)))
            }
            None => Ok((measure(&pulls, pace, duration).await?, None)),
        }
    }

    /// Two kinds of UDR in turns, at the top pace.
    async fn compare_pulls(&mut self, [one, other]: [(&str, Pull); 2]) -> anyhow::Result<()> {
        let pace = self.top_udr().await?.pace;
        let measures = compare((&self.pulls(one.1), pace), (&self.pulls(other.1), pace), self.plan.duration).await?;
        self.report.add(one.0, measures.0);
        self.report.add(other.0, measures.1);
        Ok(())
    }

    async fn mixed(&mut self) -> anyhow::Result<()> {
        let (pace, duration) = (self.top_udr().await?.pace, self.plan.duration);
        let (pulls, changes) = (self.pulls(Pull::Mixed), Arc::new(self.changes(self.plan.population().subscribers)));
        let (udr, pur) =
            tokio::try_join!(measure(&pulls, pace, duration), measure(&changes, Pace::Concurrency(32), duration))?;
        self.report.add("udr_beside_pur", udr);
        self.report.add("pur_beside_udr", pur);
        Ok(())
    }

    async fn overload(&mut self) -> anyhow::Result<()> {
        let top = self.top_udr().await?;
        self.overload_of("udr", &top, self.pulls(Pull::Mixed)).await?;
        let top = self.top_pur().await?;
        self.overload_of("pur", &top, Arc::new(self.changes(self.plan.population().subscribers))).await
    }

    /// The best goodput is measured again just before and after, since a machine's speed drifts.
    async fn overload_of<O: Operation>(
        &mut self,
        command: &str,
        top: &Measure,
        operation: Arc<O>,
    ) -> anyhow::Result<()> {
        let (name, duration, mut best) =
            (format!("{command}_overload"), self.plan.duration, Meter::new(&operation, top.pace)?);
        best.run_for(duration / 2).await?;
        let pace = Pace::Rate((3.0 * best.reading().per_second).max(1.0));
        let goodput = self.with_memory(&name, measure(&operation, pace, duration)).await?;
        best.run_for(duration / 2).await?;
        self.report.add(&format!("{command}_around_overload"), best.reading());
        self.report.add(&name, goodput);
        Ok(())
    }

    async fn soak(&mut self) -> anyhow::Result<()> {
        let (plan, pulls) = (self.plan, self.pulls(Pull::Mixed));
        let pace = plan.pace_for(&pulls, READ_CONCURRENCIES).await?;
        let udr = self.with_memory("udr_soak", measure(&pulls, pace, plan.duration)).await?;
        self.report.add("udr_soak", udr);
        Ok(())
    }

    async fn notify(&mut self) -> anyhow::Result<()> {
        let watched = self.plan.watched.get().min(self.plan.population().subscribers);
        let watcher = Server::connect(&self.target, self.target.watcher.clone(), false).await?;
        watcher.subscribe(0..watched, true).await?;
        let mut by_pur = Changes { watcher: Some(watcher.clone()), ..self.changes(watched) };
        let mut by_ldap = None;
        if let Some(Private { config, .. }) = self.private {
            by_pur.backlog_store = Some(config.store(Account::FrontEnd, None)?);
            by_ldap = Some(Changes { by_ldap: Some(Writes::plain(config, &self.sequences)?), ..by_pur.clone() });
        }
        let pace = self.plan.pace().unwrap_or(Pace::Concurrency(16));
        self.beside_transactions(["pur_notified", "ldap_transactions_for_notified"], Arc::new(by_pur), pace, None)
            .await?;
        if let Some(changes) = by_ldap {
            let (names, pace) = (["ldapmodify_to_pnr", "ldap_transactions_paced"], Pace::Rate(CHANGES_A_SECOND));
            self.beside_transactions(names, Arc::new(changes), pace, Some(pace)).await?;
        }
        watcher.subscribe(0..watched, false).await?;
        watcher.close().await;
        Ok(())
    }

    async fn volte(&mut self) -> anyhow::Result<()> {
        let (plan, changes) = (self.plan, self.changes(self.plan.population().subscribers));
        let mix = Arc::new(Mix { pulls: self.pulls(Pull::Mixed), changes });
        let top =
            self.report.add("volte", measure(&mix, plan.pace().unwrap_or(Pace::Concurrency(32)), plan.duration).await?);
        if plan.pace().is_none() {
            match highest_timely_rate(&mix, top.per_second, plan.duration).await? {
                Some(timely) => _ = self.report.add("volte_p99_under_20_ms", timely),
                None => self.report.figure("volte_p99_under_20_ms_per_second", 0.0),
            }
        }
        Ok(())
    }

    /// In turns with bare transactions, where the directory is ours. Without `bare_pace` these run at their best.
    async fn beside_transactions(
        &mut self,
        [name, bare_name]: [&str; 2],
        changes: Arc<Changes>,
        pace: Pace,
        bare_pace: Option<Pace>,
    ) -> anyhow::Result<Measure> {
        let plan = self.plan;
        let Some(writes) = self.private.as_ref().and_then(|private| private.writes.clone()) else {
            return Ok(self.report.add(name, measure(&changes, pace, plan.duration).await?));
        };
        let bare_pace = match bare_pace.or(self.report.find("ldap_transactions").map(|best| best.pace)) {
            Some(pace) => pace,
            None => plan.best_pace(&writes, WRITE_CONCURRENCIES).await?,
        };
        let (ours, bare) = compare((&changes, pace), (&writes, bare_pace), plan.duration).await?;
        self.report.add(bare_name, bare);
        Ok(self.report.add(name, ours))
    }

    async fn curves(&mut self) -> anyhow::Result<String> {
        let (top, mut ours, mut bare) = (self.top_udr().await?.per_second, Vec::new(), Vec::new());
        for tenths in 1..10 {
            let (udr, searches) = self.pulls_at(Pace::Rate((top * f64::from(tenths) / 10.0).max(1.0))).await?;
            ours.push(udr);
            bare.extend(searches);
        }
        let curves = [("UDR", ours), ("bare search", bare)].into_iter().filter(|(_, points)| !points.is_empty());
        Ok(plot::svg(&curves.collect::<Vec<_>>()))
    }

    /// The two directories are measured in turns, once the larger one is loaded and warm.
    async fn scale(&mut self, config: &Config, subscribers: usize) -> anyhow::Result<()> {
        let (pace, duration) = (self.top_udr().await?.pace, self.plan.duration);
        let testbed =
            Testbed::start(config, &self.plan.folder(), Population { subscribers, ..self.plan.population() }, None)
                .await?;
        let measures = async {
            let (_processes, _, server) = testbed.start_product().await?;
            let pulls = Arc::new(Pulls { server, kind: Pull::Mixed, count: subscribers });
            measure(&pulls, pace, 2 * duration).await?;
            compare((&pulls, pace), (&self.pulls(Pull::Mixed), pace), duration).await
        };
        let measures = measures.await;
        testbed.stop().await;
        let (scaled, unscaled) = measures?;
        self.report.add("udr_scaled", scaled);
        self.report.add("udr_unscaled", unscaled);
        Ok(())
    }
}
