//! One session of content sync: on `ou=subscribers`, or on a branch of a mapped tree.

use std::collections::HashSet;
use std::convert::Infallible;
use std::time::Duration;

use futures_util::TryStreamExt;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::audit::Audit;
use super::backlog::SyncEvent;
use super::dependents::Unresolved;
use super::follow::Interruption;
use super::{Agent, deadline};
use crate::ldap::{
    CONTEXT_CSN, Dn, ENTRY_CSN, ENTRY_UUID, Entry, Filter, LONGEST_COMMIT_MILLIS, LdapError, MODIFIERS_NAME, Pages,
    Search, Source, SyncChange, SyncSession, csn_at, csn_time, newest_csn,
};
use crate::soap::Change;

/// Each renewal of the lease brings a new cookie, so a session without one for this long is cut.
const SILENCE: Duration = Duration::from_secs(8);
/// A refresh may search a large directory for a long while before it has anything to say.
const SILENCE_IN_REFRESH: Duration = Duration::from_secs(300);
/// No write of ours can wait for a transaction in another database.
const OTHER_TRANSACTION: Duration = Duration::from_millis(500);

pub(super) struct Branch {
    dn: String,
    /// Whether it is `ou=subscribers`.
    is_own: bool,
    is_in_own_database: bool,
    /// The cookie to catch up from. Without one, an audit covers what changed before.
    stored: Option<String>,
    /// The cookie of the last event that was taken, or the one to begin with.
    latest: Mutex<String>,
    unresolved: mpsc::Sender<Unresolved>,
}

fn as_ud_change(change: SyncChange) -> Change {
    match change {
        SyncChange::Add => Change::Add,
        SyncChange::Modify => Change::Modify,
        SyncChange::Delete => Change::Delete,
    }
}

impl Agent {
    /// `ou=subscribers`, and then those of the mapping. `stored` has cookies in that order.
    pub(super) async fn branches(
        &self,
        stored: Vec<String>,
        unresolved: mpsc::Sender<Unresolved>,
    ) -> Result<Vec<Branch>, LdapError> {
        let (mut branches, mut stored, mut own_top) = (Vec::new(), stored.into_iter(), None);
        for dn in [self.store.tree.subscribers.clone()].into_iter().chain(self.store.mapping.followed_branches()) {
            let (top, stored) = (self.top_of_database(&dn).await?, stored.next());
            branches.push(Branch {
                is_own: branches.is_empty(),
                latest: Mutex::new(stored.clone().unwrap_or_else(|| present_cookie(&top))),
                is_in_own_database: *own_top.get_or_insert_with(|| top.dn.clone()) == top.dn,
                unresolved: unresolved.clone(),
                dn,
                stored,
            });
        }
        Ok(branches)
    }

    /// Once it has caught up, `refreshed` gets the audit that covers what the cookie has not brought back.
    pub(super) async fn follow_branch(
        &self,
        branch: &Branch,
        refreshed: mpsc::Sender<Audit>,
    ) -> Result<Infallible, Interruption> {
        let (link, cookie) = (self.store.directory.open_link(deadline()).await?, branch.cookie());
        let mut session = SyncSession::start(link, &branch.dn, &cookie, &self.event_attributes(), deadline()).await?;
        let csns = self.refresh(branch, &mut session).await?;
        self.add_missed_transaction(branch, csns).await?;
        let among = session.take_refreshed();
        // The cookie would not have gone back with it.
        let may_be_restored = session.has_restarted && !branch.is_in_own_database;
        _ = refreshed.send(if may_be_restored { Audit::Everyone } else { Audit::Deletions { among } }).await;
        loop {
            // Another database may be silent for any time.
            let silence = if branch.is_own { SILENCE } else { Duration::MAX };
            let message = timeout(silence, session.next()).await.map_err(LdapError::from)??;
            message.change.into_iter().for_each(|(change, entry)| self.add_event(branch, as_ud_change(change), entry));
            branch.advance(message.cookie);
        }
    }

    /// When catching up, gives the CSN of each change that it brought.
    async fn refresh(&self, branch: &Branch, session: &mut SyncSession) -> Result<HashSet<String>, Interruption> {
        let mut csns = HashSet::new();
        loop {
            let message = timeout(SILENCE_IN_REFRESH, session.next()).await.map_err(LdapError::from)??;
            if let Some((change, entry)) = message.change {
                csns.extend(entry.parsed::<String>(ENTRY_CSN).filter(|_| branch.stored.is_some()));
                // A refresh calls every change an addition, which a subscription may not have asked for.
                self.add_event(branch, Change::None, entry.clone());
                self.add_event(branch, as_ud_change(change), entry);
            }
            if branch.stored.is_some() && self.backlog.needs_audit() {
                return Err(Interruption::RefreshOverflowed);
            }
            branch.advance(message.cookie);
            if message.refresh_done {
                return Ok(csns);
            }
        }
    }

    /// A session that starts during a transaction never gets the updates that have run: syncprov has sent them already,
    /// and the refresh does not see them yet. `refreshed` has the CSNs that it did see.
    async fn add_missed_transaction(&self, branch: &Branch, refreshed: HashSet<String>) -> Result<(), LdapError> {
        let Some(stored) = branch.stored.as_deref().and_then(newest_csn) else { return Ok(()) };
        match branch.is_in_own_database {
            true => self.store.wait_for_running_write(deadline()).await?,
            false => sleep(OTHER_TRANSACTION).await,
        }
        let reached = newest_csn(&branch.cookie()).and_then(csn_time).unwrap_or_default();
        let (recent, wanted) =
            (csn_at(reached - LONGEST_COMMIT_MILLIS).max(stored.to_owned()), self.event_attributes());
        let attributes: Vec<&str> = wanted.iter().map(String::as_str).chain([ENTRY_CSN, ENTRY_UUID]).collect();
        let search = Search::below(&branch.dn, Filter::at_least(ENTRY_CSN, recent)).only(&attributes);
        let mut entries = std::pin::pin!(Pages::open(&self.store.directory, search).await?.entries());
        while let Some(entry) = entries.try_next().await? {
            if entry.text(ENTRY_CSN).is_some_and(|csn| csn != stored && !refreshed.contains(csn)) {
                self.add_event(branch, Change::None, entry);
            }
        }
        Ok(())
    }

    fn event_attributes(&self) -> Vec<String> {
        [self.store.mapping.reachability_attributes(), self.store.mapping.linking_attributes()].concat()
    }

    fn add_event(&self, branch: &Branch, change: Change, entry: Entry) {
        let modifier = entry.parsed::<Dn>(MODIFIERS_NAME);
        let is_by_front_end = modifier.is_some_and(|modifier| modifier.below(&self.front_end_account).is_some());
        // A mapped branch may enclose ours.
        let Some(dn) = entry.dn.parse::<Dn>().ok().filter(|dn| branch.is_own || !self.store.tree.is_own(dn)) else {
            return;
        };
        let csn = entry.text(ENTRY_CSN).unwrap_or_default();
        let mut event = SyncEvent { is_by_front_end, ..SyncEvent::new(dn.clone(), change, csn) };
        if change == Change::Modify {
            let values = |name: String| (name.clone(), entry.values(&name).to_vec());
            event.reachability.push(self.store.mapping.reachability_attributes().into_iter().map(values).collect());
        }
        if let Some((subscriber, _)) = self.store.tree.locate(&dn) {
            return self.backlog.add(subscriber, event, is_by_front_end);
        }
        // A deletion does not say who made it, and a front end may be about to store its pending notifications.
        // A transaction in another database gets that time for its commit.
        let is_deferred = is_by_front_end || change == Change::Delete || !branch.is_in_own_database;
        if branch.unresolved.try_send(Unresolved { entry, event, is_deferred, hold: self.backlog.hold() }).is_err() {
            self.backlog.ask_for_audit();
        }
    }

    /// With its contextCSN. Empty if the database has none yet.
    async fn top_of_database(&self, branch: &str) -> Result<Entry, LdapError> {
        let branch: Dn = branch.parse().unwrap_or_default();
        for dn in [branch.clone()].into_iter().chain(branch.ancestors()).map(|dn| dn.to_string()) {
            let search = Search::entry(&dn).only(&[CONTEXT_CSN]);
            let entry = self.store.directory.search(Source::Writer, &search, deadline()).await?.pop();
            if let Some(top) = entry.filter(|entry| entry.text(CONTEXT_CSN).is_some()) {
                return Ok(top);
            }
        }
        Ok(Entry::default())
    }
}

/// A cookie that says that we know all there is, which spares the server a refresh of every entry.
fn present_cookie(top: &Entry) -> String {
    match top.values(CONTEXT_CSN) {
        [] => "rid=000".to_owned(),
        csns => format!("rid=000,csn={}", csns.join(";")),
    }
}

impl Branch {
    pub fn cookie(&self) -> String {
        self.latest.lock().clone()
    }

    fn advance(&self, cookie: Option<String>) {
        cookie.into_iter().for_each(|cookie| *self.latest.lock() = cookie);
    }
}
