//! What the admin listeners of the front end and of the agent have in common: the probes, and metrics of the process.

pub mod logging;
mod output;

use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;

use bytes::Bytes;
use hyper::{Method, Request, Response, StatusCode};
use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use crate::http::respond;
use crate::ldap::ServerStatus;

/// An admin listener takes no bodies.
pub const MAX_BODY: usize = 4096;
/// USER_HZ, the unit of times in /proc, on every architecture that Rust supports.
const TICKS_PER_SECOND: f64 = 100.0;

static START_MILLIS: LazyLock<i64> = LazyLock::new(crate::support::clock::now_millis);

pub fn text(status: StatusCode, body: &str) -> Response<Bytes> {
    respond(status, "text/plain; charset=utf-8", format!("{body}\n"))
}

pub fn exposition(metrics: String) -> Response<Bytes> {
    respond(StatusCode::OK, prometheus_text::CONTENT_TYPE, metrics)
}

/// Answers /healthz, /readyz and wrong methods. `not_ready` is why the process is not ready.
pub fn probe(request: &Request<Bytes>, not_ready: Option<&str>) -> Option<Response<Bytes>> {
    match (request.uri().path(), not_ready) {
        _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
            Some(text(StatusCode::METHOD_NOT_ALLOWED, "use GET"))
        }
        ("/healthz", _) => Some(text(StatusCode::OK, "ok")),
        ("/readyz", None) => Some(text(StatusCode::OK, "ready")),
        ("/readyz", Some(not_ready)) => Some(text(StatusCode::SERVICE_UNAVAILABLE, not_ready)),
        _ => None,
    }
}

/// From 100 µs to 6.5 s.
pub fn latencies() -> Histogram {
    Histogram::new(exponential_buckets(0.0001, 2.0, 17))
}

/// The labels and value of one series.
pub type Row = (Vec<(&'static str, String)>, f64);

/// Metrics whose names begin `hss_fe_`.
pub struct Catalogue(Registry);

impl Default for Catalogue {
    fn default() -> Self {
        LazyLock::force(&START_MILLIS);
        Self(Registry::with_prefix("hss_fe"))
    }
}

impl Catalogue {
    pub fn add<M: Metric + Clone>(&mut self, name: &str, help: &str, metric: M) -> M {
        self.0.register(name, help, metric.clone());
        metric
    }

    pub fn gauge(&mut self, name: &str, help: &str, value: f64) {
        self.add(name, help, Gauge::<f64, AtomicU64>::default()).set(value);
    }

    pub fn gauges(&mut self, name: &str, help: &str, rows: impl IntoIterator<Item = Row>) {
        let family = self.add(name, help, Family::<_, Gauge<f64, AtomicU64>>::default());
        for (labels, value) in rows {
            family.get_or_create(&labels).set(value);
        }
    }

    pub fn encode(&self) -> String {
        let mut text = String::new();
        _ = prometheus_text::encode(&mut text, &self.0);
        text
    }

    /// The present state of this process and of its links to the repository.
    pub fn snapshot(ready: bool, repository: &[ServerStatus]) -> Self {
        let mut all = Self::default();
        all.gauges("build_info", "Always 1", [(vec![("version", env!("CARGO_PKG_VERSION").to_owned())], 1.0)]);
        all.gauge("ready", "1 while /readyz answers 200", ready.into());
        let labels = |server: &ServerStatus| vec![("url", server.url.clone()), ("role", server.role.clone())];
        let servers = |value: fn(&ServerStatus) -> usize| {
            repository.iter().map(move |server| (labels(server), value(server) as f64))
        };
        all.gauges("ldap_up", "1 while the server passes its health check", servers(|server| server.up.into()));
        all.gauges("ldap_links", "Open links in the pool", servers(|server| server.links));
        all.gauges("ldap_operations_in_flight", "Searches and writes under way", servers(|server| server.operations));
        all.gauges("ldap_serves_reads", "1 while pulls go to the server", servers(|server| server.serves_reads.into()));
        let lags = repository.iter().filter_map(|server| Some((labels(server), server.lag_seconds?)));
        all.gauges("ldap_lag_seconds", "How far the server is behind the writer, at most", lags);
        all.add_process();
        all
    }

    fn add_process(&mut self) {
        self.gauge("process_start_time_seconds", "Start of the process, in Unix time", *START_MILLIS as f64 / 1000.0);
        let read = |file| std::fs::read_to_string(file).unwrap_or_default();
        if let Some(bytes) = memory_bytes(&read("/proc/self/status"), "VmRSS:") {
            self.gauge("process_resident_memory_bytes", "Resident memory of the process", bytes);
        }
        if let Some(seconds) = cpu_seconds(&read("/proc/self/stat")) {
            self.0.register("process_cpu_seconds", "User and system time of the process", ConstCounter::new(seconds));
        }
        if let Ok(files) = std::fs::read_dir("/proc/self/fd") {
            self.gauge("process_open_fds", "Open files and sockets", files.count() as f64);
        }
    }
}

/// A field of /proc/PID/status.
pub fn memory_bytes(status: &str, field: &str) -> Option<f64> {
    let kibibytes = status.split_once(field)?.1.split_whitespace().next()?;
    Some(1024.0 * kibibytes.parse::<f64>().ok()?)
}

/// proc(5): utime and stime are fields 14 and 15. Field 2, the name, ends at the last bracket.
fn cpu_seconds(stat: &str) -> Option<f64> {
    let ticks = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
    Some(ticks.map(|field| field.parse::<f64>().ok()).sum::<Option<f64>>()? / TICKS_PER_SECOND)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn proc_files_are_read_whatever_the_name_of_the_program() {
        assert_eq!(cpu_seconds("7 (hss) fe 1) S 1 7 7 0 -1 4194304 90 0 0 0 250 25 3 4 20 0 3"), Some(2.75));
        assert_eq!(memory_bytes("VmHWM:\t  9000 kB\nVmRSS:\t  2048 kB\n", "VmRSS:"), Some(2_097_152.0));
        assert_eq!((cpu_seconds(""), memory_bytes("", "VmRSS:")), (None, None));
    }
}
