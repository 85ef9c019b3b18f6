//! The application servers of a run: one that pulls and updates, and one that is notified.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};

use super::Target;
use super::bare::Writes;
use super::pace::{Operation, Outcome};
use super::population::{self, Reservation, SERVICE, Sequences};
use crate::diameter::{Avp, Client, ClientSettings, Message, ResultCode};
use crate::repository::Store;
use crate::sh::client::successor;
use crate::sh::{self, Origin, dictionary as avp};
use crate::support::clock;

const ANSWER_TIME: Duration = Duration::from_secs(10);
const REPOSITORY_DATA: u32 = 0;
const USER_STATE: u32 = 11;
const MSISDN: u32 = 17;
const SUBSCRIPTION_SECONDS: i64 = 600;

pub struct Server {
    client: Client,
    origin: Origin,
    /// Another HSS may write the XML of ServiceData anew.
    expects_same_bytes: bool,
    /// Who waits for the PNR with this version.
    waiting: Mutex<HashMap<String, oneshot::Sender<()>>>,
}

/// The text after the first `opening`, up to `end`.
fn between<'a>(text: &'a str, opening: &str, end: char) -> Option<&'a str> {
    Some(text.split_once(opening)?.1.split_once(end)?.0)
}

fn user_data(message: &Message) -> &str {
    sh::client::user_data(message).and_then(|data| str::from_utf8(data).ok()).unwrap_or_default()
}

impl Server {
    pub async fn connect(target: &Target, origin: Origin, expects_same_bytes: bool) -> anyhow::Result<Arc<Self>> {
        let settings = ClientSettings { tls: target.tls.clone(), ..sh::client::settings(&origin, ANSWER_TIME) };
        let endpoint = &target.endpoint;
        let connected = Client::connect(endpoint, &settings).await;
        let (client, pushes) = connected.with_context(|| format!("cannot connect to {endpoint} as {}", origin.host))?;
        let server = Arc::new(Self { client, origin, expects_same_bytes, waiting: Mutex::default() });
        tokio::spawn(server.clone().acknowledge(pushes));
        Ok(server)
    }

    async fn acknowledge(self: Arc<Self>, mut pushes: mpsc::Receiver<Message>) {
        while let Some(pnr) = pushes.recv().await {
            self.client.answer(sh::client::acknowledge(&pnr, &self.origin, ResultCode::SUCCESS)).await;
            let version = between(user_data(&pnr), "<simservs version=\"", '"').unwrap_or_default();
            if let Some(waiting) = self.waiting.lock().remove(version) {
                _ = waiting.send(());
            }
        }
    }

    pub async fn close(&self) {
        self.client.close().await;
    }

    async fn ask(&self, command: u32, uri: &str, avps: Vec<Avp>) -> Result<Message, Outcome> {
        let (client, user) = (&self.client, uri.parse().map_err(|_| Outcome::Wrong)?);
        let request = sh::client::request(command, client.session_id(), &self.origin, client.peer_realm(), &user, avps);
        let answer = client.request(request).await.map_err(|_| Outcome::Unanswered)?;
        match answer.result() {
            Some(ResultCode::SUCCESS) => Ok(answer),
            Some(ResultCode::TOO_BUSY) => Err(Outcome::Busy),
            _ => Err(Outcome::Refused),
        }
    }

    fn data_key() -> Vec<Avp> {
        vec![avp::DATA_REFERENCE.u32(REPOSITORY_DATA), avp::SERVICE_INDICATION.text(SERVICE)]
    }

    /// Gives the sequence number, if the data is what belongs to it.
    async fn pull_data(&self, number: usize) -> Result<u16, Outcome> {
        let answer = self.ask(sh::UDR, &population::uri(number), Self::data_key()).await?;
        let text = user_data(&answer);
        let sequence =
            between(text, "SequenceNumber>", '<').and_then(|text| text.parse().ok()).ok_or(Outcome::Wrong)?;
        let is_right = match self.expects_same_bytes {
            true => text
                .split_once("<ServiceData>")
                .is_some_and(|(_, rest)| rest.starts_with(&population::service_data(number, sequence))),
            false => text.contains(&format!("\"{}\"", population::version(number, sequence))),
        };
        is_right.then_some(sequence).ok_or(Outcome::Wrong)
    }

    async fn pull_state(&self, uri: &str, is_registered: bool) -> Outcome {
        let expected = Some(if is_registered { "1" } else { "0" });
        let answer = self.ask(sh::UDR, uri, vec![avp::DATA_REFERENCE.u32(USER_STATE)]).await;
        answer.map_or_else(
            |failed| failed,
            |answer| Outcome::checked(between(user_data(&answer), "IMSUserState>", '<') == expected),
        )
    }

    async fn pull_msisdn(&self, user: &str, number: usize) -> Outcome {
        let answer = self.ask(sh::UDR, user, vec![avp::DATA_REFERENCE.u32(MSISDN)]).await;
        let is_right = |answer| between(user_data(&answer), "<MSISDN>", '<') == Some(&population::msisdn(number));
        answer.map_or_else(|failed| failed, |answer| Outcome::checked(is_right(answer)))
    }

    async fn next_sequence(&self, reserved: &Reservation<'_>) -> Result<u16, Outcome> {
        Ok(successor(match reserved.sequence {
            Some(sequence) => sequence,
            None => self.pull_data(reserved.number).await?,
        }))
    }

    async fn update(&self, reserved: &mut Reservation<'_>, sequence: u16) -> Outcome {
        let data = population::service_data(reserved.number, sequence);
        let document = sh::client::repository_document(SERVICE, sequence, Some(&data));
        let avps = vec![avp::DATA_REFERENCE.u32(REPOSITORY_DATA), avp::USER_DATA.bytes(document)];
        let answer = self.ask(sh::PUR, &population::uri(reserved.number), avps).await;
        match answer {
            Ok(_) => reserved.sequence = Some(sequence),
            Err(Outcome::Busy) => {}
            Err(_) => reserved.sequence = None,
        }
        answer.err().unwrap_or(Outcome::Correct)
    }

    /// Fails unless the first subscriber is there as it was generated.
    pub async fn check_population(&self) -> anyhow::Result<()> {
        ensure!(
            self.pull_data(0).await.is_ok(),
            "{} did not get the data of {}: provision what `bench --generate` writes, and let it pull references 0 and 11",
            self.origin.host,
            population::uri(0)
        );
        Ok(())
    }

    /// It expires, so that none is left in another HSS.
    pub async fn subscribe_briefly(&self, number: usize) -> Outcome {
        let expiry = avp::EXPIRY_TIME.time(clock::now_millis() / 1000 + SUBSCRIPTION_SECONDS);
        let avps = [vec![avp::SUBS_REQ_TYPE.u32(0), expiry], Self::data_key()].concat();
        self.ask(sh::SNR, &population::uri(number), avps).await.err().unwrap_or(Outcome::Correct)
    }

    pub async fn subscribe(&self, numbers: Range<usize>, subscribe: bool) -> anyhow::Result<()> {
        let one = async |number| {
            let avps = [vec![avp::SUBS_REQ_TYPE.u32((!subscribe).into())], Self::data_key()].concat();
            let answer = self.ask(sh::SNR, &population::uri(number), avps).await;
            answer.map(drop).map_err(|_| anyhow::anyhow!("an SNR of {} on reference 0 failed", self.origin.host))
        };
        stream::iter(numbers).map(one).buffer_unordered(8).try_collect().await
    }
}

#[derive(Clone, Copy)]
pub enum Pull {
    /// Half for repository data, half for user state.
    Mixed,
    State,
    WildcardState,
    /// For the MSISDN, which either can ask for.
    ByUri,
    ByMsisdn,
}

/// UDRs for random ones of the first `count`.
pub struct Pulls {
    pub server: Arc<Server>,
    pub kind: Pull,
    pub count: usize,
}

impl Operation for Pulls {
    async fn run(&self, _: usize) -> Outcome {
        let number = fastrand::usize(..self.count);
        let uri = match self.kind {
            Pull::Mixed if fastrand::bool() => {
                return self.server.pull_data(number).await.err().unwrap_or(Outcome::Correct);
            }
            Pull::ByUri => return self.server.pull_msisdn(&population::uri(number), number).await,
            Pull::ByMsisdn => return self.server.pull_msisdn(&population::msisdn(number), number).await,
            Pull::Mixed | Pull::State => population::uri(number),
            Pull::WildcardState => population::extension_of(number),
        };
        self.server.pull_state(&uri, population::is_registered(number)).await
    }
}

/// Changes to the repository data of random subscribers.
#[derive(Clone)]
pub struct Changes {
    pub server: Arc<Server>,
    pub sequences: Arc<Sequences>,
    pub numbers: Range<usize>,
    /// Writes to the directory instead of sending a PUR.
    pub by_ldap: Option<Arc<Writes>>,
    /// A change is complete when this server has its PNR.
    pub watcher: Option<Arc<Server>>,
    /// A measure ends only when this store has no PNR pending.
    pub backlog_store: Option<Store>,
}

impl Operation for Changes {
    async fn run(&self, worker: usize) -> Outcome {
        let Some(mut reserved) = self.sequences.reserve(self.numbers.clone()) else { return Outcome::Unanswered };
        let sequence = match self.server.next_sequence(&reserved).await {
            Ok(sequence) => sequence,
            Err(failed) => return failed,
        };
        let (sender, pnr) = oneshot::channel();
        if let Some(watcher) = &self.watcher {
            watcher.waiting.lock().insert(population::version(reserved.number, sequence), sender);
        }
        let outcome = match &self.by_ldap {
            Some(writes) => writes.write(worker, &mut reserved, sequence).await,
            None => self.server.update(&mut reserved, sequence).await,
        };
        match self.watcher.is_some() && outcome == Outcome::Correct {
            true => tokio::time::timeout(ANSWER_TIME, pnr).await.map_or(Outcome::Unanswered, |_| outcome),
            false => outcome,
        }
    }

    async fn settle(&self) -> anyhow::Result<()> {
        let (Some(store), deadline) = (&self.backlog_store, Instant::now() + 2 * ANSWER_TIME) else { return Ok(()) };
        while !store.backlog(1, deadline).await.context("the PNRs never settled")?.is_empty() {
            sleep(Duration::from_millis(1)).await;
        }
        Ok(())
    }
}
