//! SNR: a Ud subscription at the repository (TS 23.335 A.3.2), then the Sh subscriptions in one transaction.

use std::sync::Arc;

use tokio::time::{Instant, timeout_at};

use super::handler::Call;
use super::{FrontEnd, Retry};
use crate::ldap::LdapError;
use crate::repository::mapping::Stored;
use crate::repository::{Services, Subscription};
use crate::sh::{self, Plan, Refusal, Reply};
use crate::soap::{self, Change, Correlation, RequestedData, Subscribe};
use crate::subscriber::SubscriptionKey;
use crate::support::clock;
use crate::support::digest::nonce;

impl FrontEnd {
    pub(super) async fn subscribe(self: &Arc<Self>, call: &Call<'_>) -> Result<Reply, Refusal> {
        let Call { request, deadline, .. } = *call;
        let decide = |stored: Option<&Stored>| {
            let subscriber = stored.map(|stored| &stored.subscriber);
            sh::subscribe(request, subscriber, &call.server.permissions, &call.rules.policy, clock::now_millis() / 1000)
        };
        let _turn = self.turn(call).await.map_err(call.repository_failed())?;
        let Some(id) = self.store.identify(&request.lookup(), deadline).await.map_err(call.repository_failed())? else {
            return decide(None).map(|plan| plan.reply);
        };
        let _lock = self.lock(&id, deadline).await.map_err(call.repository_failed())?;
        let (services, nonce, mut rounds) = (request.parts().services, nonce(), Retry::until(deadline));
        loop {
            let stored =
                self.store.read(&id, Services::Only(&services), deadline).await.map_err(call.repository_failed())?;
            let plan = decide(stored.as_ref())?;
            let Some(stored) = stored else { return Ok(plan.reply) };
            let existing = self.store.subscriptions_of(&id, deadline).await.map_err(call.repository_failed())?;
            let written = match plan.unsubscribe {
                true => {
                    let is_named =
                        |own: &&Subscription| own.server.host == request.origin.host && plan.keys.contains(&own.watch);
                    let ending: Vec<Subscription> = existing.iter().filter(is_named).cloned().collect();
                    self.end(Some(&stored), &ending, &existing, deadline).await
                }
                false => self.begin(call, &stored, &plan, &existing, &nonce).await?,
            };
            match written {
                Ok(()) => return Ok(plan.reply),
                Err(error) => rounds.back_off(error).await.map_err(call.repository_failed())?,
            }
        }
    }

    /// The inner error is the directory's, and may call for another round.
    async fn begin(
        self: &Arc<Self>,
        call: &Call<'_>,
        stored: &Stored,
        plan: &Plan,
        existing: &[Subscription],
        nonce: &str,
    ) -> Result<Result<(), LdapError>, Refusal> {
        let (id, host) = (&stored.subscriber.id, &call.request.origin.host);
        let own: Vec<&Subscription> =
            existing.iter().filter(|subscription| subscription.server.host == *host).collect();
        let earlier = |watch: &SubscriptionKey| own.iter().copied().find(|subscription| subscription.watch == *watch);
        let added = plan.keys.iter().filter(|watch| earlier(watch).is_none()).count();
        if added > 0 && existing.len() + added > call.rules.max_subscriptions {
            return Err(call.failed(&"the subscriber has reached sh.max-subscriptions-per-subscriber"));
        }
        // A name is never used again once its last subscription has ended, so a late Unsubscribe can do no harm.
        let ud_name = own.first().map_or(nonce, |subscription| &subscription.ud_name);
        let expires_at = plan.expiry.map(|seconds| seconds * 1000);
        let latest =
            own.iter().try_fold(expires_at, |latest, other| Some(Some(latest?.max(other.expires_at?)))).flatten();
        let request =
            Subscribe { expiry: latest.map(|millis| millis / 1000), ..self.ud_subscription(id, host, ud_name) };
        self.send_subscribe(&request, call.deadline).await.map_err(|cause| call.failed(&cause))?;
        let mut updates = vec![stored.bump(Vec::new())];
        for watch in &plan.keys {
            let fresh = || Subscription::new(&self.store.tree, id, call.request.origin.clone(), watch.clone());
            let mut subscription = earlier(watch).cloned().unwrap_or_else(fresh);
            if earlier(watch).is_none_or(|earlier| earlier.has_expired(clock::now_millis())) {
                subscription.learn(crate::sh::Snapshot::of(watch, Some(&stored.subscriber)).unwrap().digest());
            }
            (subscription.watch, subscription.server) = (watch.clone(), call.request.origin.clone());
            subscription.relay = call.incoming.via_relay.then(|| call.incoming.peer.to_string());
            (subscription.features, subscription.one_time) = (call.request.features, plan.one_time);
            (subscription.expires_at, subscription.removed_with) = (expires_at, None);
            (subscription.subscribed_by, subscription.ud_name) = (nonce.to_owned(), ud_name.to_owned());
            updates.push(subscription.save_terms());
        }
        if let Err(error) = self.store.directory.write(updates, call.deadline).await {
            return Ok(Err(error));
        }
        // An outside writer may have changed the data since we read it, and its Notify found no subscription yet.
        // What that calls for is only marked: the sweep sends it, behind our answer.
        Ok(self.reconcile_once(id, &[], false, call.deadline).await)
    }

    pub(super) fn ud_subscription(&self, subscriber: &str, host: &str, name: &str) -> Subscribe {
        let conditions = vec![Change::Add, Change::Modify, Change::Delete];
        Subscribe {
            front_end: self.registration.id.clone(),
            service_name: Some(name.to_owned()),
            original_entity: Some(host.to_owned()),
            expiry: None,
            unsubscribe: false,
            any_front_end: true,
            requested: vec![RequestedData {
                object_class: None,
                dn: Some(self.store.tree.subscriber(subscriber)),
                conditions,
            }],
        }
    }

    /// Tries each of `ud.subscribe-url` in turn. With none, the repository notifies by its own configuration.
    pub(super) async fn send_subscribe(&self, request: &Subscribe, deadline: Instant) -> Result<(), String> {
        let rules = self.rules.load_full();
        let body =
            soap::envelope(&Correlation { msg_id: fastrand::u32(..1 << 31).into(), ..Correlation::default() }, request);
        let mut outcome = Ok(());
        for (index, url) in rules.subscribe_urls.iter().enumerate() {
            let share =
                deadline.saturating_duration_since(Instant::now()) / (rules.subscribe_urls.len() - index) as u32;
            let posted =
                timeout_at(Instant::now() + share, rules.soap.post(url, soap::headers_for(&body), body.clone())).await;
            outcome = Err(match posted {
                Ok(Ok(response)) if response.status().is_success() => return Ok(()),
                Ok(Ok(response)) => {
                    let reason = soap::fault_reason(response.body()).unwrap_or_default();
                    format!("{url} answered Subscribe with {}: {reason:?}", response.status())
                }
                Ok(Err(error)) => format!("Subscribe failed: {error}"),
                Err(_) => format!("{url} did not answer Subscribe in time"),
            });
        }
        outcome
    }
}
