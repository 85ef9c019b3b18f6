//! The counts and times of IDRs and NORs.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;

use crate::diameter::ResultCode;
use crate::monitoring::{Catalogue, latencies};

pub struct Metrics {
    pub all: Catalogue,
    idrs: Family<[(&'static str, &'static str); 2], Counter>,
    idr_seconds: Histogram,
    pub shared_idrs: Counter,
    nors: Family<[(&'static str, u32); 1], Counter>,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut all = Catalogue::default();
        let metrics = Self {
            idrs: all.add("idrs", "IDRs to serving nodes", Family::default()),
            idr_seconds: all.add("idr_duration_seconds", "From an IDR to its outcome", latencies()),
            shared_idrs: all.add(
                "idrs_shared",
                "IDRs that were saved, as a like one was under way",
                Counter::default(),
            ),
            nors: all.add("nors", "NORs answered", Family::default()),
            all,
        };
        for purpose in ["location", "active-location", "state", "tads", "reachability", "stn-sr"] {
            for outcome in ["answered", "refused", "unanswered", "unreachable", "over-limit"] {
                metrics.idrs.get_or_create_owned(&[("purpose", purpose), ("outcome", outcome)]);
            }
        }
        metrics.nors.get_or_create_owned(&[("result", ResultCode::SUCCESS.code)]);
        metrics
    }
}

impl Metrics {
    pub fn asked(&self, purpose: &'static str, outcome: &'static str, took: Option<Duration>) {
        self.idrs.get_or_create(&[("purpose", purpose), ("outcome", outcome)]).inc();
        took.inspect(|took| self.idr_seconds.observe(took.as_secs_f64()));
    }

    pub fn notified(&self, result: ResultCode) {
        self.nors.get_or_create(&[("result", result.code)]).inc();
    }
}
