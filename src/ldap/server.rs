//! The pool of links to one LDAP server. Links open on demand, so it reconnects by itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::{Instant, sleep, timeout_at};
use tracing::Instrument;
use url::Url;

use super::csn::csn_time;
use super::monitor::OwnConnection;
use super::progress::{Progress, Tracker};
use super::repair::{Repair, RepairQueue};
use super::transaction::{CommitLimit, Failed, LONGEST_COMMIT_MILLIS, WriteLink};
use super::{
    CONTEXT_CSN, ContextCsn, DirectorySettings, Dn, Durability, ENTRY_CSN, Entry, Found, LdapError, Link, Record,
    Search, Transactions, Update,
};

/// With `threads 3`, slapd runs one operation at a time on a connection.
const READ_LINKS: usize = 4;
/// ldap3's queues are unbounded, and slapd drops a connection with too many operations waiting.
const SEARCHES_A_LINK: usize = 64;
/// Writes being prepared or committed.
const ACTIVE_WRITES: usize = 6;
/// Commits in flight. Each holds one of slapd's threads until the disk is done, and searches need one too.
const COMMITS: usize = 2;
/// Includes those that wait for a frozen server.
const WRITE_LINKS: usize = 32;
/// So that a change of slapd's thread count is noticed.
const WRITE_LINK_LIFE: Duration = Duration::from_secs(60);
pub(super) const PROBE_TIMEOUT: Duration = Duration::from_millis(1500);
const REPAIR_TIME: Duration = Duration::from_secs(10);
/// The pause between two reads of a standby that writes wait for. It doubles while nothing arrives there.
const SHORTEST_POLL: Duration = Duration::from_millis(2);
const LONGEST_POLL: Duration = Duration::from_millis(32);

pub(super) struct Server {
    pub url: Url,
    is_up: AtomicBool,
    pub progress: Tracker,
    /// The top entry of its database, once that is known.
    suffix: ArcSwapOption<String>,
    settings: Arc<ArcSwap<DirectorySettings>>,
    readers: [Reader; READ_LINKS],
    /// Health checks do not queue behind requests.
    probe: Reader,
    idle_writers: Mutex<Vec<WriteLink>>,
    active_writes: Arc<Semaphore>,
    write_links: Arc<Semaphore>,
    commits: Semaphore,
    repairs: RepairQueue,
}

struct Reader {
    link: ArcSwapOption<Link>,
    opening: tokio::sync::Mutex<()>,
    permits: Semaphore,
}

impl Default for Reader {
    fn default() -> Self {
        Self {
            link: ArcSwapOption::empty(),
            opening: tokio::sync::Mutex::new(()),
            permits: Semaphore::new(SEARCHES_A_LINK),
        }
    }
}

impl Reader {
    fn open_link(&self) -> Option<Arc<Link>> {
        self.link.load_full().filter(|link| link.is_open())
    }
}

impl Server {
    pub fn new(url: Url, settings: Arc<ArcSwap<DirectorySettings>>) -> Arc<Self> {
        Arc::new(Self {
            url,
            is_up: AtomicBool::new(false),
            progress: Tracker::default(),
            suffix: ArcSwapOption::empty(),
            settings,
            readers: Default::default(),
            probe: Reader::default(),
            idle_writers: Mutex::default(),
            active_writes: Arc::new(Semaphore::new(ACTIVE_WRITES)),
            write_links: Arc::new(Semaphore::new(WRITE_LINKS)),
            commits: Semaphore::new(COMMITS),
            repairs: RepairQueue::default(),
        })
    }

    pub async fn open(&self, deadline: Instant) -> Result<Link, LdapError> {
        Link::open(&self.url, &self.settings.load_full().link, deadline).await
    }

    pub async fn search(&self, search: &Search<'_>, deadline: Instant) -> Result<Found, LdapError> {
        let least_busy = self.readers.iter().max_by_key(|reader| reader.permits.available_permits());
        self.search_on(least_busy.unwrap_or(&self.probe), search, deadline).await
    }

    /// The health check. Gives the marker entry.
    pub async fn probe(&self) -> Result<Entry, LdapError> {
        // It may have been restarted with another database.
        if self.probe.open_link().is_none() {
            self.is_up.store(false, Relaxed);
        }
        let checked = self.check(Instant::now() + PROBE_TIMEOUT).await;
        if checked.is_err() {
            self.idle_writers.lock().clear();
        }
        self.is_up.store(checked.is_ok(), Relaxed);
        checked
    }

    /// Reads the marker, and notes the server's progress.
    pub async fn check(&self, deadline: Instant) -> Result<Entry, LdapError> {
        let settings = self.settings.load_full();
        let is_the_only_writer = settings.writers.len() == 1 && settings.writers[0] == self.url;
        let top = match is_the_only_writer && settings.replicas.is_empty() {
            true => None,
            false => match self.suffix_entry(&settings.base, deadline).await {
                Err(LdapError::Refused { .. } | LdapError::Referral(_)) => None,
                top => top?,
            },
        };
        let marker = self.read(Search::entry(&settings.model.marker), deadline).await?;
        let marker = marker.ok_or_else(|| LdapError::NoTree(settings.model.marker.clone()))?;
        (settings.model.check_marker)(&marker)?;
        if let Some(top) = top.filter(|_| marker.text(ENTRY_CSN).is_some()) {
            let context = ContextCsn::of(&top);
            // OpenLDAP answers during its first load, and sets its contextCSN at the end of that.
            if context.latest().is_none() && !is_the_only_writer {
                return Err(LdapError::Loading(self.url.to_string()));
            }
            self.suffix.store(Some(Arc::new(top.dn)));
            self.note_progress(context, &marker);
        }
        Ok(marker)
    }

    fn note_progress(&self, context: ContextCsn, marker: &Entry) {
        let settings = self.settings.load();
        self.progress.update(Progress::new(context, marker, settings.model.writer_attribute, settings.etcd.is_some()));
    }

    /// Checks a server that has restarted or failed since its last health check.
    pub async fn ensure_loaded(&self, deadline: Instant) -> Result<(), LdapError> {
        if self.is_still_up() {
            return Ok(());
        }
        timeout_at(deadline, self.probe()).await?.map(drop)
    }

    pub fn record(&self) -> Option<Record> {
        self.progress.latest().record
    }

    /// All who wait share one task, which reads the server until none is left.
    pub async fn wait_for(self: &Arc<Self>, is_reached: impl Fn(&Progress) -> bool) {
        let (mut progress, is_first) = self.progress.subscribe();
        if is_first {
            tokio::spawn(self.clone().poll());
        }
        _ = progress.wait_for(|progress| is_reached(progress)).await;
    }

    async fn poll(self: Arc<Self>) {
        let mut pause = SHORTEST_POLL;
        loop {
            sleep(pause).await;
            if !self.progress.is_awaited() {
                return;
            }
            let before = self.progress.latest();
            _ = self.read_progress(Instant::now() + PROBE_TIMEOUT).await;
            pause = if self.progress.latest() == before { (2 * pause).min(LONGEST_POLL) } else { SHORTEST_POLL };
        }
    }

    /// Like [`Self::check`], but with one search while nothing has changed.
    async fn read_progress(&self, deadline: Instant) -> Result<(), LdapError> {
        let Some(suffix) = self.suffix.load_full() else { return self.check(deadline).await.map(drop) };
        let top = self.read(Search::entry(&suffix).only(&[CONTEXT_CSN]), deadline).await?;
        let context = ContextCsn::of(&top.unwrap_or_default());
        if context.latest().is_some() && context != self.progress.latest().context {
            let model = self.settings.load().model.clone();
            let marker =
                self.read(Search::entry(&model.marker).only(&[model.writer_attribute, ENTRY_CSN]), deadline).await?;
            let marker = marker.ok_or(LdapError::NoTree(model.marker))?;
            self.note_progress(context, &marker);
        }
        Ok(())
    }

    /// The top of the database that holds `base`, unless it is hidden from this account.
    async fn suffix_entry(&self, base: &Dn, deadline: Instant) -> Result<Option<Entry>, LdapError> {
        let top = self.read(Search::entry(&base.to_string()).only(&[CONTEXT_CSN]), deadline).await?;
        if top.as_ref().is_some_and(|top| top.text(CONTEXT_CSN).is_some()) {
            return Ok(top);
        }
        let root = self.read(Search::entry("").only(&["namingContexts"]), deadline).await?.unwrap_or_default();
        let suffixes =
            root.values("namingContexts").iter().filter(|dn| dn.parse().is_ok_and(|dn| base.below(&dn).is_some()));
        match suffixes.max_by_key(|dn| dn.len()) {
            Some(suffix) => self.read(Search::entry(suffix).only(&[CONTEXT_CSN]), deadline).await,
            None => Ok(top),
        }
    }

    async fn read(&self, search: Search<'_>, deadline: Instant) -> Result<Option<Entry>, LdapError> {
        Ok(self.search_on(&self.probe, &search, deadline).await?.entries.pop())
    }

    /// For a replica, which applies the updates of a transaction one by one: whether it holds all of the transaction
    /// that last changed `entry`.
    pub fn has_all_beside(&self, entry: &Entry) -> bool {
        let changed = entry.text(ENTRY_CSN).and_then(csn_time);
        changed.is_none_or(|changed| {
            Some(changed + LONGEST_COMMIT_MILLIS) < self.progress.latest().context.latest_millis()
        })
    }

    /// Whether it has passed its health check, and has not been restarted since.
    pub fn is_still_up(&self) -> bool {
        self.is_up() && self.probe.open_link().is_some()
    }

    async fn search_on(&self, reader: &Reader, search: &Search<'_>, deadline: Instant) -> Result<Found, LdapError> {
        let _permits = match reader.permits.try_acquire() {
            Ok(permits) => Ok(permits),
            Err(_) => timeout_at(deadline, reader.permits.acquire()).await?,
        };
        let mut may_repeat = true;
        loop {
            let link = match reader.open_link() {
                Some(link) => link,
                None => Box::pin(self.reopen(reader, deadline)).await?,
            };
            let found = link.search(search, deadline).await;
            let is_lost = matches!(found, Err(LdapError::Lost(_)));
            if is_lost || (matches!(found, Err(LdapError::Timeout)) && link.is_silent()) {
                reader.link.compare_and_swap(&Some(link), None);
            }
            if !(is_lost && std::mem::take(&mut may_repeat)) {
                return found;
            }
        }
    }

    async fn reopen(&self, reader: &Reader, deadline: Instant) -> Result<Arc<Link>, LdapError> {
        let _alone = timeout_at(deadline, reader.opening.lock()).await?;
        if let Some(link) = reader.open_link() {
            return Ok(link);
        }
        let link = Arc::new(self.open(deadline).await?);
        reader.link.store(Some(link.clone()));
        Ok(link)
    }

    /// Opens a link for writing ahead of need, which shows whether transactions are safe here.
    pub async fn prepare_writing(&self, deadline: Instant) -> Result<(), LdapError> {
        let writer = self.take_writer(deadline).await?;
        self.idle_writers.lock().push(writer);
        Ok(())
    }

    async fn take_writer(&self, deadline: Instant) -> Result<WriteLink, LdapError> {
        let usable = |writer: &WriteLink| writer.link.is_open() && writer.link.age() < WRITE_LINK_LIFE;
        if let Some(writer) = std::iter::from_fn(|| self.idle_writers.lock().pop()).find(usable) {
            return Ok(writer);
        }
        let (link, settings) = (self.open(deadline).await?, self.settings.load_full());
        let finding =
            OwnConnection::find_if_needed(&link, &self.url, settings.link.starttls, settings.slapd_threads, deadline);
        let monitor = finding.await?;
        Ok(WriteLink { link, monitor })
    }

    /// The write runs in a task of its own, so that no caller can leave a transaction open. Where writes must
    /// replicate, it gives the CSNs that a server has reached once it holds this one.
    pub async fn write(
        self: &Arc<Self>,
        updates: Vec<Update>,
        transactions: Transactions,
        deadline: Instant,
    ) -> Result<Vec<String>, Failed> {
        let _active = timeout_at(deadline, self.active_writes.acquire()).await.map_err(LdapError::from)?;
        let slot = timeout_at(deadline, self.write_links.clone().acquire_owned()).await.map_err(LdapError::from)?;
        let (server, (report, outcome)) = (self.clone(), oneshot::channel());
        let task = async move {
            let mut written = server.run(&updates, transactions, deadline).await;
            let settings = server.settings.load_full();
            let repair = settings.model.repair;
            match &mut written {
                Ok(_) | Err(Failed { rolled_back: 0, .. }) => {}
                Err(Failed { error: LdapError::CommitUnknown, .. }) => server.repairs.add(repair(&updates)),
                // Before the caller hears, so that its next attempt does not lose to the repair.
                Err(Failed { rolled_back, error }) => {
                    let is_repaired = server.repair(repair(&updates[..*rolled_back])).await;
                    // A standby that is promoted meanwhile keeps what was rolled back.
                    if !is_repaired && settings.durability == Durability::Replicated {
                        *error = LdapError::CommitUnknown;
                    }
                }
            }
            _ = report.send(written);
            drop(slot);
        };
        tokio::spawn(task.in_current_span());
        timeout_at(deadline, outcome).await.ok().and_then(Result::ok).unwrap_or(Err(LdapError::CommitUnknown.into()))
    }

    async fn run(
        &self,
        updates: &[Update],
        transactions: Transactions,
        deadline: Instant,
    ) -> Result<Vec<String>, Failed> {
        let (writer, limit) = (self.take_writer(deadline).await?, CommitLimit { permits: &self.commits, deadline });
        let outcome = match (updates, transactions) {
            // In a transaction, slapd fails the deletion of an entry's last child.
            ([update @ Update::Delete { .. }], _) | ([update], Transactions::MultiEntry) => {
                writer.alone(update, limit).await
            }
            _ => writer.transact(updates, limit).await,
        };
        let outcome = match (outcome, updates.last()) {
            (Ok(()), Some(last)) if self.settings.load().durability == Durability::Replicated => {
                self.csns_after(&writer.link, last, deadline).await.ok_or(LdapError::CommitUnknown.into())
            }
            (outcome, _) => outcome.map(|()| Vec::new()),
        };
        if !matches!(outcome, Err(Failed { error: LdapError::Lost(_) | LdapError::CommitUnknown, .. })) {
            self.idle_writers.lock().push(writer);
        }
        outcome
    }

    /// Read on the link of the commit, so that no slapd that has started since can answer. The contextCSN alone would
    /// not do: it stays behind while an earlier write is still being answered.
    async fn csns_after(&self, link: &Link, last: &Update, deadline: Instant) -> Option<Vec<String>> {
        let read = async |dn: &str, attribute: &str| {
            let entry = link.search(&Search::entry(dn).only(&[attribute]), deadline).await.ok()?.entries.pop();
            Some(entry.unwrap_or_default().values(attribute).to_vec())
        };
        match read(last.dn(), ENTRY_CSN).await? {
            own if own.is_empty() => read(&self.suffix.load_full()?, CONTEXT_CSN).await.filter(|all| !all.is_empty()),
            own => Some(own),
        }
    }

    /// False if the rest of it has to wait.
    async fn repair(&self, mut repair: Repair) -> bool {
        let settings = self.settings.load_full();
        let transactions = if settings.etcd.is_some() { Transactions::MultiEntry } else { settings.transactions };
        while let Some(updates) = repair.0.front() {
            match self
                .run(updates, transactions, Instant::now() + REPAIR_TIME)
                .await
                .map(drop)
                .or_else(|failed| failed.error.ignore_conflict())
            {
                Ok(()) => {}
                Err(error) if Repair::may_retry_after(&error) => {
                    self.repairs.add(repair);
                    return false;
                }
                Err(error) => {
                    tracing::warn!(dn = updates[0].dn(), %error, "replicas may keep a rolled-back update of this entry");
                }
            }
            repair.0.pop_front();
        }
        true
    }

    /// Makes the repairs that had to wait, until one fails again. Like any write, they run in a task of their own.
    pub async fn retry_repairs(self: Arc<Self>) {
        let task = async move {
            while let Some(repair) = self.repairs.take() {
                let _slot = self.write_links.acquire().await;
                if !self.repair(repair).await {
                    break;
                }
            }
        };
        _ = tokio::spawn(task).await;
    }

    /// Waits for every transaction to reach its End.
    pub async fn finish_writes(&self, deadline: Instant) {
        _ = timeout_at(deadline, self.write_links.acquire_many(WRITE_LINKS as u32)).await;
    }

    /// Ends the sessions of the pool.
    pub async fn unbind(&self) {
        let writers = std::mem::take(&mut *self.idle_writers.lock());
        let readers: Vec<_> =
            self.readers.iter().chain([&self.probe]).filter_map(|reader| reader.link.swap(None)).collect();
        for link in writers.iter().map(|writer| &writer.link).chain(readers.iter().map(Arc::as_ref)) {
            link.unbind().await;
        }
    }

    /// Open links, and operations in flight.
    pub fn load(&self) -> (usize, usize) {
        let writing = WRITE_LINKS - self.write_links.available_permits();
        let searching: usize =
            self.readers.iter().map(|reader| SEARCHES_A_LINK - reader.permits.available_permits()).sum();
        let reading_links = self.readers.iter().chain([&self.probe]).filter_map(Reader::open_link).count();
        (reading_links + self.idle_writers.lock().len() + writing, searching + writing)
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(Relaxed)
    }
}
