//! `subscriber export`, `show` and `delete`.

use std::io::{BufWriter, Write, stdout};
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::TryStreamExt;
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::Instant;

use super::import::Import;
use crate::config::Config;
use crate::provisioning::{Provisioner, formats, tidy};
use crate::repository::Subscription;
use crate::repository::mapping::Stored;
use crate::subscriber::Subscriber;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create or replace subscribers from JSON, JSON Lines or CSV
    Import(Import),
    /// Write every subscriber, one JSON document a line
    Export,
    /// Print a subscriber and its Sh subscriptions
    Show {
        /// Its id, or one of its public identities or MSISDNs
        id: String,
    },
    /// Delete a subscriber with all its data
    Delete {
        /// Its id
        id: String,
    },
}

impl Command {
    pub async fn run(self, config: &Config) -> anyhow::Result<()> {
        let connect = || Provisioner::connect(config);
        match self {
            Self::Import(import) => import.run(config).await,
            Self::Export => export(&connect().await?).await,
            Self::Show { id } => show(&connect().await?, &id).await,
            Self::Delete { id } => {
                let provisioner = connect().await?;
                let was_there = until_interrupted(&provisioner, async { Ok(provisioner.delete(&id).await?) }).await?;
                ensure!(was_there, "there is no subscriber with the id {id:?}");
                Ok(writeln!(stdout(), "deleted {id}")?)
            }
        }
    }
}

/// A signal ends `work`, but lets open transactions reach their End: slapd may crash otherwise.
pub(super) async fn until_interrupted<T>(
    provisioner: &Provisioner,
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let outcome = tokio::select! {
        outcome = work => Some(outcome),
        _ = terminate.recv() => None,
        _ = interrupt.recv() => None,
    };
    provisioner.store.directory.finish_writes().await;
    outcome.context("interrupted; run the same command again to go on")?
}

/// Reports what an `ldapmodify` has left that the document cannot hold, or that an import would refuse.
fn checked(stored: Stored) -> (Subscriber, bool) {
    let subscriber = tidy(stored.subscriber);
    let invalid = formats::validate(&mut subscriber.clone()).err().map(|error| error.to_string());
    let problems: Vec<String> = stored.problems.into_iter().chain(invalid).collect();
    problems.iter().for_each(|problem| eprintln!("subscriber {:?}: {problem}", subscriber.id));
    (subscriber, problems.is_empty())
}

async fn export(provisioner: &Provisioner) -> anyhow::Result<()> {
    let (mut out, mut faulty) = (BufWriter::new(stdout()), 0);
    let reads = provisioner.store.keys().await?.map_ok(async |key| provisioner.read(&key).await);
    let mut subscribers = std::pin::pin!(reads.try_buffered(16));
    while let Some(stored) = subscribers.try_next().await? {
        let Some((subscriber, is_sound)) = stored.map(checked) else { continue };
        faulty += usize::from(!is_sound);
        writeln!(out, "{}", serde_json::to_string(&subscriber)?)?;
    }
    out.flush()?;
    ensure!(
        faulty == 0,
        "everything was written, but {faulty} subscribers have values that would not import as they are"
    );
    Ok(())
}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    subscriber: Subscriber,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    subscriptions: Vec<serde_json::Value>,
}

async fn show(provisioner: &Provisioner, id: &str) -> anyhow::Result<()> {
    let (subscriber, _) =
        checked(provisioner.find(id).await?.with_context(|| format!("there is no subscriber {id:?}"))?);
    let subscriptions =
        provisioner.store.subscriptions_of(&subscriber.id, Instant::now() + Duration::from_secs(20)).await?;
    let now = crate::support::clock::now_millis();
    let subscriptions =
        subscriptions.iter().filter(|subscription| !subscription.has_expired(now)).map(describe).collect();
    Ok(writeln!(stdout(), "{}", serde_json::to_string_pretty(&Shown { subscriber, subscriptions })?)?)
}

fn describe(subscription: &Subscription) -> serde_json::Value {
    let time = |millis: i64| jiff::Timestamp::from_millisecond(millis).ok().map(|time| time.to_string());
    let key = &subscription.key;
    let mut fields = serde_json::json!({
        "server": subscription.host,
        "realm": subscription.realm,
        "relay": subscription.relay,
        "identity": key.identity.as_str(),
        "private-identity": key.private,
        "reference": key.reference,
        "service": key.service,
        "server-name": key.server_name,
        "dsai-tag": key.dsai_tag,
        "identity-set": key.identity_set,
        "expires": subscription.expires_at.and_then(time),
        "one-time": subscription.one_time.then_some(true),
        "pending-since": subscription.pending.as_ref().and_then(|pending| time(pending.since)),
    });
    fields.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    fields
}
