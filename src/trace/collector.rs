//! A running trace: polls every front end, and keeps their events.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use futures_util::future::join_all;
use hyper::header::HeaderValue;
use hyper::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use serde::Serialize;
use tokio::time::{Instant, sleep};
use tokio_util::sync::{CancellationToken, DropGuard};
use url::Url;

use super::event::{Event, Protocol};
use super::pcap;
use super::poll::{PATH, Poll, Polled, TOKEN_HEADER};
use super::subject::Subject;
use crate::config::Config;
use crate::http;
use crate::provisioning::{ProvisionError, Provisioner};
use crate::repository::Registration;
use crate::support::log_limit::{AUDIT, clipped, one_line};

pub const DEFAULT_DURATION: Duration = Duration::from_secs(600);
pub const LONGEST_DURATION: Duration = Duration::from_secs(3600);
const MAX_BYTES: usize = 16 << 20;
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// For a front end, and for the repository.
const ANSWER_TIME: Duration = Duration::from_secs(2);
/// This often, the subscriber's identities and the list of front ends are read again.
const REFRESH_INTERVAL: Duration = Duration::from_secs(2);

const NO_TOKEN: &str = "a trace shows user data, so it needs a token: \
    give every front end and this configuration the same ud.trace-token-file";
const NO_LIST: &str = "Only the front end of this configuration is traced, because the provisioning account finds \
    no other in ou=front-ends. It may lack the right to read them.";

/// It stops when it is dropped.
pub struct Trace {
    collected: Arc<Mutex<Collected>>,
    stop: CancellationToken,
    has_ended: CancellationToken,
    _stop_on_drop: DropGuard,
}

#[derive(Default)]
struct Collected {
    subscriber: Option<String>,
    events: Vec<Event>,
    bytes: usize,
    front_ends: Vec<String>,
    warnings: Vec<String>,
    ended: Option<String>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub struct Progress {
    /// Its id. `None` while no subscriber has the traced identity.
    pub subscriber: Option<String>,
    /// In the order of their arrival, which is nearly that of their times.
    pub events: Vec<Event>,
    /// To be passed as `after`, for the events that follow.
    pub next: usize,
    /// Those that have answered.
    pub front_ends: Vec<String>,
    /// All that the trace has missed so far.
    pub warnings: Vec<String>,
    /// Why no more events will come.
    pub ended: Option<String>,
}

impl Trace {
    /// Returns once the front ends record. `name` is whatever finds a subscriber, or an identity that none has.
    pub async fn start(
        config: &Config,
        provisioner: Provisioner,
        name: &str,
        duration: Duration,
    ) -> anyhow::Result<Self> {
        ensure!(!duration.is_zero() && duration <= LONGEST_DURATION, "a trace lasts for up to 1 hour");
        let mut token = HeaderValue::from_str(config.trace_token()?.context(NO_TOKEN)?.expose())
            .context("ud.trace-token holds characters that an HTTP header cannot carry")?;
        token.set_sensitive(true);
        let mut collector = Collector {
            id: fastrand::u64(..),
            name: name.to_owned(),
            provisioner,
            client: config.ud.soap_client(ANSWER_TIME)?,
            headers: HeaderMap::from_iter([(TOKEN_HEADER.parse()?, token)]),
            own: config.registration(config.ud.notify_listen)?,
            subject: Subject::default(),
            front_ends: BTreeMap::new(),
            collected: Arc::default(),
        };
        collector.refresh().await?;
        collector.poll_all(false).await;
        let collected = collector.collected.clone();
        let Collected { front_ends, warnings, subscriber, .. } = &*collected.lock();
        ensure!(!front_ends.is_empty(), "no front end can be traced. {}", warnings.join(" "));
        let (who, subscriber) = (&collector.provisioner.who, subscriber.as_deref().unwrap_or(clipped(name)));
        tracing::info!(target: AUDIT, who, action = "trace", subscriber, "audit");
        let (stop, has_ended) = (CancellationToken::new(), CancellationToken::new());
        tokio::spawn(collector.run(duration, stop.clone(), has_ended.clone().drop_guard()));
        Ok(Self { collected: collected.clone(), _stop_on_drop: stop.clone().drop_guard(), stop, has_ended })
    }

    /// With the events from number `after` on, and without their frames.
    pub fn progress(&self, after: usize) -> Progress {
        let collected = self.collected.lock();
        Progress {
            subscriber: collected.subscriber.clone(),
            events: collected.events.iter().skip(after).map(|event| Event { frame: None, ..event.clone() }).collect(),
            next: collected.events.len(),
            front_ends: collected.front_ends.clone(),
            warnings: collected.warnings.clone(),
            ended: collected.ended.clone(),
        }
    }

    /// Fetches the last events. They all stay until the trace is dropped.
    pub async fn stop(&self) {
        self.stop.cancel();
        self.has_ended.cancelled().await;
    }

    /// The Diameter messages so far, as a file for Wireshark.
    pub fn pcap(&self) -> Vec<u8> {
        pcap::capture(&self.collected.lock().events)
    }
}

struct Collector {
    id: u64,
    name: String,
    provisioner: Provisioner,
    client: http::Client,
    headers: HeaderMap,
    /// The front end that the configuration describes.
    own: Registration,
    subject: Subject,
    /// By Notify URL, since front ends may share an id.
    front_ends: BTreeMap<Url, FrontEnd>,
    collected: Arc<Mutex<Collected>>,
}

struct FrontEnd {
    name: String,
    received: u64,
}

impl Collector {
    async fn run(mut self, duration: Duration, stop: CancellationToken, _has_ended: DropGuard) {
        let (end, mut refreshed) = (Instant::now() + duration, Instant::now());
        let why = loop {
            if stop.run_until_cancelled(sleep(POLL_INTERVAL)).await.is_none() {
                break "It was stopped.".to_owned();
            }
            if Instant::now() >= end {
                break format!("It has lasted its {}.", humantime::format_duration(duration));
            }
            if refreshed.elapsed() >= REFRESH_INTERVAL {
                // The trace goes on while the repository is away, to show just that.
                _ = tokio::time::timeout(ANSWER_TIME, self.refresh()).await;
                refreshed = Instant::now();
            }
            self.poll_all(false).await;
            if self.collected.lock().bytes >= MAX_BYTES {
                break format!("It holds {} MiB, which is the most.", MAX_BYTES >> 20);
            }
        };
        self.poll_all(true).await;
        self.collected.lock().ended = Some(why);
    }

    async fn refresh(&mut self) -> anyhow::Result<()> {
        match (self.provisioner.find(&self.name).await, self.name.parse()) {
            (Ok(stored), _) => {
                self.subject = Subject::of(&stored);
                self.collected.lock().subscriber = Some(stored.subscriber.id);
            }
            // The PNRs that announce its deletion are still to come.
            (Err(ProvisionError::NotFound(_)), _) if self.subject.key.is_some() => {}
            (Err(ProvisionError::NotFound(_)), Ok(identity)) => self.subject = Subject::of_unknown(&identity),
            (Err(error), _) => bail!(error),
        }
        let mut listed = self.provisioner.store.front_ends(Instant::now() + ANSWER_TIME).await?;
        if listed.is_empty() && self.front_ends.is_empty() {
            self.collected.lock().warn(NO_LIST.to_owned());
            listed.push(self.own.clone());
        }
        for Registration { id, url } in listed {
            self.front_ends.entry(url).or_insert(FrontEnd { name: id, received: 0 });
        }
        Ok(())
    }

    async fn poll_all(&mut self, is_last: bool) {
        let polls = self.front_ends.iter().map(|(url, front_end)| self.poll(url, front_end.received, is_last));
        let (outcomes, mut events) = (join_all(polls).await, Vec::new());
        let mut collected = self.collected.lock();
        for (FrontEnd { name, received }, outcome) in self.front_ends.values_mut().zip(outcomes) {
            match outcome {
                Ok(polled) => {
                    if !collected.front_ends.contains(name) {
                        collected.front_ends.push(name.clone());
                    }
                    if polled.dropped > 0 {
                        collected.warn(format!("Events of {name} are missing, because they came too fast."));
                    }
                    *received += polled.events.len() as u64;
                    events.extend(polled.events.into_iter().map(|event| Event { front_end: name.clone(), ..event }));
                }
                Err(error) => collected.warn(format!("Events of {name} may be missing: {error:#}.")),
            }
        }
        events.sort_by_key(|event| event.at_micros);
        events.into_iter().for_each(|event| collected.add(event));
    }

    async fn poll(&self, notify_url: &Url, received: u64, is_last: bool) -> anyhow::Result<Polled> {
        let poll = Poll { id: self.id, subject: self.subject.clone(), received, is_last };
        let body = serde_json::to_vec(&poll)?.into();
        let response = self.client.post(&notify_url.join(PATH)?, self.headers.clone(), body).await?;
        match response.status() {
            StatusCode::OK => Ok(serde_json::from_slice(response.body())?),
            StatusCode::NOT_FOUND => bail!("its release has no trace"),
            StatusCode::UNAUTHORIZED => bail!("it wants another ud.token"),
            status => Err(anyhow!("{} ({status})", one_line(String::from_utf8_lossy(response.body()).trim()))),
        }
    }
}

impl Collected {
    fn add(&mut self, event: Event) {
        if event.protocol == Protocol::Diameter && event.frame.is_none() {
            self.warn("A Diameter message is too long for Wireshark, and is not in the capture file.".to_owned());
        }
        self.bytes += event.size();
        self.events.push(event);
    }

    fn warn(&mut self, warning: String) {
        const MOST: usize = 64;
        if self.warnings.len() < MOST && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}
