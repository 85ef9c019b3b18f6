//! After a restore, a server may hold newer data than the directory, while the stored digests say that it is up to date.

use futures_util::TryStreamExt;

use super::notifier::background_deadline;
use crate::repository::{Store, StoreError, Subscription, retry};
use crate::sh::Reference;
use crate::support::{clock, digest};

const WRITES_AT_ONCE: usize = 4;

/// Makes a PNR pending for every subscription, or for those of one server, and gives their number. Any front end's
/// sweep then sends them.
pub async fn resend(store: &Store, host: Option<&str>) -> Result<u64, StoreError> {
    let subscriptions = store.all_subscriptions(host).await?;
    let writes = subscriptions.map_ok(|subscription| set_pending(store, subscription));
    writes
        .try_buffer_unordered(WRITES_AT_ONCE)
        .try_fold(0, async |count, is_pending| Ok(count + u64::from(is_pending)))
        .await
}

async fn set_pending(store: &Store, listed: Subscription) -> Result<bool, StoreError> {
    // Reachability is an event, and a PNR would say that it has just happened.
    if listed.key.reference == Reference::UE_REACHABILITY_FOR_IP.number() {
        return Ok(false);
    }
    let deadline = background_deadline();
    let attempt = || async {
        let now = clock::now_millis();
        let current = store.subscriptions_by_id(vec![listed.id().to_owned()], deadline).await?.pop();
        let Some(mut subscription) = current.filter(|current| !current.has_expired(now)) else { return Ok(false) };
        // No data has this digest, so a PNR that is already in flight cannot clear it.
        subscription.set_pending(digest::nonce(), now, now);
        store.save(&subscription, deadline).await
    };
    retry(deadline, attempt).await
}
