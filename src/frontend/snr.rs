//! SNR: a Ud subscription at the repository (TS 23.335 A.3.2), then the Sh subscriptions in one transaction.

use tokio::time::timeout_at;

use super::call::Call;
use super::write_token::{is_duplicate, token_of};
use crate::notifications::{self, Trigger};
use crate::repository::{
    Commit, ErrorKind, Services, StoreError, Stored, Subscription, SubscriptionWrite, WriteToken, retry,
};
use crate::serving_nodes;
use crate::sh::{self, Plan, Refusal, Reply, Snapshot};
use crate::subscriber::{Subscriber, SubscriptionKey};
use crate::support::clock;
use crate::support::digest::nonce;

pub async fn serve(call: Call<'_>) -> Result<Reply, Refusal> {
    carry_out(call).await.map_err(|error| call.failed(error))?
}

/// The outer error is the repository's, and the inner one the procedure's.
async fn carry_out(call: Call<'_>) -> Result<Result<Reply, Refusal>, StoreError> {
    let Call { request, deadline, notifier, .. } = call;
    let _in_order = timeout_at(deadline, call.identity_locks.lock(request.user.as_str())).await?;
    let Some(key) = call.store.identify(&request.lookup(), deadline).await? else {
        return Ok(plan(call, None).map(|plan| plan.reply));
    };
    let (lock, token) = (notifier.lock(&key, deadline).await?, token_of(&call.incoming.message));
    let nonce = nonce();
    let reply = retry(deadline, || attempt(call, &key, &token, &nonce)).await?;
    drop(lock);
    // An outside writer may have changed the data since we read it, and its Notify found no subscription yet.
    if reply.is_ok() {
        notifications::reconcile(notifier, &key, Trigger::Snr { deadline }).await?;
    }
    Ok(reply)
}

/// The subscriber as this SNR leaves it. One for reachability has the serving nodes report it (TS 29.328 §7.6.17).
fn subscriber_after(call: Call<'_>, before: &Subscriber) -> Subscriber {
    let mut after = before.clone();
    if call.serving_nodes.is_some()
        && call.request.awaits_reachability()
        && let Some(named) = call.request.device(before)
    {
        let devices = after.private_identities.iter_mut();
        devices.filter(|device| device.impi == named.impi).for_each(serving_nodes::request_reachability);
    }
    after
}

fn plan(call: Call<'_>, subscriber: Option<&Subscriber>) -> Result<Plan, Refusal> {
    sh::subscribe(call.request, subscriber, &call.settings.policy, clock::now_millis() / 1000)
}

async fn attempt(
    call: Call<'_>,
    key: &str,
    token: &WriteToken,
    nonce: &str,
) -> Result<Result<Reply, Refusal>, StoreError> {
    let stored = call.store.read(key, Services::Only(&call.request.parts().services), call.deadline).await?;
    let after = stored.as_ref().map(|stored| subscriber_after(call, &stored.subscriber));
    let planned = plan(call, after.as_ref());
    if is_duplicate(&call.incoming.message, token, stored.as_ref())? {
        call.store.directory.confirm_stored(call.deadline).await?;
        return Ok(Ok(planned.map(|plan| plan.reply).unwrap_or_default()));
    }
    if let (Ok(plan), Some(stored), Some(after)) = (&planned, &stored, &after) {
        let existing = call.store.subscriptions_of(key, call.deadline).await?;
        match plan.unsubscribe {
            true => unsubscribe(call, stored, plan, &existing, token).await?,
            false => subscribe(call, stored, after, plan, &existing, token, nonce).await?,
        }
    }
    Ok(planned.map(|plan| plan.reply))
}

async fn unsubscribe(
    call: Call<'_>,
    stored: &Stored,
    plan: &Plan,
    existing: &[Subscription],
    token: &WriteToken,
) -> Result<(), StoreError> {
    let matchers: Vec<_> = plan.keys.iter().map(|key| plan.matcher(key, &stored.subscriber)).collect();
    let is_named = |each: &&Subscription| {
        each.host == call.request.origin.host && matchers.iter().any(|matches| matches(&each.key))
    };
    let ending: Vec<Subscription> = existing.iter().filter(is_named).cloned().collect();
    notifications::end(call.notifier, Some(stored), Some(token), &ending, existing, call.deadline).await
}

async fn subscribe(
    call: Call<'_>,
    stored: &Stored,
    after: &Subscriber,
    plan: &Plan,
    existing: &[Subscription],
    token: &WriteToken,
    nonce: &str,
) -> Result<(), StoreError> {
    let (origin, now) = (&call.request.origin, clock::now_millis());
    let own: Vec<&Subscription> = existing.iter().filter(|subscription| subscription.host == origin.host).collect();
    // A name is never used again once its last subscription has ended, so a late Unsubscribe can do no harm.
    let ud_name = own.first().map_or(nonce, |subscription| &subscription.ud_name);
    let (mut subscriptions, mut replaced, mut added) = (Vec::new(), Vec::new(), 0);
    for key in &plan.keys {
        let matches = plan.matcher(key, &stored.subscriber);
        let earlier: Vec<&Subscription> = own.iter().copied().filter(|each| matches(&each.key)).collect();
        added += usize::from(earlier.is_empty());
        // A subscription is stored under its exact key, so one with another spelling is replaced.
        replaced.extend(earlier.iter().copied().filter(|each| each.key != *key));
        let mut subscription = match earlier.iter().find(|each| each.key == *key) {
            Some(&same) => same.clone(),
            None => Subscription::new(&call.store.tree, &stored.key, &origin.host, key.clone()),
        };
        let digest = digest_of(key, after);
        match earlier.iter().filter(|each| !each.has_expired(now)).min_by_key(|each| each.key != *key) {
            None => subscription.set_delivered(digest),
            Some(earlier) => carry_over(earlier, &mut subscription, digest, &stored.subscriber),
        }
        subscription.key = key.clone();
        subscription.realm = origin.realm.clone();
        subscription.relay = call.incoming.via_relay.then(|| call.incoming.peer.to_string());
        subscription.features = call.request.features.bits();
        subscription.one_time = plan.one_time;
        subscription.expires_at = plan.expiry.map(|seconds| seconds * 1000);
        subscription.removed_with = None;
        subscription.subscribed_by = nonce.to_owned();
        subscription.ud_name = ud_name.to_owned();
        subscriptions.push(subscription);
    }
    let failed = |cause: String| StoreError::new(ErrorKind::Other, cause);
    if added > 0 && existing.len() + added > call.settings.max_subscriptions {
        return Err(failed("the subscriber has reached sh.max-subscriptions-per-subscriber".to_owned()));
    }
    // The Ud subscription lasts as long as the longest of this server's.
    let expiries = own.iter().copied().chain(&subscriptions).map(|each| each.expires_at.map(|millis| millis / 1000));
    let latest = expiries.collect::<Option<Vec<i64>>>().and_then(|all| all.into_iter().max());
    let Some(first) = subscriptions.first() else { return Ok(()) };
    call.notifier.ud.subscribe(first, latest, call.deadline).await.map_err(failed)?;
    let idrs = call.pending_idrs(stored, after).await?;
    let mut subscriptions: Vec<_> = subscriptions.iter().map(SubscriptionWrite::Subscribe).collect();
    subscriptions.extend(replaced.iter().copied().map(SubscriptionWrite::End));
    subscriptions.extend(idrs.iter().map(SubscriptionWrite::Idr));
    call.store.commit(Commit::new(stored, Some((after, token)), subscriptions), call.deadline).await?;
    call.deliver(&idrs);
    replaced.iter().for_each(|subscription| call.notifier.outbox.withdraw(subscription));
    Ok(())
}

/// A renewal neither causes a PNR nor cancels one, although its key may give the same data another `digest`.
fn carry_over(earlier: &Subscription, renewed: &mut Subscription, digest: String, before: &Subscriber) {
    let is_replaced = earlier.id() != renewed.id();
    renewed.delivered = if is_replaced && (earlier.pending.is_some() || earlier.sent_unverified) {
        // No data has this digest, so the reconciliation that follows sends the PNR.
        String::new()
    } else if earlier.delivered == digest_of(&earlier.key, before) {
        digest
    } else {
        earlier.delivered.clone()
    };
}

fn digest_of(key: &SubscriptionKey, subscriber: &Subscriber) -> String {
    Snapshot::of(key, Some(subscriber)).map(|snapshot| snapshot.digest()).unwrap_or_default()
}
