//! The end of subscriptions, for whatever reason.

use tokio::time::Instant;

use super::notifier::{Notifier, background_deadline};
use crate::repository::{Commit, Services, StoreError, Stored, Subscription, SubscriptionWrite, WriteToken, retry};

/// Ends `ending`, which are among `all` of the subscriber. The caller holds the subscriber's lock.
/// A `request` leaves its token even if it ends nothing, or its duplicate could end a later subscription.
pub async fn end(
    notifier: &Notifier,
    stored: Option<&Stored>,
    request: Option<&WriteToken>,
    ending: &[Subscription],
    all: &[Subscription],
    deadline: Instant,
) -> Result<(), StoreError> {
    match stored {
        Some(_) if ending.is_empty() && request.is_none() => {}
        // The subscriber's version changes too, so that a PUR about to write one of them fails on its first update.
        Some(before) => {
            let subscriptions = ending.iter().map(SubscriptionWrite::End).collect();
            let update = request.map(|token| (&before.subscriber, token));
            notifier.store.commit(Commit::new(before, update, subscriptions), deadline).await?;
        }
        None => {
            for subscription in ending {
                notifier.store.end_alone(subscription, deadline).await?;
            }
        }
    }
    ending.iter().for_each(|subscription| notifier.outbox.withdraw(subscription));
    notifier.ud.release(ending, all);
    Ok(())
}

/// Ends those of a subscriber's subscriptions that are `over`. The caller holds the subscriber's lock.
pub async fn end_where(
    notifier: &Notifier,
    subscriber: &str,
    over: impl Fn(&Subscription) -> bool,
) -> Result<(), StoreError> {
    let deadline = background_deadline();
    retry(deadline, || async {
        let stored = notifier.store.read(subscriber, Services::Only(&[]), deadline).await?;
        let all = notifier.store.subscriptions_of(subscriber, deadline).await?;
        let ending: Vec<Subscription> = all.iter().filter(|subscription| over(subscription)).cloned().collect();
        end(notifier, stored.as_ref(), None, &ending, &all, deadline).await
    })
    .await
}

/// Ends subscriptions that have had their last PNR, unless they were renewed since. Whichever channel gets the lock
/// ends those of all that wait for it, so that a subscriber with many is read only a few times.
pub async fn end_delivered(
    notifier: &Notifier,
    subscriber: &str,
    delivered: &[&Subscription],
) -> Result<(), StoreError> {
    notifier.outbox.add_endings(subscriber, delivered);
    let lock = notifier.lock(subscriber, background_deadline()).await;
    let endings = notifier.outbox.take_endings(subscriber);
    let _lock = lock?;
    if endings.is_empty() {
        return Ok(());
    }
    end_where(notifier, subscriber, |each| endings.get(each.id()) == Some(&each.subscribed_by)).await
}
