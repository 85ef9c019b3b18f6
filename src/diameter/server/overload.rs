//! The reporting node of RFC 7683, with the loss algorithm.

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

#[derive(Debug)]
pub struct Reporter {
    percent: u32,
    sequence: u64,
    /// Until then a peer may hold a report, and is told that it has ended.
    ending_until: Option<Instant>,
    period_began: Instant,
    offered: u64,
    refused: u64,
}

impl Reporter {
    /// Sequence numbers must also rise across a restart, so they begin at the time.
    pub fn new(now: Instant) -> Self {
        let sequence = clock::now_millis() as u64;
        Self { percent: 0, sequence, ending_until: None, period_began: now, offered: 0, refused: 0 }
    }

    pub fn percent(&self) -> u32 {
        self.percent
    }

    pub fn count(&mut self, offered: usize, refused: usize) {
        self.offered += offered as u64;
        self.refused += refused as u64;
        if refused > 0 && self.percent == 0 {
            tracing::warn!("overloaded: requests are being refused with DIAMETER_TOO_BUSY");
            self.report(STEP);
        }
    }

    pub fn tick(&mut self, now: Instant) {
        if now < self.period_began + PERIOD {
            return;
        }
        if let Some(served_percent) =
            (100 * self.offered.saturating_sub(self.refused)).checked_div(self.offered.max(self.refused))
            && self.refused > 0
        {
            // What arrived had already been cut by the last report.
            self.report((100 - (100 - self.percent) * served_percent as u32 / 100).min(MAX_PERCENT));
        } else if self.percent > 0 {
            self.report(self.percent.saturating_sub(STEP));
            if self.percent == 0 {
                tracing::info!("no longer overloaded");
                self.ending_until = Some(now + VALIDITY);
            }
        }
        self.ending_until = self.ending_until.filter(|until| now < *until);
        (self.period_began, self.offered, self.refused) = (now, 0, 0);
    }

    /// For the answer to a request that had OC-Supported-Features.
    pub fn avps(&self) -> impl Iterator<Item = Avp> + use<> {
        let features = base::OC_SUPPORTED_FEATURES.group(&[base::OC_FEATURE_VECTOR.u64(LOSS_ALGORITHM)]);
        let report = (self.percent > 0 || self.ending_until.is_some()).then(|| {
            // A validity of 0 ends a report.
            let validity = if self.percent == 0 { 0 } else { VALIDITY.as_secs() as u32 };
            base::OC_OLR.group(&[
                base::OC_SEQUENCE_NUMBER.u64(self.sequence),
                base::OC_REPORT_TYPE.u32(HOST_REPORT),
                base::OC_REDUCTION_PERCENTAGE.u32(self.percent),
                base::OC_VALIDITY_DURATION.u32(validity),
            ])
        });
        [features].into_iter().chain(report)
    }

    /// Only a new sequence number renews a report at the peer, so even an unchanged one gets it.
    fn report(&mut self, percent: u32) {
        self.percent = percent;
        self.sequence += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diameter::AvpList;

    /// Sequence number, percentage and validity.
    fn report(reporter: &Reporter) -> Option<(u64, u32, u32)> {
        let members = reporter.avps().nth(1)?.as_group().unwrap();
        let number = |def| members.find(def).unwrap().as_u32().unwrap();
        Some((
            u64::from_be_bytes(members[0].data[..].try_into().unwrap()),
            number(&base::OC_REDUCTION_PERCENTAGE),
            number(&base::OC_VALIDITY_DURATION),
        ))
    }

    #[test]
    fn obedient_peers_settle_near_capacity_and_are_released() {
        let mut now = Instant::now();
        let mut reporter = Reporter::new(now);
        assert_eq!(report(&reporter), None);
        let mut second = |reporter: &mut Reporter, demand: usize| {
            let offered = demand * (100 - reporter.percent() as usize) / 100;
            reporter.count(offered, offered.saturating_sub(1000));
            now += PERIOD;
            reporter.tick(now);
            report(reporter)
        };
        let loaded: Vec<_> = (0..20).map(|_| second(&mut reporter, 3000).unwrap()).collect();
        assert!(loaded.iter().all(|&(_, percent, validity)| (55..=72).contains(&percent) && validity == 10));
        assert!(loaded.is_sorted_by(|earlier, later| earlier.0 < later.0));

        let calm: Vec<_> = (0..30).map_while(|_| second(&mut reporter, 100)).collect();
        let endings: Vec<_> = calm.iter().filter(|&&(_, percent, validity)| (percent, validity) == (0, 0)).collect();
        assert_eq!(endings.len() as u64, VALIDITY.as_secs());
        assert!(endings[0].0 > loaded[19].0 && calm.len() < 30);
    }
}
