//! A Notify that the repository does not bear out, such as a tester's replay: its values are sent as they are.

use std::sync::Arc;

use futures_util::future::join_all;
use tokio::time::Instant;

use super::delivery::{Notice, Outcome, by_channel};
use super::notify::repository_fault;
use super::reconcile::{is_announced, watched_services};
use super::{BACKGROUND_TIME, FrontEnd, background_rounds};
use crate::ldap::{Dn, Entry, LdapError};
use crate::repository::mapping::{Side, Stored, lay_over};
use crate::repository::{Services, Subscription};
use crate::soap::{Fault, Object};
use crate::support::clock;

fn laid_over(stored: &[Entry], objects: &[(Dn, Object)], side: Side) -> Result<Option<Stored>, LdapError> {
    let (mut entries, mut objects) = (stored.to_vec(), objects.iter().collect::<Vec<_>>());
    if side == Side::Before {
        objects.reverse();
    }
    objects.into_iter().for_each(|(dn, object)| lay_over(&mut entries, dn, object, side));
    Stored::from_entries(entries)
}

impl FrontEnd {
    pub(super) async fn believe(self: &Arc<Self>, id: &str, objects: &[(Dn, Object)]) -> Result<(), Fault> {
        let (deadline, now) = (Instant::now() + BACKGROUND_TIME, clock::now_millis());
        let mut subscriptions = self.store.subscriptions_of(id, deadline).await.map_err(repository_fault)?;
        subscriptions.retain(|subscription| self.is_live(subscription, now) && subscription.removed_with.is_none());
        if subscriptions.is_empty() {
            return Ok(());
        }
        let services = watched_services(&subscriptions);
        let entries = self.store.entries(id, Services::Only(&services), deadline).await.map_err(repository_fault)?;
        let stored = laid_over(&entries, &[], Side::After).map_err(repository_fault)?;
        let after = laid_over(&entries, objects, Side::After).map_err(|error| Fault::sender(error.to_string()))?;
        let known_problems = stored.as_ref().map_or(&[][..], |stored| &stored.problems);
        if let Some(problem) =
            after.iter().flat_map(|after| &after.problems).find(|problem| !known_problems.contains(problem))
        {
            return Err(Fault::sender(problem.clone()));
        }
        let before = laid_over(&entries, objects, Side::Before);
        let (mut notices, mut corrected) = (Vec::new(), Vec::new());
        for subscription in subscriptions {
            let view = |state: &Option<Stored>| {
                crate::sh::Snapshot::of(&subscription.watch, state.as_ref().map(|state| &state.subscriber)).unwrap()
            };
            let (new, old) = (view(&after), before.as_ref().map(|before| view(before).digest()).unwrap_or_default());
            if !is_announced(&new, &subscription, &old) {
                continue;
            } else if new.digest() != view(&stored).digest() {
                notices.push(Notice::unclaimed(subscription, new));
            } else if subscription.misled {
                corrected.push(subscription.dn().to_owned());
            }
        }
        self.reconcile(id, &corrected).await.map_err(repository_fault)?;
        let sent = join_all(by_channel(notices).into_values().map(|notices| self.push(notices))).await;
        let sent: Vec<(Notice, Outcome)> = sent.into_iter().flatten().collect();
        self.record_believed(id, &sent).await.map_err(repository_fault)?;
        match sent.iter().find(|(_, outcome)| !outcome.is_final()) {
            // Only values that the repository holds can be marked for later.
            Some((notice, outcome)) => {
                Err(Fault::receiver(format!("the PNR for {} was {}", notice.subscription.server.host, outcome.label())))
            }
            None => Ok(()),
        }
    }

    /// The digest stays that of the stored value, so that the next true Notify is not taken for a change.
    async fn record_believed(self: &Arc<Self>, id: &str, sent: &[(Notice, Outcome)]) -> Result<(), LdapError> {
        if sent.is_empty() {
            return Ok(());
        }
        let outcome = |subscription: &Subscription| {
            sent.iter().find(|(notice, _)| notice.subscription.dn() == subscription.dn()).map(|(_, outcome)| *outcome)
        };
        let is_over = |subscription: &Subscription| {
            outcome(subscription).is_some_and(|outcome| {
                outcome == Outcome::Unsubscribed || (outcome.is_final() && subscription.one_time)
            })
        };
        let deadline = background_rounds().deadline;
        let _lock = self.lock(id, deadline).await?;
        if sent.iter().any(|(notice, _)| is_over(&notice.subscription)) {
            self.end_those(id, is_over).await?;
        }
        for mut subscription in self.store.subscriptions_of(id, deadline).await? {
            subscription.misled |= outcome(&subscription).is_some();
            // A conflict means that a true change is on its way to the server.
            self.save(&subscription, deadline).await.or_else(LdapError::ignore_conflict)?;
        }
        Ok(())
    }
}
