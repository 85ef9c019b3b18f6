//! Under load, several pulls share one search: most of what a search costs either end is not its index lookup.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{Notify, Semaphore, oneshot};
use tokio::time::{Instant, sleep, timeout_at};

use crate::ldap::{Directory, Entry, Filter, LdapError, Search, Source, has_listener};

/// More than 8 lookups in one search add latency and no throughput.
const MAX_FOLLOWERS: usize = 7;
/// So that a distant or frozen server holds up no lookup that could go elsewhere.
const LONGEST_WAIT: Duration = Duration::from_millis(2);
/// A lookup with a longer filter would hold up those that it shares a search with.
const MAX_SHARED_BYTES: usize = 4096;

pub trait Lookup: Send + Sync + 'static {
    /// An entry is found if it matches any.
    fn terms(&self) -> &[Filter];

    /// Lookups share a search only if they give the very same list.
    fn attributes(&self) -> &[&'static str];

    /// For each entry of a shared search, whether this lookup gets it.
    fn takes(&self, entries: &[Entry]) -> Vec<bool>;
}

struct OpenBatches<L> {
    /// One for each thread. While one is free, a lookup waits for nothing.
    permits: Semaphore,
    /// The batches that take followers.
    open: Mutex<Vec<Weak<SearchBatch<L>>>>,
}

/// The lookups that join their leader's search. If the leader ends without an answer, each searches for itself.
struct SearchBatch<L> {
    /// The address of the list.
    attributes: usize,
    deadline: Instant,
    followers: Mutex<Vec<Follower<L>>>,
    full: Notify,
}

impl<L: Lookup> SearchBatch<L> {
    fn new(lookup: &L, deadline: Instant) -> Self {
        Self {
            attributes: lookup.attributes().as_ptr().addr(),
            deadline,
            followers: Mutex::default(),
            full: Notify::new(),
        }
    }

    /// The leader's deadline decides when the search leaves a silent replica, and when it is given up.
    fn suits(&self, lookup: &L, deadline: Instant) -> bool {
        let (earlier, later) = (self.deadline.min(deadline), self.deadline.max(deadline));
        self.attributes == lookup.attributes().as_ptr().addr() && later - earlier <= (earlier - Instant::now()) / 10
    }
}

struct Follower<L> {
    lookup: Arc<L>,
    answer: oneshot::Sender<Vec<Entry>>,
}

enum Membership<L> {
    Leader(Arc<SearchBatch<L>>),
    Follower(oneshot::Receiver<Vec<Entry>>),
}

impl<L> Default for OpenBatches<L> {
    fn default() -> Self {
        let threads = Handle::try_current().map_or(1, |runtime| runtime.metrics().num_workers());
        Self { permits: Semaphore::new(threads), open: Mutex::default() }
    }
}

impl<L: Lookup> OpenBatches<L> {
    fn join(&self, lookup: &Arc<L>, deadline: Instant) -> Membership<L> {
        let mut open = self.open.lock();
        open.retain(|batch| batch.strong_count() > 0);
        let fitting = |(at, batch): (usize, &Weak<SearchBatch<L>>)| {
            batch.upgrade().filter(|batch| batch.suits(lookup, deadline)).map(|batch| (at, batch))
        };
        let Some((at, batch)) = open.iter().enumerate().find_map(fitting) else {
            let batch = Arc::new(SearchBatch::new(&**lookup, deadline));
            open.push(Arc::downgrade(&batch));
            return Membership::Leader(batch);
        };
        let ((answer, answered), mut followers) = (oneshot::channel(), batch.followers.lock());
        followers.push(Follower { lookup: lookup.clone(), answer });
        if followers.len() == MAX_FOLLOWERS {
            open.swap_remove(at);
            batch.full.notify_one();
        }
        Membership::Follower(answered)
    }

    /// Nobody joins a search that has been sent, so no lookup gets data older than its own request.
    fn close(&self, batch: Arc<SearchBatch<L>>) -> Vec<Follower<L>> {
        self.open.lock().retain(|open| open.as_ptr() != Arc::as_ptr(&batch));
        std::mem::take(&mut batch.followers.lock())
    }
}

pub struct Batcher<L> {
    directory: Arc<Directory>,
    base: String,
    batches: OpenBatches<L>,
}

impl<L: Lookup> Batcher<L> {
    pub fn new(directory: Arc<Directory>, base: String) -> Self {
        Self { directory, base, batches: OpenBatches::default() }
    }

    async fn send(&self, filter: Filter, attributes: &[&str], deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        self.directory.search(Source::Any, &Search::below(&self.base, filter).only(attributes), deadline).await
    }

    /// Gives what a search of its own would, and perhaps a little more.
    pub async fn search(&self, lookup: L, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        let permit = self.batches.permits.try_acquire();
        let is_short = || lookup.terms().iter().map(|term| term.as_str().len()).sum::<usize>() <= MAX_SHARED_BYTES;
        // A trace must show its own search, and no other user's name.
        if permit.is_err() && is_short() && !has_listener() {
            return Box::pin(self.search_batched(Arc::new(lookup), deadline)).await;
        }
        self.search_alone(&lookup, deadline).await
    }

    async fn search_alone(&self, lookup: &L, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        self.send(Filter::any(lookup.terms()), lookup.attributes(), deadline).await
    }

    async fn search_batched(&self, lookup: Arc<L>, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        let batch = match self.batches.join(&lookup, deadline) {
            Membership::Leader(batch) => batch,
            Membership::Follower(answered) => {
                return match timeout_at(deadline, answered).await? {
                    Ok(entries) => Ok(entries),
                    Err(_) => Box::pin(self.search_alone(&lookup, deadline)).await,
                };
            }
        };
        let _permit = tokio::select! {
            biased;
            permit = self.batches.permits.acquire() => permit.ok(),
            () = batch.full.notified() => None,
            () = sleep(LONGEST_WAIT) => None,
        };
        let followers = self.batches.close(batch);
        let all: Vec<&L> = followers.iter().map(|follower| &*follower.lookup).chain([&*lookup]).collect();
        let found = self.send(any_of(&all), lookup.attributes(), deadline).await;
        match found {
            found if followers.is_empty() => found,
            Ok(entries) => {
                let mut shares = divide(entries, &all);
                let own = shares.pop().unwrap_or_default();
                followers.into_iter().zip(shares).for_each(|(follower, share)| _ = follower.answer.send(share));
                Ok(own)
            }
            // Such as a size limit, which none of them may reach alone.
            Err(LdapError::Refused { .. }) => {
                drop(followers);
                Box::pin(self.search_alone(&lookup, deadline)).await
            }
            Err(error) => Err(error),
        }
    }
}

fn any_of(lookups: &[&impl Lookup]) -> Filter {
    let mut terms: Vec<&Filter> = lookups.iter().flat_map(|lookup| lookup.terms()).collect();
    // slapd tests each candidate against the terms in turn, so the plain ones go before those that start with `(&`.
    terms.sort_unstable_by_key(|term| std::cmp::Reverse(term.as_str()));
    terms.dedup();
    Filter::any(terms)
}

/// The entries of each lookup, in the order in which they came.
fn divide(entries: Vec<Entry>, lookups: &[&impl Lookup]) -> Vec<Vec<Entry>> {
    let taken: Vec<Vec<bool>> = lookups.iter().map(|lookup| lookup.takes(&entries)).collect();
    let mut shares = vec![Vec::new(); lookups.len()];
    for (place, entry) in entries.into_iter().enumerate() {
        let mut takers = (0..lookups.len()).filter(|&at| taken[at][place]);
        let Some(first) = takers.next() else { continue };
        takers.for_each(|at| shares[at].push(entry.clone()));
        shares[first].push(entry);
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::repository::mapping::builtin::HintedLookup;
    use crate::repository::schema::attribute::{DATA_IDENTITY, DATA_OWNER, SERVICE_INDICATION};

    fn lookup(key: &str) -> HintedLookup {
        let (keys, services) = (vec![key.to_owned()], vec!["wanted".to_owned()]);
        HintedLookup { terms: vec![Filter::equal("key", key)], index: &["key"], keys, services, attributes: &[] }
    }

    #[test]
    fn a_lookup_takes_only_the_data_that_its_own_search_would_find() {
        for attribute in [DATA_OWNER, DATA_IDENTITY] {
            let takes = |service: &str, identity: &str| {
                lookup("a")
                    .takes_data(&Entry::default().with(SERVICE_INDICATION, [service]).with(attribute, [identity]))
            };
            assert!(takes("wanted", "a") && !takes("other", "a") && !takes("wanted", "b"));
        }
    }

    #[test]
    fn a_lookup_joins_only_a_leader_with_about_its_own_deadline() {
        let (lookups, lookup, now) = (OpenBatches::default(), Arc::new(lookup("a")), Instant::now());
        let memberships =
            [1000, 400, 2000, 1010].map(|seconds| lookups.join(&lookup, now + Duration::from_secs(seconds)));
        assert!(matches!(
            memberships,
            [Membership::Leader(_), Membership::Leader(_), Membership::Leader(_), Membership::Follower(_)]
        ));
    }

    #[test]
    fn each_lookup_gets_its_root_and_what_is_below() {
        let entries = vec![
            Entry::new("device=1,id=a,o=x", "device"),
            Entry::new("id=a,o=x", "root").with("key", ["a1", "a2"]),
            Entry::new("id=b,o=x", "root").with("key", ["b"]),
            Entry::new("device=1,id=stray,o=x", "device"),
        ];
        let shares = divide(entries, &[&lookup("a1"), &lookup("b"), &lookup("nobody"), &lookup("a2")]);
        let names: Vec<Vec<&str>> = shares.iter().map(|share| share.iter().map(|entry| &*entry.dn).collect()).collect();
        let of_a = vec!["device=1,id=a,o=x", "id=a,o=x"];
        assert_eq!(names, [of_a.clone(), vec!["id=b,o=x"], vec![], of_a]);
    }

    #[test]
    fn a_term_is_sent_once() {
        assert_eq!(any_of(&[&lookup("a"), &lookup("b"), &lookup("a")]).as_str(), "(|(key=b)(key=a))");
    }
}
