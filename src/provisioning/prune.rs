//! Removing what is kept for subscribers that have left a mapped tree.

use futures_util::{Stream, TryStreamExt};
use tracing::info;

use super::provision::{Provisioner, deadline};
use crate::repository::StoreError;
use crate::support::log_limit::AUDIT;

impl Provisioner {
    /// Gives the `entryUUID` of each such subscriber, once its data is removed.
    pub async fn prune(&self, dry_run: bool) -> Result<impl Stream<Item = Result<String, StoreError>>, StoreError> {
        Ok(self.store.companions(deadline()).await?.try_filter_map(move |key| async move {
            if !self.store.is_orphan(&key, deadline()).await? {
                return Ok(None);
            }
            if !dry_run {
                let removed = self.store.remove_orphan(&key, deadline()).await;
                let outcome = if removed.is_ok() { "deleted" } else { "unknown" };
                info!(target: AUDIT, who = self.who, action = "prune", subscriber = key, outcome, "audit");
                removed?;
            }
            Ok(Some(key))
        }))
    }
}
