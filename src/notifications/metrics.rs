//! The counts and times of Notify requests and PNRs.

use std::time::Duration;

use hyper::StatusCode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;

use super::queued::Outcome;
use crate::monitoring::{Catalogue, latencies};

pub struct Metrics {
    pub all: Catalogue,
    notifies: Family<[(&'static str, u16); 1], Counter>,
    notify_seconds: Histogram,
    pnrs: Family<[(&'static str, &'static str); 1], Counter>,
    pnr_seconds: Histogram,
}

impl Default for Metrics {
    fn default() -> Self {
        use Outcome::{Delivered, Dropped, Refused, Unanswered, Unreachable, Unsubscribed};
        let mut all = Catalogue::default();
        let metrics = Self {
            notifies: all.add("notify_requests", "Notify requests answered, by HTTP status", Family::default()),
            notify_seconds: all.add("notify_duration_seconds", "From a Notify to its answer", latencies()),
            pnrs: all.add("pnrs", "PNRs sent", Family::default()),
            pnr_seconds: all.add("pnr_duration_seconds", "From a PNR to its outcome", latencies()),
            all,
        };
        for status in [200, 400, 500] {
            metrics.notifies.get_or_create_owned(&[("status", status)]);
        }
        for outcome in [Delivered, Dropped, Unsubscribed, Refused, Unanswered, Unreachable] {
            metrics.pnrs.get_or_create_owned(&[("outcome", outcome.label())]);
        }
        metrics
    }
}

impl Metrics {
    pub(super) fn notified(&self, status: StatusCode, took: Duration) {
        self.notifies.get_or_create(&[("status", status.as_u16())]).inc();
        self.notify_seconds.observe(took.as_secs_f64());
    }

    pub(super) fn pushed(&self, outcome: Outcome, took: Duration) {
        self.pnrs.get_or_create(&[("outcome", outcome.label())]).inc();
        self.pnr_seconds.observe(took.as_secs_f64());
    }
}
