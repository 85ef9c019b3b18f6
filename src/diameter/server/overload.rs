//! The reporting node of RFC 7683, with the loss algorithm. Each sender gets a report on its own traffic.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::diameter::codec::{Avp, dictionary as base};
use crate::support::clock;

const LOSS_ALGORITHM: u64 = 1;
const HOST_REPORT: u32 = 0;
const PERIOD: Duration = Duration::from_secs(1);
const VALIDITY: Duration = Duration::from_secs(10);
/// The first report, and what each period without a refusal takes off.
const STEP: u32 = 10;
/// Some traffic must go on, or no answer could carry the end of the report.
const MAX_PERCENT: u32 = 90;
/// Below either of these in a period, refusals do not raise a report. A trickle would otherwise add up to the maximum.
const MIN_REFUSALS: u32 = 10;
const MIN_REFUSED_PERCENT: u32 = 5;

/// A configured host whose request has OC-Supported-Features, and the Application-Id (RFC 7683 §5.2.1.2).
pub type ReactingNode = (Arc<str>, u32);

#[derive(Debug)]
pub struct Reporter {
    states: HashMap<ReactingNode, State>,
    /// Only a new number renews a report, so it rises each period. Starting at the time makes it rise over a restart.
    sequence: u64,
    period_began: Instant,
    /// When any request was last refused, for the log.
    last_refusal: Option<Instant>,
}

#[derive(Debug, Default)]
struct State {
    percent: u32,
    /// Until then the node may hold a report. Once `percent` is 0, it is told that the report has ended.
    reported_until: Option<Instant>,
    offered: u32,
    refused: u32,
}

impl State {
    fn next_percent(&self) -> u32 {
        if self.refused == 0 {
            return self.percent.saturating_sub(STEP);
        }
        // A request may have been offered in one period and refused in the next.
        let refused_percent = (100 * u64::from(self.refused) / u64::from(self.offered.max(self.refused))) as u32;
        if self.refused < MIN_REFUSALS || refused_percent < MIN_REFUSED_PERCENT {
            return self.percent.saturating_sub(1).max(refused_percent.clamp(1, STEP));
        }
        // What was offered had already been reduced by the last report.
        (self.percent + (100 - self.percent) * refused_percent / 100).min(MAX_PERCENT)
    }
}

impl Reporter {
    pub fn new(now: Instant) -> Self {
        Self { states: HashMap::new(), sequence: clock::now_millis() as u64, period_began: now, last_refusal: None }
    }

    pub fn highest_percent(&self) -> u32 {
        self.states.values().map(|state| state.percent).max().unwrap_or(0)
    }

    pub fn count_request(&mut self, node: &ReactingNode) {
        self.states.entry(node.clone()).or_default().offered += 1;
    }

    /// Without a reacting node, nobody would act on a report, so the refusal changes none.
    pub fn count_refusal(&mut self, node: Option<&ReactingNode>) {
        if self.last_refusal.replace(self.period_began).is_none() {
            tracing::warn!("overloaded: requests are being refused with DIAMETER_TOO_BUSY");
        }
        let Some(node) = node else { return };
        let state = self.states.entry(node.clone()).or_default();
        state.refused += 1;
        if state.percent == 0 {
            state.percent = STEP;
            self.sequence += 1;
        }
    }

    pub fn tick(&mut self, now: Instant) {
        if now < self.period_began + PERIOD {
            return;
        }
        self.period_began = now;
        self.sequence += 1;
        self.states.retain(|_, state| {
            let reported_until = if state.percent > 0 { Some(now + VALIDITY) } else { state.reported_until };
            *state = State { percent: state.next_percent(), reported_until, offered: 0, refused: 0 };
            reported_until.is_some_and(|until| now < until)
        });
        if self.last_refusal.take_if(|last| now >= *last + VALIDITY).is_some() {
            tracing::info!("no longer overloaded");
        }
    }

    /// OC-Supported-Features, and OC-OLR if the node has a report.
    pub fn avps(&self, node: &ReactingNode) -> impl Iterator<Item = Avp> + use<> {
        let features = base::OC_SUPPORTED_FEATURES.group(&[base::OC_FEATURE_VECTOR.u64(LOSS_ALGORITHM)]);
        let state = self.states.get(node).filter(|state| state.percent > 0 || state.reported_until.is_some());
        let report = state.map(|state| {
            // A validity of 0 ends a report.
            let validity = if state.percent == 0 { 0 } else { VALIDITY.as_secs() as u32 };
            base::OC_OLR.group(&[
                base::OC_SEQUENCE_NUMBER.u64(self.sequence),
                base::OC_REPORT_TYPE.u32(HOST_REPORT),
                base::OC_REDUCTION_PERCENTAGE.u32(state.percent),
                base::OC_VALIDITY_DURATION.u32(validity),
            ])
        });
        [features].into_iter().chain(report)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diameter::codec::AvpList;

    /// Runs one period, and returns the sequence number, percentage and validity of the report after it.
    fn second(reporter: &mut Reporter, offered: u32, refused: u32) -> Option<(u64, u32, u32)> {
        let node = ("as1".into(), 4);
        (0..offered).for_each(|_| reporter.count_request(&node));
        (0..refused).for_each(|_| reporter.count_refusal(Some(&node)));
        reporter.tick(reporter.period_began + PERIOD);
        let members = reporter.avps(&node).nth(1)?.as_group().unwrap();
        let number = |def| members.find(def).unwrap().as_u32().unwrap();
        let sequence = u64::from_be_bytes(members[0].data[..].try_into().unwrap());
        Some((sequence, number(&base::OC_REDUCTION_PERCENTAGE), number(&base::OC_VALIDITY_DURATION)))
    }

    #[test]
    fn obedient_peers_settle_near_capacity_and_are_released() {
        let mut reporter = Reporter::new(Instant::now());
        assert_eq!(second(&mut reporter, 1000, 0), None);
        let mut demand = |demand: u32| {
            let offered = demand * (100 - reporter.highest_percent()) / 100;
            second(&mut reporter, offered, offered.saturating_sub(1000))
        };
        let loaded: Vec<_> = (0..20).map(|_| demand(3000).unwrap()).collect();
        assert!(loaded.iter().all(|&(_, percent, validity)| (55..=72).contains(&percent) && validity == 10));
        assert!(loaded.is_sorted_by(|earlier, later| earlier.0 < later.0));

        let calm: Vec<_> = (0..30).map_while(|_| demand(100)).collect();
        let endings: Vec<_> = calm.iter().filter(|&&(_, percent, validity)| (percent, validity) == (0, 0)).collect();
        assert_eq!(endings.len() as u64, VALIDITY.as_secs());
        assert!(endings[0].0 > loaded[19].0 && calm.len() < 30 && reporter.states.is_empty());
    }

    #[test]
    fn a_trickle_of_refusals_does_not_add_up() {
        for (offered, refused, settled) in [(2, 2, 10), (50, 2, 4), (1000, 2, 1), (10_000, 300, 3)] {
            let mut reporter = Reporter::new(Instant::now());
            let percents: Vec<_> = (0..200).map(|_| second(&mut reporter, offered, refused).unwrap().1).collect();
            assert!(percents.iter().all(|&percent| percent <= STEP) && percents[199] == settled, "{percents:?}");
        }
    }
}
