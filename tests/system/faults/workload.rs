//! Three application servers and an outside writer that work on the same few users, and record what they see.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use fastrand::Rng;
use hss_fe::internals::diameter::{Avp, ResultCode};
use hss_fe::internals::ldap::{Directory, DirectorySettings, Edit, Entry, Filter, Transactions, Update};
use hss_fe::internals::repository::Store;
use hss_fe::internals::repository::schema::{touch, unchanged};
use hss_fe::internals::sh::{self, dictionary as avp};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::history::{Answer, History, Id, Key, Told, Violation, Write};
use super::rig::{Model, SERVICE, carrier, data_dn, scscf, soon, user, value};
use crate::harness::*;

/// Each server and the front ends that it has a link to. Half of the third's news arises where it has none.
const LINKS: [(usize, usize); 5] = [(0, 0), (0, 1), (1, 0), (1, 1), (2, 1)];
const SERVERS: usize = 3;
const WRITERS_A_SERVER: usize = 2;
const ANSWER_TIME: Duration = Duration::from_secs(4);
const PAUSE: Duration = Duration::from_millis(50);
const OUT_OF_SYNC: u32 = 5105;
const UPDATE_IN_PROGRESS: u32 = 4101;

pub struct Workload {
    shared: Arc<Shared>,
    writers: JoinSet<()>,
    listeners: JoinSet<()>,
}

struct Shared {
    history: Mutex<History>,
    links: [Mutex<Option<Arc<AppServer>>>; LINKS.len()],
    dns: HashMap<Key, String>,
    users: usize,
    /// The first so many users. A PUR for any other writes one entry alone.
    subscribed: usize,
    directory: Arc<Directory>,
    last_id: AtomicU64,
    acknowledged: AtomicUsize,
    stopping: AtomicBool,
}

fn id_in(text: &str) -> Id {
    text.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap_or_else(|_| panic!("{text:?} is not a value"))
}

fn value_in(reply: &Reply, user: usize) -> (Key, Id) {
    match (&reply.texts("ServiceData")[..], &reply.texts("SCSCFName")[..]) {
        ([data], []) => (Key::Data(user), id_in(data)),
        ([], [name]) => (Key::Scscf(user), id_in(name)),
        _ => panic!("unexpected User-Data: {:?}", reply.data()),
    }
}

fn stored_id(entry: &Entry) -> Id {
    if let Some(data) = entry.text("carData") {
        return id_in(str::from_utf8(&BASE64_STANDARD.decode(data).unwrap()).unwrap());
    }
    id_in(["hssServiceData", "hssScscfName", "carScscf"].into_iter().find_map(|name| entry.text(name)).unwrap())
}

/// What makes `entry` hold the value `id`.
fn edits_for(entry: &Entry, id: Id) -> Vec<Edit> {
    if let Some(sequence) = entry.parsed("hssSequenceNumber") {
        vec![Edit::replace("hssSequenceNumber", [after(sequence)]), Edit::replace("hssServiceData", [value(id)])]
    } else if let Some(sequence) = entry.parsed("carSqn") {
        vec![Edit::replace("carSqn", [after(sequence)]), Edit::replace("carData", [BASE64_STANDARD.encode(value(id))])]
    } else if entry.text("carScscf").is_some() {
        vec![Edit::replace("carScscf", [scscf(id)])]
    } else {
        vec![Edit::replace("hssScscfName", [scscf(id)])]
    }
}

fn after(sequence: u16) -> u16 {
    sequence.checked_add(1).unwrap_or(1)
}

async fn ask(link: &AppServer, command: u32, number: usize, reference: u32, more: &[Avp]) -> Option<Reply> {
    let request = link.client.request(link.request(command, &user(number), reference, more));
    timeout(ANSWER_TIME, request).await.ok()?.ok().map(Reply)
}

impl Workload {
    /// The outside writer uses `directory`, and sends a single update without a transaction, as ldapmodify does.
    pub async fn start(seed: u64, users: usize, front_ends: [SocketAddr; 2], directory: DirectorySettings) -> Self {
        Self::start_on(Model::BuiltIn, seed, users, front_ends, directory).await
    }

    pub async fn start_on(
        model: Model,
        seed: u64,
        users: usize,
        front_ends: [SocketAddr; 2],
        directory: DirectorySettings,
    ) -> Self {
        let is_cluster = directory.etcd.is_some();
        let directory = Directory::new(DirectorySettings { transactions: Transactions::MultiEntry, ..directory }, None);
        directory.connect().await.unwrap();
        let (store, mut dns) = (Store::new(directory.clone()), HashMap::new());
        for number in 0..users {
            let id = format!("user{number}");
            let (of_data, of_scscf) = match model {
                Model::BuiltIn => (data_dn(&store, &id).await, subscriber_dn(&id)),
                Model::Carrier => (carrier::data_dn(number), carrier::ims_dn(number)),
            };
            dns.insert(Key::Data(number), of_data);
            dns.insert(Key::Scscf(number), of_scscf);
        }
        let (history, links, last_id, acknowledged, stopping) = Default::default();
        let subscribed = users - users / 3;
        let shared =
            Arc::new(Shared { history, links, dns, users, subscribed, directory, last_id, acknowledged, stopping });
        let (mut writers, mut listeners, mut rng) = (JoinSet::new(), JoinSet::new(), Rng::with_seed(seed));
        for (index, (_, front_end)) in LINKS.into_iter().enumerate() {
            listeners.spawn(shared.clone().listen(index, front_ends[front_end], rng.fork()));
        }
        if is_cluster {
            let directory = shared.directory.clone();
            listeners.spawn(async move { directory.keep_checking_health().await });
        }
        for server in 0..SERVERS {
            writers.spawn(shared.clone().subscribe(server, rng.fork()));
            for _ in 0..WRITERS_A_SERVER {
                writers.spawn(shared.clone().update(server, None, rng.fork()));
            }
        }
        writers.spawn(shared.clone().modify(rng.fork()));
        Self { shared, writers, listeners }
    }

    /// The third server's writers keep to the second front end. With this one on the first, a pause in the updates is
    /// not a wait for a front end that is frozen or cut off.
    pub fn add_writer_on_first_front_end(&mut self, seed: u64) {
        self.writers.spawn(self.shared.clone().update(0, Some(0), Rng::with_seed(!seed)));
    }

    pub fn history(&self) -> MutexGuard<'_, History> {
        self.shared.history()
    }

    pub fn acknowledged(&self) -> usize {
        self.shared.acknowledged.load(Relaxed)
    }

    /// Waits for this many more acknowledged updates, however slowly they come.
    pub async fn goes_on_for(&self, updates: usize) {
        let wanted = self.acknowledged() + updates;
        while let Some(before) = Some(self.acknowledged()).filter(|count| *count < wanted) {
            eventually("updates go on", async || self.acknowledged() > before).await;
        }
    }

    pub async fn stop_writing(&mut self) {
        self.shared.stopping.store(true, Relaxed);
        while let Some(ended) = self.writers.join_next().await {
            ended.unwrap();
        }
    }

    pub async fn violations(&mut self) -> Vec<Violation> {
        assert!(self.listeners.try_join_next().is_none(), "a server has stopped listening");
        let mut finals = HashMap::new();
        for (key, dn) in &self.shared.dns {
            finals.insert(*key, stored_id(&self.shared.directory.entry(dn, soon()).await.unwrap().unwrap()));
        }
        self.history().check(&finals)
    }

    /// Stops the writers, and gives the servers the longest pause between retries, and more, to catch up.
    pub async fn finish(&mut self) -> Vec<Violation> {
        self.stop_writing().await;
        let deadline = soon() + PATIENCE;
        let is_late = |violation: &Violation| matches!(violation, Violation::FinalValueMissed(_));
        while Instant::now() < deadline && self.violations().await.iter().any(is_late) {
            sleep(10 * PAUSE).await;
        }
        sleep(20 * PAUSE).await;
        assert_eq!(self.history().subscriptions.len(), SERVERS * 2 * self.shared.subscribed);
        self.violations().await
    }
}

impl Shared {
    fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap()
    }

    fn fresh_id(&self) -> Id {
        self.last_id.fetch_add(1, Relaxed) + 1
    }

    fn goes_on(&self) -> bool {
        !self.stopping.load(Relaxed)
    }

    /// Paces side work by the servers' progress, so that it does not crowd them out on a slow machine.
    async fn let_pass(&self, updates: usize) {
        let (wanted, deadline) =
            (self.acknowledged.load(Relaxed) + updates, Instant::now() + updates as u32 * 2 * PAUSE);
        while self.acknowledged.load(Relaxed) < wanted && Instant::now() < deadline && self.goes_on() {
            sleep(PAUSE).await;
        }
    }

    /// Without `front_end`, to any.
    fn link(&self, server: usize, front_end: Option<usize>, rng: &mut Rng) -> Option<Arc<AppServer>> {
        let is_wanted = |&(owner, to): &(usize, usize)| owner == server && front_end.is_none_or(|wanted| wanted == to);
        let own = LINKS.iter().zip(&self.links).filter(|(ends, _)| is_wanted(ends));
        rng.choice(own.filter_map(|(_, link)| link.lock().unwrap().clone()).collect::<Vec<_>>())
    }

    /// Keeps one link open and takes its PNRs. Now and then it leaves one unanswered.
    async fn listen(self: Arc<Self>, index: usize, address: SocketAddr, mut rng: Rng) {
        let server = LINKS[index].0;
        let (endpoint, name) = (format!("tcp://{address}"), format!("as{}", server + 1));
        loop {
            sleep(PAUSE).await;
            let Ok(Ok(mut link)) = timeout(ANSWER_TIME, AppServer::connect(&endpoint, &name, None)).await else {
                continue;
            };
            let mut pushes = std::mem::replace(&mut link.pushes, tokio::sync::mpsc::channel(1).1);
            let link = self.links[index].lock().unwrap().insert(Arc::new(link)).clone();
            while let Some(pnr) = pushes.recv().await.map(Reply) {
                let number = id_in(sh::client::user_identity(&pnr.0).unwrap().as_str()) as usize;
                let (key, id) = value_in(&pnr, number);
                self.history().pushes.push(Told { server, key, id });
                if rng.u32(..1000) > 0 {
                    link.client.answer(sh::client::acknowledge(&pnr.0, &link.origin, ResultCode::SUCCESS)).await;
                }
            }
            *self.links[index].lock().unwrap() = None;
        }
    }

    /// Subscribes to its keys while the others write, and then renews at random.
    async fn subscribe(self: Arc<Self>, server: usize, mut rng: Rng) {
        let all: Vec<Key> = (0..self.subscribed).flat_map(|number| [Key::Data(number), Key::Scscf(number)]).collect();
        let mut missing = all.clone();
        rng.shuffle(&mut missing);
        let mut deadline = soon();
        while self.goes_on() || (!missing.is_empty() && Instant::now() < deadline) {
            deadline = if self.goes_on() { soon() } else { deadline };
            sleep(PAUSE).await;
            self.let_pass(if missing.is_empty() { 60 } else { 0 }).await;
            let Some(link) = self.link(server, None, &mut rng) else { continue };
            let mut avps = vec![avp::SUBS_REQ_TYPE.u32(0), avp::SEND_DATA_INDICATION.u32(1)];
            let (number, reference) = match missing.last().or(rng.choice(&all)).unwrap() {
                Key::Data(number) => (*number, 0),
                Key::Scscf(number) => (*number, 12),
            };
            avps.extend((reference == 0).then(|| service(SERVICE)));
            if let Some(sna) = ask(&link, sh::SNR, number, reference, &avps).await.filter(|sna| sna.code() == OK) {
                let ((key, id), mut history) = (value_in(&sna, number), self.history());
                history.reads.push((key, id));
                history.subscriptions.extend(missing.pop().map(|_| Told { server, key, id }));
            }
        }
    }

    async fn update(self: Arc<Self>, server: usize, front_end: Option<usize>, mut rng: Rng) {
        while self.goes_on() {
            if self.update_a_few_times(server, front_end, &mut rng).await.is_none() {
                sleep(PAUSE).await;
            }
        }
    }

    /// Pulls, then updates in quick succession by any link, until it loses. `None` where the service failed.
    async fn update_a_few_times(&self, server: usize, front_end: Option<usize>, rng: &mut Rng) -> Option<()> {
        let number = rng.usize(..self.users);
        let uda = ask(&*self.link(server, front_end, rng)?, sh::UDR, number, 0, &[service(SERVICE)]).await?;
        let uda = Some(uda).filter(|uda| uda.code() == OK)?;
        let ((key, mut replaces), mut sequence) = (value_in(&uda, number), super::rig::sequence_of(&uda));
        self.history().reads.push((key, replaces));
        for _ in 0..rng.usize(1..8) {
            let (link, id) = (self.link(server, front_end, rng)?, self.fresh_id());
            let document = sh::client::repository_document(SERVICE, after(sequence), Some(&value(id)));
            let pua = ask(&link, sh::PUR, number, 0, &[avp::USER_DATA.text(&document)]).await;
            let answer = match pua.map(|pua| pua.code()) {
                Some(OK) => Answer::Acknowledged,
                Some(OUT_OF_SYNC | UPDATE_IN_PROGRESS) => Answer::Refused,
                _ => Answer::Unknown,
            };
            self.history().writes.push(Write { key, id, replaces, server: Some(server), answer });
            self.acknowledged.fetch_add(usize::from(answer == Answer::Acknowledged), Relaxed);
            match answer {
                Answer::Acknowledged => (replaces, sequence) = (id, after(sequence)),
                Answer::Refused => break,
                Answer::Unknown => return None,
            }
        }
        Some(())
    }

    /// The outside writer. A fifth of its changes are in a transaction whose second update fails.
    async fn modify(self: Arc<Self>, mut rng: Rng) {
        while self.goes_on() {
            self.let_pass(10).await;
            let (number, deadline) = (rng.usize(..self.users), Instant::now() + ANSWER_TIME);
            let key = if rng.bool() { Key::Data(number) } else { Key::Scscf(number) };
            let Ok(Some(entry)) = self.directory.entry(&self.dns[&key], deadline).await else { continue };
            let id = self.fresh_id();
            let edits = edits_for(&entry, id);
            let mut updates = vec![Update::Modify { dn: entry.dn.clone(), edits, assertion: Some(unchanged(&entry)) }];
            updates.extend((rng.u8(..5) == 0).then(|| touch(&entry.dn, Some(Filter::everything().negated()))));
            let answer = match self.directory.write(updates, deadline).await {
                Ok(()) => Answer::Acknowledged,
                Err(error) if error.is_conflict() => Answer::Refused,
                Err(_) => Answer::Unknown,
            };
            self.history().writes.push(Write { key, id, replaces: stored_id(&entry), server: None, answer });
        }
    }
}
