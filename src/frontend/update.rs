//! PUR: one transaction changes the data and marks the subscriptions that are to hear of it.

use std::sync::Arc;

use super::delivery::Notice;
use super::handler::Call;
use super::{FrontEnd, Retry};
use crate::diameter::{Message, dictionary as base};
use crate::ldap::{LdapError, Transactions, Update};
use crate::repository::mapping::{self, Stored};
use crate::repository::{Services, Subscription};
use crate::sh::{self, Reference, Refusal, Reply, Updated};
use crate::subscriber::Subscriber;
use crate::support::clock;
use crate::support::digest::digest;

/// RFC 6733 §3: an End-to-End Identifier is unique for four minutes.
const DUPLICATE_SECONDS: i64 = 240;

/// Left in the subscriber's entry by the commit, so that any front end can tell that this PUR was applied.
struct WriteToken {
    request: String,
    seconds: i64,
    retransmitted: bool,
}

impl WriteToken {
    fn of(message: &Message) -> Self {
        let text = |def| message.text(def).unwrap_or_default().as_bytes();
        let (end_to_end, data) = (message.end_to_end.to_be_bytes(), sh::client::user_data(message).unwrap_or_default());
        let request = digest([text(&base::ORIGIN_HOST), text(&base::SESSION_ID), &end_to_end, data])[..16].to_owned();
        Self {
            request,
            seconds: clock::now_millis() / 1000,
            retransmitted: message.flags & Message::RETRANSMITTED != 0,
        }
    }

    fn text(&self) -> String {
        format!("{}@{}", self.request, self.seconds)
    }

    fn is_in(&self, stored: &Stored, commit_unknown: bool) -> bool {
        let times = stored
            .recent_writes()
            .filter_map(|token| token.strip_prefix(&self.request)?.strip_prefix('@')?.parse().ok());
        times.into_iter().any(|seconds: i64| {
            (commit_unknown && seconds == self.seconds)
                || (self.retransmitted && self.seconds - seconds < DUPLICATE_SECONDS)
        })
    }
}

/// What an update means for the subscriptions on its subscriber.
#[derive(Default)]
struct Consequences {
    updates: Vec<Update>,
    notices: Vec<Notice>,
    /// The updater's own: it knows the newest value, so older notices must not follow.
    informed: Vec<Subscription>,
    ended: Vec<Subscription>,
}

impl FrontEnd {
    pub(super) async fn update(self: &Arc<Self>, call: &Call<'_>) -> Result<Reply, Refusal> {
        let Call { request, deadline, .. } = *call;
        let decide = |subscriber| sh::update(request, subscriber, &call.server.permissions, &call.rules.policy);
        let _turn = self.turn(call).await.map_err(|_| request.update_in_progress())?;
        let parts = request.parts();
        let found = self.store.identify_for_update(&request.lookup(), &parts, deadline).await;
        let Some((id, early)) = found.map_err(call.repository_failed())? else {
            return decide(None).map(|updated| updated.reply);
        };
        let was_free = !self.locks.is_taken(&id);
        let _lock = self.lock(&id, deadline).await.map_err(|_| request.update_in_progress())?;
        // What was read before the lock may be outdated. A write finds that out by its assertion; a refusal cannot.
        let mut early = early.filter(|_| was_free);
        let (token, services) = (WriteToken::of(&call.incoming.message), parts.services);
        let (mut rounds, mut commit_unknown) = (Retry::until(deadline), false);
        loop {
            let is_early = early.is_some();
            let read = match early.take() {
                None => self.store.read(&id, Services::Only(&services), deadline).await,
                early => Ok(early),
            };
            let stored = match read {
                Err(LdapError::Unreachable { .. } | LdapError::Lost(_)) if commit_unknown => {
                    rounds.back_off(LdapError::CommitUnknown).await.map_err(call.repository_failed())?;
                    continue;
                }
                Err(_) if commit_unknown => return Err(call.failed(&LdapError::CommitUnknown)),
                stored => stored.map_err(call.repository_failed())?,
            };
            // A commit whose answer was lost is settled here. If it is still on its way, it and this round assert
            // the same version, so that only one of them can be applied.
            if stored.as_ref().is_some_and(|stored| token.is_in(stored, commit_unknown)) {
                return Ok(Reply::default());
            }
            let subscriber = stored.as_ref().map(|stored| &stored.subscriber);
            let updated = match sh::update(request, subscriber, &call.server.permissions, &call.rules.policy) {
                Err(_) if is_early => continue,
                // Later updates may have pushed our token out, so a refusal could be untrue.
                Err(_) if commit_unknown => return Err(call.failed(&LdapError::CommitUnknown)),
                updated => updated?,
            };
            let Some(stored) = stored.filter(|stored| stored.subscriber != updated.after) else {
                return Ok(updated.reply);
            };
            let Err(error) = self.commit(call, &stored, &updated, &services, &token).await else {
                return Ok(updated.reply);
            };
            commit_unknown |= error == LdapError::CommitUnknown;
            rounds.back_off(error).await.map_err(|error| match error {
                _ if commit_unknown => call.failed(&LdapError::CommitUnknown),
                error if error.is_conflict() => request.update_in_progress(),
                error => call.failed(&error),
            })?;
        }
    }

    async fn commit(
        self: &Arc<Self>,
        call: &Call<'_>,
        stored: &Stored,
        updated: &Updated,
        services: &[String],
        token: &WriteToken,
    ) -> Result<(), LdapError> {
        // Read after the subscriber: whoever adds or ends one also changes the version that we assert.
        let subscriptions = self.store.subscriptions_of(&stored.subscriber.id, call.deadline).await?;
        let was_read =
            |subscription: &Subscription| subscription.watch.service.as_ref().is_none_or(|own| services.contains(own));
        let mut consequences = Consequences::default();
        for subscription in subscriptions.iter().filter(|subscription| was_read(subscription)) {
            self.weigh(call, subscription.clone(), &stored.subscriber, updated, &mut consequences);
        }
        let Consequences { updates: marks, notices, informed, ended } = consequences;
        let alone = marks.is_empty() && self.store.directory.transactions() == Transactions::MultiEntry;
        let mut updates = mapping::update(stored, &updated.after, &token.text(), alone);
        updates.extend(marks);
        // A fifth of the time is kept for reading back, should the answer be lost without a sign.
        let deadline = call.deadline - call.deadline.saturating_duration_since(tokio::time::Instant::now()) / 5;
        self.store.directory.write(updates, deadline).await?;
        informed.iter().chain(&ended).for_each(|subscription| self.outbox.forget(subscription));
        self.post(notices);
        self.release_ud_subscriptions(&ended, &subscriptions);
        Ok(())
    }

    fn weigh(
        &self,
        call: &Call<'_>,
        mut subscription: Subscription,
        before: &Subscriber,
        updated: &Updated,
        out: &mut Consequences,
    ) {
        let (now, watch) = (clock::now_millis(), &subscription.watch);
        let (old, new) = (
            crate::sh::Snapshot::of(watch, Some(before)).unwrap().digest(),
            crate::sh::Snapshot::of(watch, Some(&updated.after)).unwrap(),
        );
        if !self.is_live(&subscription, now) || subscription.removed_with.is_some() || old == new.digest() {
            return;
        }
        let removal = updated.removed.iter().find(|(service, _)| watch.service.as_ref() == Some(service));
        let view = removal.map_or(new, |(_, sequence)| {
            crate::sh::Snapshot::removal(watch.service.as_deref().unwrap_or_default(), *sequence)
        });
        // A DSAI's effect on filter criteria is news to its updater too.
        let is_own = subscription.server.host == call.request.origin.host
            && watch.reference != Reference::INITIAL_FILTER_CRITERIA.number();
        if is_own && view.is_final() {
            out.updates.push(subscription.deletion(false));
            out.ended.push(subscription);
        } else if is_own {
            subscription.learn(view.digest());
            out.updates.push(subscription.save_mark(None, now));
            out.informed.push(subscription);
        } else {
            subscription.removed_with = removal.map(|(_, sequence)| *sequence);
            let claim = self.mark(&mut subscription, &view, now);
            out.updates.push(subscription.save_mark(claim.as_ref(), now));
            out.notices.extend(claim.map(|claim| Notice::new(subscription, view, &claim)));
        }
    }
}
