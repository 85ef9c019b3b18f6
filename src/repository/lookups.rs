//! Under load, several pulls share one search: most of what a search costs either end is not its index lookup.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::{Notify, Semaphore, oneshot};
use tokio::time::{Instant, sleep, timeout_at};

use super::Store;
use super::schema::attribute::{DATA_IDENTITY, DATA_OWNER, SERVICE_INDICATION};
use crate::ldap::{Entry, Filter, LdapError, Source};
use crate::support::locks::Unpoisoned;

/// Larger parties gain no rate, and each member waits for the whole result.
const MOST_GUESTS: usize = 7;
/// So that a distant or frozen server holds up no lookup that could go elsewhere.
const LONGEST_WAIT: Duration = Duration::from_millis(2);
/// A lookup with a longer filter would hold up those that it shares a search with.
const MOST_SHARED_BYTES: usize = 4096;

/// Asks for the roots that have one of `keys`, and for entries below them.
pub(super) struct Lookup {
    /// An entry is found if it matches any.
    pub terms: Vec<Filter>,
    /// The attribute that holds the keys.
    pub index: &'static str,
    pub keys: Vec<String>,
    /// The repository data that `terms` ask for.
    pub services: Vec<String>,
    /// They include `index`, and with `services` the hints of repository data.
    pub attributes: &'static [&'static str],
}

impl Lookup {
    fn has_key_in(&self, entry: &Entry, attribute: &str) -> bool {
        entry.values(attribute).iter().any(|value| self.keys.iter().any(|key| key == value.trim_matches(' ')))
    }

    /// Data that another lookup asked for could change or fail this one's answer.
    fn takes(&self, entry: &Entry) -> bool {
        entry.text(SERVICE_INDICATION).is_none_or(|service| {
            // The owner is a subtype of the hint, so the same filter finds both.
            self.services.iter().any(|own| own == service)
                && (self.has_key_in(entry, DATA_OWNER) || self.has_key_in(entry, DATA_IDENTITY))
        })
    }
}

pub(super) struct Lookups {
    /// One for each thread. While one is free, a lookup waits for nothing.
    turns: Semaphore,
    /// The parties that take guests.
    open: Mutex<Vec<Weak<Party>>>,
}

/// The lookups that join their host's search. If the host ends without an answer, each searches for itself.
struct Party {
    attributes: &'static [&'static str],
    deadline: Instant,
    guests: Mutex<Vec<Guest>>,
    full: Notify,
}

impl Party {
    fn new(lookup: &Lookup, deadline: Instant) -> Self {
        Self { attributes: lookup.attributes, deadline, guests: Mutex::default(), full: Notify::new() }
    }

    /// The host's deadline decides when the search leaves a silent replica, and when it is given up.
    fn suits(&self, lookup: &Lookup, deadline: Instant) -> bool {
        let (earlier, later) = (self.deadline.min(deadline), self.deadline.max(deadline));
        std::ptr::eq(self.attributes, lookup.attributes) && later - earlier <= (earlier - Instant::now()) / 10
    }
}

struct Guest {
    lookup: Arc<Lookup>,
    answer: oneshot::Sender<Vec<Entry>>,
}

enum Place {
    Host(Arc<Party>),
    Guest(oneshot::Receiver<Vec<Entry>>),
}

impl Default for Lookups {
    fn default() -> Self {
        let threads = Handle::try_current().map_or(1, |runtime| runtime.metrics().num_workers());
        Self { turns: Semaphore::new(threads), open: Mutex::default() }
    }
}

impl Lookups {
    fn join(&self, lookup: &Arc<Lookup>, deadline: Instant) -> Place {
        let mut open = self.open.locked();
        open.retain(|party| party.strong_count() > 0);
        let fitting = |(at, party): (usize, &Weak<Party>)| {
            party.upgrade().filter(|party| party.suits(lookup, deadline)).map(|party| (at, party))
        };
        let Some((at, party)) = open.iter().enumerate().find_map(fitting) else {
            let party = Arc::new(Party::new(lookup, deadline));
            open.push(Arc::downgrade(&party));
            return Place::Host(party);
        };
        let ((answer, answered), mut guests) = (oneshot::channel(), party.guests.locked());
        guests.push(Guest { lookup: lookup.clone(), answer });
        if guests.len() == MOST_GUESTS {
            open.swap_remove(at);
            party.full.notify_one();
        }
        Place::Guest(answered)
    }

    /// Nobody joins a search that has been sent, so no lookup gets data older than its own request.
    fn close(&self, party: Arc<Party>) -> Vec<Guest> {
        self.open.locked().retain(|open| open.as_ptr() != Arc::as_ptr(&party));
        std::mem::take(&mut party.guests.locked())
    }
}

impl Store {
    /// Gives what a search of its own would, and perhaps more devices and profiles of the same subscribers.
    pub(super) async fn look_up(&self, lookup: Lookup, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        let turn = self.lookups.turns.try_acquire();
        if turn.is_err() && lookup.terms.iter().map(|term| term.as_str().len()).sum::<usize>() <= MOST_SHARED_BYTES {
            return Box::pin(self.look_up_in_company(Arc::new(lookup), deadline)).await;
        }
        self.look_up_alone(&lookup, deadline).await
    }

    async fn look_up_alone(&self, lookup: &Lookup, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        self.search(Source::Any, Filter::any(&lookup.terms), lookup.attributes, deadline).await
    }

    async fn look_up_in_company(&self, lookup: Arc<Lookup>, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        let party = match self.lookups.join(&lookup, deadline) {
            Place::Host(party) => party,
            Place::Guest(answered) => {
                return match timeout_at(deadline, answered).await? {
                    Ok(entries) => Ok(entries),
                    Err(_) => Box::pin(self.look_up_alone(&lookup, deadline)).await,
                };
            }
        };
        let _turn = tokio::select! {
            biased;
            turn = self.lookups.turns.acquire() => turn.ok(),
            () = party.full.notified() => None,
            () = sleep(LONGEST_WAIT) => None,
        };
        let guests = self.lookups.close(party);
        let all: Vec<&Lookup> = guests.iter().map(|guest| &*guest.lookup).chain([&*lookup]).collect();
        let found = self.search(Source::Any, any_of(&all), lookup.attributes, deadline).await;
        match found {
            found if guests.is_empty() => found,
            Ok(entries) => {
                let mut shares = divide(entries, &all);
                let own = shares.pop().unwrap_or_default();
                guests.into_iter().zip(shares).for_each(|(guest, share)| _ = guest.answer.send(share));
                Ok(own)
            }
            // Such as a size limit, which none of them may reach alone.
            Err(LdapError::Refused { .. }) => {
                drop(guests);
                Box::pin(self.look_up_alone(&lookup, deadline)).await
            }
            Err(error) => Err(error),
        }
    }
}

fn any_of(lookups: &[&Lookup]) -> Filter {
    let mut terms: Vec<&Filter> = lookups.iter().flat_map(|lookup| &lookup.terms).collect();
    // slapd tests each candidate against the terms in turn, so the plain ones go before those that start with `(&`.
    terms.sort_unstable_by_key(|term| std::cmp::Reverse(term.as_str()));
    terms.dedup();
    Filter::any(terms)
}

/// For each lookup, its roots and what is below them, in the order in which they came.
fn divide(entries: Vec<Entry>, lookups: &[&Lookup]) -> Vec<Vec<Entry>> {
    let roots_of = |lookup: &&Lookup| {
        let roots = entries.iter().filter(|entry| lookup.has_key_in(entry, lookup.index));
        roots.map(|root| root.dn.clone()).collect()
    };
    let roots: Vec<Vec<String>> = lookups.iter().map(roots_of).collect();
    let mut shares = vec![Vec::new(); lookups.len()];
    for entry in entries {
        let is_wanted =
            |at: &usize| roots[*at].iter().any(|root| is_within(&entry.dn, root)) && lookups[*at].takes(&entry);
        let mut takers = (0..lookups.len()).filter(is_wanted);
        let Some(first) = takers.next() else { continue };
        takers.for_each(|at| shares[at].push(entry.clone()));
        shares[first].push(entry);
    }
    shares
}

/// Compares names as the server sent them, which spares parsing each.
pub(super) fn is_within(dn: &str, root: &str) -> bool {
    dn.strip_suffix(root).is_some_and(|below| {
        let escapes = |rdns: &str| rdns.bytes().rev().take_while(|byte| *byte == b'\\').count();
        below.is_empty() || below.strip_suffix(',').is_some_and(|rdns| escapes(rdns) % 2 == 0)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lookup(key: &str) -> Lookup {
        let (keys, services) = (vec![key.to_owned()], vec!["wanted".to_owned()]);
        Lookup { terms: vec![Filter::equal("key", key)], index: "key", keys, services, attributes: &[] }
    }

    #[test]
    fn a_lookup_takes_only_the_data_that_its_own_search_would_find() {
        for attribute in [DATA_OWNER, DATA_IDENTITY] {
            let takes = |service: &str, identity: &str| {
                lookup("a").takes(&Entry::default().with(SERVICE_INDICATION, [service]).with(attribute, [identity]))
            };
            assert!(takes("wanted", "a") && !takes("other", "a") && !takes("wanted", "b"));
        }
    }

    #[test]
    fn a_lookup_joins_only_a_host_with_about_its_own_deadline() {
        let (lookups, lookup, now) = (Lookups::default(), Arc::new(lookup("a")), Instant::now());
        let places = [1000, 400, 2000, 1010].map(|seconds| lookups.join(&lookup, now + Duration::from_secs(seconds)));
        assert!(matches!(places, [Place::Host(_), Place::Host(_), Place::Host(_), Place::Guest(_)]));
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
    fn a_name_that_only_ends_like_a_root_is_not_below_it() {
        assert!(is_within(r"data=\\,id=a,o=x", "id=a,o=x"));
        assert!(!is_within(r"id=b\,id=a,o=x", "id=a,o=x"));
        assert!(!is_within("id=bid=a,o=x", "id=a,o=x"));
    }

    #[test]
    fn a_term_is_sent_once() {
        assert_eq!(any_of(&[&lookup("a"), &lookup("b"), &lookup("a")]).as_str(), "(|(key=b)(key=a))");
    }
}
