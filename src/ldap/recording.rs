//! Tells a listener of the searches and writes that one piece of work makes in its own task.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Found, LdapError, Search, Update};

pub enum Operation<'a> {
    Search(&'a Search<'a>, Result<&'a Found, &'a LdapError>),
    Write { updates: &'a [Update], is_transaction: bool, outcome: Result<(), &'a LdapError> },
}

/// It is given each operation that has ended, and the time that it took.
pub type Listener = Arc<dyn Fn(Operation<'_>, Duration) + Send + Sync>;

tokio::task_local! {
    static LISTENER: Listener;
}

pub async fn with_listener<T>(listener: Listener, work: impl Future<Output = T>) -> T {
    LISTENER.scope(listener, work).await
}

/// Also gives a line for each search that `work` made.
pub async fn with_searches<T>(work: impl Future<Output = T>) -> (T, Vec<String>) {
    let lines = Arc::new(Mutex::new(Vec::new()));
    let written = lines.clone();
    let listener: Listener = Arc::new(move |operation, _| {
        if let Operation::Search(search, found) = operation {
            let outcome = found.map_or_else(ToString::to_string, |found| format!("{} found", found.entries.len()));
            written.lock().push(format!("{search}: {outcome}"));
        }
    });
    let outcome = with_listener(listener, work).await;
    (outcome, std::mem::take(&mut lines.lock()))
}

pub fn has_listener() -> bool {
    LISTENER.try_with(|_| ()).is_ok()
}

pub(super) fn record(operation: Operation<'_>, took: Duration) {
    _ = LISTENER.try_with(|listener| listener(operation, took));
}
