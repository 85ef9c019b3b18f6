//! The changes that delivery makes to a subscription.

use super::LEASE_MILLIS;
use crate::frontend::FrontEnd;
use crate::repository::{Lease, Pending, Subscription};
use crate::sh::Snapshot;
use crate::subscriber::Subscriber;

const LONGEST_PAUSE_MILLIS: i64 = 30_000;

impl Subscription {
    /// What the server is to know now.
    pub(in crate::frontend) fn view(&self, subscriber: Option<&Subscriber>) -> Snapshot {
        self.removed_with.map_or_else(
            || crate::sh::Snapshot::of(&self.watch, subscriber).unwrap(),
            |sequence| crate::sh::Snapshot::removal(self.watch.service.as_deref().unwrap_or_default(), sequence),
        )
    }

    /// The server knows this view, and is owed nothing.
    pub(in crate::frontend) fn learn(&mut self, digest: String) {
        (self.delivered, self.misled, self.pending) = (digest, false, None);
    }

    pub(in crate::frontend) fn owe(&mut self, digest: String, due: i64, now: i64) {
        let (since, attempts) = self.pending.as_ref().map_or((now, 0), |pending| (pending.since, pending.attempts));
        self.pending = Some(Pending { digest, since, due, attempts });
    }

    /// After a failed attempt. With `pause`, the next waits twice as long as the last.
    pub(super) fn postpone(&mut self, pause: bool, now: i64) {
        if let Some(pending) = &mut self.pending {
            pending.due = now + if pause { (500 << pending.attempts.min(8)).min(LONGEST_PAUSE_MILLIS) } else { 0 };
            pending.attempts = pending.attempts.saturating_add(pause.into());
        }
    }

    pub(in crate::frontend) fn is_due(&self, now: i64) -> bool {
        self.pending.as_ref().is_some_and(|pending| pending.due <= now)
    }

    pub(in crate::frontend) fn is_claimed_by(&self, owner: &str) -> bool {
        self.claims.iter().any(|claim| claim.owner == owner)
    }

    pub(in crate::frontend) fn is_claimed_by_another(&self, owner: &str, now: i64) -> bool {
        self.claims.iter().any(|claim| claim.excludes(owner, now))
    }

    pub(in crate::frontend) fn hold(&mut self, claim: Lease, now: i64) {
        self.release(&claim.owner, now);
        self.claims.push(claim);
    }

    /// Drops the owner's claims, and those that have run out.
    pub(super) fn release(&mut self, owner: &str, now: i64) {
        self.claims.retain(|claim| claim.excludes(owner, now));
    }
}

impl FrontEnd {
    pub(super) fn claim(&self, now: i64) -> Lease {
        Lease { owner: self.owner.clone(), until: now + LEASE_MILLIS }
    }

    /// Marks `view` as owed. Gives the claim to store with the mark if this front end can send it now; sweeps then
    /// pass it by until the claim has run out.
    pub(in crate::frontend) fn mark(
        &self,
        subscription: &mut Subscription,
        view: &Snapshot,
        now: i64,
    ) -> Option<Lease> {
        let claim = self.can_send_to(&subscription.server.host).then(|| self.claim(now));
        subscription.owe(view.digest(), claim.as_ref().map_or(now, |claim| claim.until), now);
        claim
    }
}
