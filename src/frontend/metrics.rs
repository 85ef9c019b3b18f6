//! Prometheus metrics. No label takes its value from the network, so their number is bounded.

use std::time::Duration;

use hyper::StatusCode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

use super::delivery::Outcome;
use super::{Backlog, Status};
use crate::diameter::{PeerStatus, ResultCode};
use crate::ldap::{LdapError, Observer};
use crate::monitoring::Catalogue;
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
    all: Catalogue,
    requests: Family<RequestLabels, Counter>,
    request_seconds: Histograms,
    ldap_seconds: Histograms,
    searches: Family<Label, Counter>,
    transactions: Family<Label, Counter>,
    notifies: Family<[(&'static str, u16); 1], Counter>,
    notify_seconds: Histogram,
    pnrs: Family<Label, Counter>,
    pnr_seconds: Histogram,
}

/// From 100 µs to 6.5 s.
fn latencies() -> Histogram {
    Histogram::new(exponential_buckets(0.0001, 2.0, 17))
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
            notifies: all.add("notify_requests", "Notify requests answered, by HTTP status", Family::default()),
            notify_seconds: all.add("notify_duration_seconds", "From a Notify to its answer", latencies()),
            pnrs: all.add("pnrs", "PNRs sent", Family::default()),
            pnr_seconds: all.add("pnr_duration_seconds", "From a PNR to its outcome", latencies()),
            all,
        };
        metrics.start_at_zero();
        metrics
    }
}

impl Metrics {
    /// A family shows only once it has a member, and a rate misses the first event without a zero before it.
    fn start_at_zero(&self) {
        use Outcome::{Delivered, Dropped, Refused, Unanswered, Unreachable, Unsubscribed};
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
        for status in [200, 400, 500] {
            self.notifies.get_or_create_owned(&[("status", status)]);
        }
        for outcome in [Delivered, Dropped, Unsubscribed, Refused, Unanswered, Unreachable] {
            self.pnrs.get_or_create_owned(&[("outcome", outcome.label())]);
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

    pub fn notified(&self, status: StatusCode, took: Duration) {
        self.notifies.get_or_create(&[("status", status.as_u16())]).inc();
        self.notify_seconds.observe(took.as_secs_f64());
    }

    pub fn pushed(&self, outcome: Outcome, took: Duration) {
        self.pnrs.get_or_create(&[("outcome", outcome.label())]).inc();
        self.pnr_seconds.observe(took.as_secs_f64());
    }

    /// The counters, and as gauges the same snapshot that `status` shows.
    pub fn encode(&self, status: &Status) -> String {
        self.all.encode() + &gauges(status).encode()
    }
}

impl Observer for Metrics {
    fn searched(&self, took: Duration, outcome: Result<(), &LdapError>) {
        self.ldap_seconds.get_or_create(&[("operation", "search")]).observe(took.as_secs_f64());
        self.searches.get_or_create(&ldap_outcome(outcome)).inc();
    }

    fn wrote(&self, took: Duration, outcome: Result<(), &LdapError>) {
        self.ldap_seconds.get_or_create(&[("operation", "write")]).observe(took.as_secs_f64());
        self.transactions.get_or_create(&ldap_outcome(outcome)).inc();
    }
}

fn ldap_outcome(outcome: Result<(), &LdapError>) -> Label {
    let word = match outcome {
        Ok(()) => "ok",
        Err(error) if error.is_conflict() => "conflict",
        Err(LdapError::CommitUnknown) => "unknown",
        Err(LdapError::Timeout) => "timeout",
        Err(_) => "error",
    };
    [("outcome", word)]
}

fn gauges(status: &Status) -> Catalogue {
    let (mut all, diameter) = (Catalogue::snapshot(status.ready, &status.repository), &status.diameter);
    let peer = |peer: &PeerStatus| {
        let kind = if peer.relay { "relay" } else { "application-server" };
        (vec![("peer", peer.host.clone()), ("kind", kind.to_owned())], f64::from(peer.state == "open"))
    };
    all.gauges("peer_up", "1 while the peer has an open link", diameter.peers.iter().map(peer));
    all.gauge("diameter_connections", "Diameter connections", diameter.connections as f64);
    all.gauge("requests_in_flight", "Sh requests being served", diameter.in_flight as f64);
    all.gauge("requests_queued", "Sh requests that wait for their turn", diameter.queued as f64);
    all.gauge("overload_reduction_percent", "What peers are asked to hold back", diameter.reduction_percent.into());
    all.gauge("pnr_deliveries_in_flight", "Identities that PNRs are being sent for", status.deliveries as f64);
    let backlog = |value: fn(&Backlog) -> f64| {
        status.backlog.iter().flatten().map(move |each| (vec![("server", each.server.clone())], value(each)))
    };
    let (owed, ages) = (backlog(|each| each.notifications as f64), backlog(|each| each.oldest_seconds));
    all.gauges("pnr_backlog", "Subscriptions that are owed a PNR, by any front end", owed);
    all.gauges("pnr_backlog_age_seconds", "Age of the oldest PNR that is owed", ages);
    all
}
