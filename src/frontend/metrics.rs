//! Prometheus metrics. No label takes its value from the network, so their number is bounded.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;

use crate::diameter::ResultCode;
use crate::ldap::Observer;
use crate::monitoring::{Catalogue, latencies};
use crate::sh::{self, Reference};

type Label = [(&'static str, &'static str); 1];
type Histograms = Family<Label, Histogram, fn() -> Histogram>;

#[derive(Clone, Debug, Hash, PartialEq, Eq, prometheus_client::encoding::EncodeLabelSet)]
struct RequestLabels {
    command: &'static str,
    reference: Option<u32>,
    result: u32,
    /// Tells an Experimental-Result from the base result of the same number.
    vendor: u32,
}

pub struct Metrics {
    pub all: Catalogue,
    requests: Family<RequestLabels, Counter>,
    request_seconds: Histograms,
    ldap_seconds: Histograms,
    searches: Family<Label, Counter>,
    transactions: Family<Label, Counter>,
}

impl Default for Metrics {
    fn default() -> Self {
        let (mut all, histograms) = (Catalogue::default(), || Histograms::new_with_constructor(latencies));
        let metrics = Self {
            requests: all.add("requests", "Sh requests answered", Family::default()),
            request_seconds: all.add("request_duration_seconds", "From an Sh request to its answer", histograms()),
            ldap_seconds: all.add("ldap_duration_seconds", "LDAP searches and writes, with their wait", histograms()),
            searches: all.add("ldap_searches", "LDAP searches", Family::default()),
            transactions: all.add("ldap_transactions", "LDAP writes", Family::default()),
            all,
        };
        metrics.start_at_zero();
        metrics
    }
}

impl Metrics {
    /// A family shows only once it has a member, and a rate misses the first event without a zero before it.
    fn start_at_zero(&self) {
        for command in ["UDR", "PUR", "SNR"] {
            self.request_seconds.get_or_create_owned(&[("command", command)]);
            for (reference, result) in
                [(Some(0), ResultCode::SUCCESS), (Some(0), ResultCode::UNABLE_TO_COMPLY), (None, ResultCode::TOO_BUSY)]
            {
                let ResultCode { code: result, vendor } = result;
                self.requests.get_or_create_owned(&RequestLabels { command, reference, result, vendor });
            }
        }
        for operation in ["search", "write"] {
            self.ldap_seconds.get_or_create_owned(&[("operation", operation)]);
        }
        for outcome in ["ok", "timeout", "error"] {
            self.searches.get_or_create_owned(&[("outcome", outcome)]);
        }
        for outcome in ["ok", "conflict", "unknown", "timeout", "error"] {
            self.transactions.get_or_create_owned(&[("outcome", outcome)]);
        }
    }

    pub fn answered(&self, command: u32, reference: Option<Reference>, result: ResultCode, took: Option<Duration>) {
        let command = match command {
            sh::UDR => "UDR",
            sh::PUR => "PUR",
            sh::SNR => "SNR",
            _ => "other",
        };
        let labels = RequestLabels {
            command,
            reference: reference.map(Reference::number),
            result: result.code,
            vendor: result.vendor,
        };
        self.requests.get_or_create(&labels).inc();
        if let Some(took) = took {
            self.request_seconds.get_or_create(&[("command", command)]).observe(took.as_secs_f64());
        }
    }
}

impl Observer for Metrics {
    fn searched(&self, took: Duration, outcome: &'static str) {
        self.ldap_seconds.get_or_create(&[("operation", "search")]).observe(took.as_secs_f64());
        self.searches.get_or_create(&[("outcome", outcome)]).inc();
    }

    fn wrote(&self, took: Duration, outcome: &'static str) {
        self.ldap_seconds.get_or_create(&[("operation", "write")]).observe(took.as_secs_f64());
        self.transactions.get_or_create(&[("outcome", outcome)]).inc();
    }
}
