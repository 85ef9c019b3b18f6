//! A deployment in separate processes, and the means to break it.

pub mod carrier;
mod cluster;
mod etcd;
mod proxy;
mod quorum;
mod slapd;

use std::str::FromStr;

pub use cluster::{Cluster, Model, urls};
use hss_fe::internals::config::{Account, Config};
use hss_fe::internals::ldap::{Directory, DirectorySettings};
use hss_fe::internals::repository::{Services, Store};
pub use proxy::{Flow, Proxy, Verdict, contains};
pub use quorum::{Protocol, Quorum, Route, SITES, turn_for_a_cluster};
use serde_json::json;
pub use slapd::{Slapd, slapcat};
use tokio::time::Instant;

use crate::harness::*;

pub const SERVICE: &str = "counter";
pub const START_TRANSACTION: &str = "1.3.6.1.1.21.1";
pub const END_TRANSACTION: &str = "1.3.6.1.1.21.3";

/// A figure that an environment variable may raise.
pub fn setting<T: FromStr>(name: &str, usual: T) -> T {
    std::env::var(name).map_or(usual, |text| text.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

pub fn user(number: usize) -> String {
    format!("sip:user{number}@{REALM}")
}

pub fn value(id: impl std::fmt::Display) -> String {
    format!("<v>{id}</v>")
}

pub fn scscf(id: impl std::fmt::Display) -> String {
    format!("sip:{id}.scscf.example.org")
}

/// `user0` and on, each with S-CSCF 0, and value 0 at sequence number 0.
pub async fn provision(hss: &Hss, users: usize) {
    let subscriber = |number| {
        json!({
            "id": format!("user{number}"),
            "scscf": scscf(0),
            "private-identities": [{ "impi": format!("user{number}@{REALM}") }],
            "public-identities": [{
                "uri": user(number),
                "repository-data": [{ "service": SERVICE, "sequence": 0, "data": value(0) }],
            }],
        })
    };
    hss.import(&(0..users).map(subscriber).collect::<Vec<_>>()).await.ok();
}

pub fn provisioning(hss: &Hss) -> DirectorySettings {
    Config::load(Some(&hss.config())).unwrap().directory(Account::Provisioning).unwrap()
}

/// The product's own LDAP client, bound as provisioning.
pub fn outside(hss: &Hss) -> Store {
    Store::new(Directory::new(provisioning(hss), None))
}

pub fn soon() -> Instant {
    Instant::now() + PATIENCE
}

/// LDIF that gives a subscriber the S-CSCF of this number.
pub fn move_to(subscriber: &str, id: impl std::fmt::Display) -> String {
    let dn = subscriber_dn(subscriber);
    format!("dn: {dn}\nchangetype: modify\nreplace: hssScscfName\nhssScscfName: {}\n\n", scscf(id))
}

pub async fn subscribe_to_data(server: &AppServer, number: usize) {
    assert_eq!(server.subscribe(&user(number), 0, &[service(SERVICE)]).await.code(), OK);
}

pub async fn subscribe_to_scscf(server: &AppServer, number: usize) {
    assert_eq!(server.subscribe(&user(number), 12, &[]).await.code(), OK);
}

/// Stores the value that is named as its sequence number, and gives the result code.
pub async fn count(server: &AppServer, number: usize, sequence: u16) -> u32 {
    server.store(&user(number), SERVICE, sequence, Some(&value(sequence))).await
}

/// Like [`count`], but outlasts a pause of the writes. An attempt that got 5012 may have been stored.
pub async fn counts(server: &AppServer, number: usize, sequence: u16) {
    let mut codes = Vec::new();
    eventually("the update is stored", async || {
        codes.push(count(server, number, sequence).await);
        codes.contains(&OK) || codes.contains(&5105)
    })
    .await;
    assert_eq!(server.pull(&user(number), 0, &[service(SERVICE)]).await.texts("ServiceData"), [value(sequence)]);
}

pub fn sequence_of(reply: &Reply) -> u16 {
    reply.texts("SequenceNumber").first().unwrap_or_else(|| panic!("no data in {reply:?}")).parse().unwrap()
}

pub async fn pulled(server: &AppServer, number: usize) -> u16 {
    sequence_of(&server.pull(&user(number), 0, &[service(SERVICE)]).await)
}

pub async fn nothing_is_pending(hss: &Hss) {
    let owed = async || hss.ldapsearch("front-end", "ou=subscriptions,dc=hss", "(hssPendingFor=*)").await;
    eventually("no notification is owed", async || owed().await.is_empty()).await;
}

pub async fn logs(hss: &Hss, text: &str) {
    eventually(&format!("{} logs {text:?}", hss.name), async || hss.log().contains(text)).await;
}

/// The DN of a subscriber's repository data.
pub async fn data_dn(store: &Store, subscriber: &str) -> String {
    let entries = store.mapping.entries(subscriber, Services::All, soon()).await.unwrap();
    entries.into_iter().find(|entry| entry.text("hssSequenceNumber").is_some()).unwrap().dn
}
