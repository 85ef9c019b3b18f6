//! Reads and replaces the cluster's one key, through the JSON gateway of etcd's v3 API.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::stream::{FuturesUnordered, StreamExt};
use hyper::HeaderMap;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::time::timeout;
use url::Url;

use super::State;
use crate::http;
use crate::support::log_limit::printable;

/// A member that is frozen or has no majority stays silent, so after this time the next one is asked too.
const HEAD_START: Duration = Duration::from_millis(500);
const TIME_FOR_A_MEMBER: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct EtcdSettings {
    pub endpoints: Vec<Url>,
    pub key: String,
    pub tls: Option<Arc<rustls::ClientConfig>>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EtcdError {
    #[error("no member of etcd.endpoints answers for a majority: {0}")]
    Unavailable(String),
    #[error("the key {key} in etcd cannot be used: {problem}; check etcd.key and ud.ldap")]
    BadState { key: String, problem: String },
}

/// The `mod_revision` of the key, which is 0 while there is none.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Revision(String);

#[derive(Deserialize)]
struct RangeResponse {
    /// Tells etcd's answer from any other JSON, which would read as a missing key.
    #[serde(rename = "header")]
    _header: Value,
    #[serde(default)]
    kvs: Vec<KeyValue>,
}

#[derive(Deserialize)]
struct KeyValue {
    mod_revision: Revision,
    #[serde(default)]
    value: String,
}

#[derive(Deserialize)]
struct TxnResponse {
    #[serde(default)]
    succeeded: bool,
}

pub struct Etcd {
    settings: EtcdSettings,
    servers: usize,
    client: http::Client,
    preferred: AtomicUsize,
}

impl Etcd {
    /// For a cluster of this many directory servers.
    pub fn new(settings: EtcdSettings, servers: usize) -> Self {
        let client = http::Client::new(settings.tls.clone(), None, TIME_FOR_A_MEMBER);
        Self { settings, servers, client, preferred: AtomicUsize::new(0) }
    }

    /// A linearizable read, which only a member with a majority answers.
    pub async fn read(&self) -> Result<(State, Revision), EtcdError> {
        let mut response: RangeResponse = self.call("v3/kv/range", json!({ "key": self.key() })).await?;
        let Some(KeyValue { mod_revision, value }) = response.kvs.pop() else {
            return Ok((State::new(self.servers), Revision("0".to_owned())));
        };
        let json = BASE64_STANDARD.decode(value).map_err(|error| error.to_string());
        let state = json.and_then(|json| State::parse(&json, self.servers));
        Ok((state.map_err(|problem| EtcdError::BadState { key: self.settings.key.clone(), problem })?, mod_revision))
    }

    /// Applies `change` to the present state, again if another client was first, and gives the result.
    pub async fn change(&self, change: impl Fn(&mut State)) -> Result<State, EtcdError> {
        loop {
            let (before, revision) = self.read().await?;
            let mut state = before.clone();
            change(&mut state);
            if state == before || self.replace(&revision, &state).await? {
                return Ok(state);
            }
        }
    }

    /// Compare and swap. False if the key has changed since `read`, which an earlier attempt of this call may have done.
    pub async fn replace(&self, read: &Revision, state: &State) -> Result<bool, EtcdError> {
        let value = BASE64_STANDARD.encode(json!(state).to_string());
        let txn = json!({
            "compare": [{ "key": self.key(), "target": "MOD", "result": "EQUAL", "mod_revision": read.0 }],
            "success": [{ "request_put": { "key": self.key(), "value": value } }],
        });
        Ok(self.call::<TxnResponse>("v3/kv/txn", txn).await?.succeeded)
    }

    fn key(&self) -> String {
        BASE64_STANDARD.encode(&self.settings.key)
    }

    async fn call<T: DeserializeOwned>(&self, path: &str, request: Value) -> Result<T, EtcdError> {
        let (endpoints, first, request) = (&self.settings.endpoints, self.preferred.load(Relaxed), &request);
        let mut unasked = (first..first + endpoints.len()).map(|index| index % endpoints.len());
        let (mut asked, mut causes) = (FuturesUnordered::new(), Vec::new());
        loop {
            asked.extend(
                unasked.next().map(|index| async move { (index, self.ask(&endpoints[index], path, request).await) }),
            );
            match timeout(HEAD_START, asked.next()).await {
                Ok(Some((index, Ok(response)))) => {
                    self.preferred.store(index, Relaxed);
                    return Ok(response);
                }
                Ok(Some((_, Err(cause)))) => causes.push(cause),
                Ok(None) => break,
                Err(_) => {}
            }
        }
        causes.sort();
        Err(EtcdError::Unavailable(causes.join("; ")))
    }

    async fn ask<T: DeserializeOwned>(&self, endpoint: &Url, path: &str, request: &Value) -> Result<T, String> {
        let url = endpoint.join(path).map_err(|error| error.to_string())?;
        let response = self.client.post(&url, HeaderMap::new(), request.to_string().into()).await;
        let response = response.map_err(|error| format!("{endpoint}: {}", error.cause))?;
        if !response.status().is_success() {
            let start = String::from_utf8_lossy(&response.body()[..response.body().len().min(120)]);
            return Err(format!("{endpoint}: {} {}", response.status(), printable(start.trim())));
        }
        serde_json::from_slice(response.body()).map_err(|_| format!("{endpoint}: the answer is not etcd's"))
    }
}
