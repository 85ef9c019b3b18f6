//! Subscribers a page at a time, for a caller that comes back for the next.
//!
//! A place in the list is the key of the subscriber before it. The LDAP cursors of recent pages stay open, so the
//! next page costs the same wherever it is. Without one, the keys up to the place are read again.

use std::collections::{HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::prefix::Prefix;
use super::provision::{Provisioner, deadline};
use super::summary::Summary;
use crate::repository::{ErrorKind, NameStarts, Store, StoreError};

const MAX_OPEN_CURSORS: usize = 16;
const CURSOR_TIME: Duration = Duration::from_secs(300);
/// Without an index, few of the keys may match. After this time a search returns what it has, and the place to go on.
const SEARCH_TIME: Duration = Duration::from_secs(2);
const READS_AT_ONCE: usize = 16;

#[derive(Debug, thiserror::Error)]
pub enum PageError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the subscriber at this place has been deleted; begin again at the first page")]
    PlaceLost,
}

#[derive(Default)]
pub struct Page {
    pub items: Vec<Summary>,
    /// The place of the next page. Empty is the start of the list.
    pub next: Option<String>,
    pub unreadable: Vec<String>,
}

#[derive(Default)]
pub struct Cursors(Mutex<VecDeque<Cursor>>);

impl Cursors {
    /// The subscribers that have a name that begins with `text`. A whole identity or number gives only its owners.
    pub async fn page(
        &self,
        provisioner: &Provisioner,
        text: &str,
        after: Option<String>,
        limit: usize,
    ) -> Result<Page, PageError> {
        let mut page = Page::default();
        let exact = provisioner.search(text).await?;
        if after.is_none() {
            page.items.extend(exact.iter().map(|stored| Summary::of(&stored.subscriber)));
            if page.items.iter().any(|item| item.id != text) {
                return Ok(page);
            }
        }
        let prefix = Prefix::new(text);
        let mut cursor = self.take(&provisioner.store, text, after.unwrap_or_default());
        cursor.look_ahead(&mut page.unreadable).await?;
        let end = Instant::now() + SEARCH_TIME;
        while page.items.len() < limit && cursor.ahead.is_some() && (text.is_empty() || Instant::now() < end) {
            let keys = cursor.next_keys(READS_AT_ONCE.min(limit - page.items.len()), &mut page.unreadable).await?;
            for read in join_all(keys.iter().map(|key| provisioner.read(key))).await {
                match read {
                    Ok(Some(stored)) if exact.iter().all(|listed| listed.key != stored.key) => {
                        page.items.extend(Some(Summary::of(&stored.subscriber)).filter(|item| prefix.begins(item)));
                    }
                    Ok(_) => {}
                    Err(error) if error.kind == ErrorKind::BadData => page.unreadable.push(error.to_string()),
                    Err(error) => return Err(error.into()),
                }
            }
        }
        if cursor.ahead.is_some() {
            page.next = Some(cursor.place.clone());
            self.keep(cursor);
        }
        Ok(page)
    }

    fn take(&self, store: &Store, text: &str, place: String) -> Cursor {
        let mut open = self.0.lock();
        open.retain(|cursor| cursor.used_at.elapsed() < CURSOR_TIME / 2);
        let kept = open.iter().position(|cursor| cursor.text == text && cursor.place == place);
        kept.and_then(|at| open.remove(at)).unwrap_or_else(|| Cursor::open(store.clone(), text, place))
    }

    fn keep(&self, mut cursor: Cursor) {
        cursor.used_at = Instant::now();
        let mut open = self.0.lock();
        open.push_front(cursor);
        open.truncate(MAX_OPEN_CURSORS);
    }
}

/// `None` follows the last key.
type NextKey = Result<Option<String>, PageError>;

struct Cursor {
    text: String,
    place: String,
    /// The key that follows `place`, read ahead so that the last page is known as the last.
    ahead: Option<String>,
    keys: mpsc::Receiver<NextKey>,
    used_at: Instant,
}

impl Cursor {
    fn open(store: Store, text: &str, place: String) -> Self {
        let (sender, keys) = mpsc::channel(1);
        let (starts, after) = (Prefix::new(text).starts(), place.clone());
        tokio::spawn(async move {
            let last = tokio::select! {
                last = send_keys(&store, starts, &after, &sender) => last,
                () = sender.closed() => return,
            };
            _ = sender.send_timeout(last, CURSOR_TIME).await;
        });
        Self { text: text.to_owned(), place, ahead: None, keys, used_at: Instant::now() }
    }

    async fn look_ahead(&mut self, unreadable: &mut Vec<String>) -> Result<(), PageError> {
        while self.ahead.is_none() {
            match self.keys.recv().await.unwrap_or(Err(PageError::PlaceLost)) {
                Ok(None) => break,
                Ok(key) => self.ahead = key,
                Err(PageError::Store(error)) if error.kind == ErrorKind::BadData => unreadable.push(error.to_string()),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    async fn next_keys(&mut self, count: usize, unreadable: &mut Vec<String>) -> Result<Vec<String>, PageError> {
        let mut keys = Vec::new();
        while let Some(key) = self.ahead.take_if(|_| keys.len() < count) {
            self.place.clone_from(&key);
            keys.push(key);
            self.look_ahead(unreadable).await?;
        }
        Ok(keys)
    }
}

/// Sends the keys that follow `after`, each once, and returns what ends them.
async fn send_keys(store: &Store, starts: Option<NameStarts>, after: &str, sender: &mpsc::Sender<NextKey>) -> NextKey {
    let mut keys = match &starts {
        Some(starts) => store.keys_beginning(starts, deadline()).await?.boxed(),
        None => store.keys().await?.boxed(),
    };
    // Hashes, since a search may find every subscriber.
    let (mut seen, hasher) = (HashSet::new(), RandomState::new());
    let mut is_past = after.is_empty();
    while let Some(key) = keys.next().await {
        let key = match key {
            Ok(key) if starts.is_some() && !seen.insert(hasher.hash_one(&key)) => continue,
            Err(error) if error.kind != ErrorKind::BadData => return Err(error.into()),
            key => key,
        };
        if !is_past {
            is_past = key.is_ok_and(|key| key == after);
        } else if sender.send_timeout(key.map(Some).map_err(PageError::from), CURSOR_TIME).await.is_err() {
            return Err(PageError::PlaceLost);
        }
    }
    if is_past { Ok(None) } else { Err(PageError::PlaceLost) }
}
