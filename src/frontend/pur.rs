//! PUR: one transaction changes the data, and stores a pending PNR for each subscription that the change concerns.

use tokio::time::{Instant, timeout_at};

use super::call::Call;
use super::write_token::{is_duplicate, token_of};
use crate::notifications::NotificationPlan;
use crate::repository::{
    Applied, Commit, ErrorKind, Retry, Services, StoreError, Stored, SubscriptionWrite, WriteToken, Written,
};
use crate::sh::{self, Refusal, Reply, Updated};

pub async fn serve(call: Call<'_>) -> Result<Reply, Refusal> {
    let Call { request, deadline, store, notifier, .. } = call;
    let in_order = timeout_at(deadline, call.identity_locks.lock(request.user.as_str())).await;
    let _in_order = in_order.map_err(|_| request.update_in_progress())?;
    let parts = request.parts();
    let found = store.identify_for_update(&request.lookup(), &parts, deadline).await;
    let Some((key, early_read)) = found.map_err(|error| call.failed(error))? else {
        return apply(call, None).map(|updated| updated.reply);
    };
    let was_free = !notifier.subscriber_locks.is_taken(&key);
    let _lock = notifier.lock(&key, deadline).await.map_err(|_| request.update_in_progress())?;
    let mut early_read = early_read.filter(|_| was_free);

    let token = token_of(&call.incoming.message);
    let (mut retry, mut is_commit_unknown) = (Retry::until(deadline), false);
    let unknown = || call.failed(StoreError::commit_unknown());
    loop {
        let is_early = early_read.is_some();
        let read = match early_read.take() {
            None => store.read(&key, Services::Only(&parts.services), deadline).await,
            early => Ok(early),
        };
        let stored = match read {
            Ok(stored) => stored,
            Err(error) if !is_commit_unknown => return Err(call.failed(error)),
            Err(error) if matches!(error.kind, ErrorKind::Unreachable | ErrorKind::LinkLost) => {
                retry.back_off(StoreError::commit_unknown()).await.map_err(|_| unknown())?;
                continue;
            }
            Err(_) => return Err(unknown()),
        };
        // This shows a commit whose answer was lost. If that is still on its way, it and this attempt assert the
        // same version, so that only one of them can be applied.
        let is_ours = |stored: &Stored| stored.has_applied(&token) == Applied::At { seconds: token.seconds };
        if (is_commit_unknown && stored.as_ref().is_some_and(is_ours))
            || is_duplicate(&call.incoming.message, &token, stored.as_ref()).map_err(|error| call.failed(error))?
        {
            store.directory.confirm_stored(deadline).await.map_err(|error| call.failed(error))?;
            return Ok(Reply::default());
        }
        let updated = match apply(call, stored.as_ref()) {
            // This read precedes the lock. A stale write fails its assertion, but a refusal writes nothing, so read
            // again before refusing.
            Err(_) if is_early => continue,
            // Later updates may have pushed our token out, so a refusal could be untrue.
            Err(_) if is_commit_unknown => return Err(unknown()),
            updated => updated?,
        };
        // An update that changes nothing leaves its token too, or its duplicate could undo a later one.
        let Some(stored) = stored else { return Ok(updated.reply) };
        let Err(error) = commit(call, &stored, &updated, &token).await else { return Ok(updated.reply) };
        if error.kind == ErrorKind::CommitUnknown {
            is_commit_unknown = true;
            notifier.reconcile_soon(&key);
        }
        retry.back_off(error).await.map_err(|error| match error.kind {
            _ if is_commit_unknown => unknown(),
            _ if error.is_not_writable => Refusal::new(sh::results::USER_DATA_CANNOT_BE_MODIFIED, error.to_string()),
            ErrorKind::Conflict => request.update_in_progress(),
            _ => call.failed(error),
        })?;
    }
}

fn apply(call: Call<'_>, stored: Option<&Stored>) -> Result<Updated, Refusal> {
    sh::update(call.request, stored.map(|stored| &stored.subscriber), &call.server.permissions, &call.settings.policy)
}

async fn commit(call: Call<'_>, stored: &Stored, updated: &Updated, token: &WriteToken) -> Result<(), StoreError> {
    // Read after the subscriber: whoever adds or ends one also changes an entry that we assert.
    let subscriptions = call.store.subscriptions_of(&stored.key, call.deadline).await?;
    let plan =
        NotificationPlan::new(call.notifier, &subscriptions, &stored.subscriber, updated, &call.request.origin.host);
    let idrs = call.pending_idrs(stored, &updated.after).await?;
    let writes = plan.writes().into_iter().chain(idrs.iter().map(SubscriptionWrite::Idr)).collect();
    // A fifth of the time is kept for reading back, should the answer be lost without a sign.
    let deadline = call.deadline - call.deadline.saturating_duration_since(Instant::now()) / 5;
    let commit =
        Commit { sender: plan.sender(call.notifier), ..Commit::new(stored, Some((&updated.after, token)), writes) };
    // A PNR whose lease is not stored could overtake a newer one from another front end.
    if call.store.commit(commit, deadline).await? == Written::All {
        call.deliver(&idrs);
        plan.carry_out(call.notifier, &subscriptions);
    }
    Ok(())
}
