//! Lists the searches that one piece of work makes.

use std::cell::RefCell;

use super::{Found, LdapError, Search};

tokio::task_local! {
    static SEARCHES: RefCell<Vec<String>>;
}

/// Also gives a line for each search that `work` made in its own task.
pub async fn with_searches<T>(work: impl Future<Output = T>) -> (T, Vec<String>) {
    SEARCHES.scope(RefCell::default(), async { (work.await, SEARCHES.with(RefCell::take)) }).await
}

pub(super) fn record(search: &Search<'_>, found: Result<&Found, &LdapError>) {
    _ = SEARCHES.try_with(|searches| {
        let outcome = found.map_or_else(ToString::to_string, |found| format!("{} found", found.entries.len()));
        let (scope, alias) = (
            format!("{:?}", search.scope).to_lowercase(),
            if search.follows_alias { ", following an alias" } else { "" },
        );
        searches.borrow_mut().push(format!("{} ({scope}{alias}) {}: {outcome}", search.base, search.filter));
    });
}
