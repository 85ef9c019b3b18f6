//! Sh-Subs-Notif (TS 29.328 §6.1.3.1).

use std::collections::HashSet;

use super::answer::{Refusal, Reply, quoted};
use super::data::writer::Presence;
use super::dialect::Dialect;
use super::features::Features;
use super::permissions::Policy;
use super::pull::gather;
use super::reference::Reference;
use super::request::{Body, Query, Request};
use super::results;
use super::user::User;
use crate::diameter::ResultCode;
use crate::subscriber::{MatchedWildcard, PublicIdentity, Subscriber, SubscriptionKey, UserIdentity};

/// Early in 2104 the Time format runs out (RFC 4330 §3).
const LAST_TIME: i64 = 4_233_462_143;

/// The subscriptions to store or to remove, all or none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    pub unsubscribe: bool,
    pub keys: Vec<SubscriptionKey>,
    /// In seconds since 1970. None is for ever.
    pub expiry: Option<i64>,
    pub one_time: bool,
    pub reply: Reply,
}

/// Steps 2 to 10, which apply to unsubscribing too. `now` is in seconds since 1970.
pub fn subscribe(
    request: &Request,
    subscriber: Option<&Subscriber>,
    policy: &Policy,
    now: i64,
) -> Result<Plan, Refusal> {
    let Body::Subscribe(terms) = request.body else {
        return Err(Refusal::new(ResultCode::UNABLE_TO_COMPLY, "the request is no SNR"));
    };
    let user = User::admit(request, subscriber)?;
    request.queries().try_for_each(|query| require_dsai(&user, &query))?;
    request.queries().try_for_each(|query| require_repository_data(&user, &query))?;
    let expiry = granted_expiry(terms.expiry, request.dialect, policy, now).filter(|_| !terms.unsubscribe);
    let name_sets = request.features.contains(Features::NOTIF_EFF);
    let data = terms.send_data.then(|| gather(request, &user, name_sets)).transpose()?;
    let data = data.filter(|data| data.has(Presence::Present) || data.has(Presence::Absent));
    Ok(Plan {
        unsubscribe: terms.unsubscribe,
        keys: request.queries().map(|query| subscription_key(&user, &query)).collect(),
        expiry,
        one_time: terms.one_time,
        reply: Reply {
            wildcard: user.wildcard_avp(request),
            user_data: data.map(|data| data.render(Presence::Absent)),
            expiry,
        },
    })
}

fn subscription_key(user: &User<'_>, query: &Query<'_>) -> SubscriptionKey {
    SubscriptionKey {
        identity: subscribed_identity(user),
        wildcard: user.wildcard().map(|public| MatchedWildcard { uri: public.uri.clone(), kind: public.kind }),
        private: user.private.map(str::to_owned),
        reference: query.reference.number(),
        service: query.service.map(str::to_owned),
        server_name: query.server_name.map(str::to_owned),
        dsai_tag: query.dsai_tag.map(str::to_owned),
        identity_set: query.identity_set.map(|set| set as u32),
    }
}

/// A local number that was found without its context is subscribed to without it, since any context finds it.
fn subscribed_identity(user: &User<'_>) -> UserIdentity {
    let (UserIdentity::Public(given), Some(stored)) = (user.identity, user.public) else {
        return user.identity.clone();
    };
    if !stored.kind.is_wildcarded() {
        return UserIdentity::Public(stored.uri.clone());
    }
    // The context in a SIP user part may be what the wildcard's expression matched.
    let ignores_context = given.as_str().starts_with("tel:") && stored.uri.without_context().is_none();
    UserIdentity::Public(given.without_context().filter(|_| ignores_context).unwrap_or_else(|| given.clone()))
}

impl Plan {
    /// Step 6: which stored keys `requested` renews or ends, by the access keys of table 7.6.1. A key keeps the identity
    /// and User-Name as the server gave them, for its PNRs, so one that differs in them may still match.
    pub fn matcher(&self, requested: &SubscriptionKey, subscriber: &Subscriber) -> impl Fn(&SubscriptionKey) -> bool {
        let reference = Reference::from_number(requested.reference);
        // Note 3: any alias is a key to repository data. A server that subscribes under several gets a PNR for each.
        let with_aliases = self.unsubscribe && reference == Some(Reference::REPOSITORY_DATA);
        let identities = equivalent_identities(requested, subscriber, with_aliases);
        let is_same_device = move |stored: &SubscriptionKey| match (&stored.private, &requested.private) {
            (Some(one), Some(other)) if one != other && reference.is_some_and(Reference::has_private_identity_key) => {
                subscriber.private_identities.iter().any(|device| device.is_named(one) && device.is_named(other))
            }
            _ => true,
        };
        move |stored| {
            stored.reference == requested.reference
                && stored.service == requested.service
                && stored.server_name == requested.server_name
                && stored.dsai_tag == requested.dsai_tag
                && stored.identity_set == requested.identity_set
                && (stored.identity == requested.identity || identities.contains(&stored.lookup()))
                && is_same_device(stored)
        }
    }
}

/// The key's identity or wildcard, with the name that it had before it gained a phone-context.
fn equivalent_identities(key: &SubscriptionKey, subscriber: &Subscriber, with_aliases: bool) -> HashSet<UserIdentity> {
    let UserIdentity::Public(uri) = key.lookup() else { return HashSet::new() };
    let Some(public) = subscriber.public(&uri) else { return HashSet::new() };
    let mut identities = HashSet::new();
    for alias in subscriber.aliases(public).filter(|alias| with_aliases || alias.uri == uri) {
        let is_former_name = |name: &PublicIdentity| subscriber.successor(name).is_some_and(|now| now.uri == alias.uri);
        identities.extend(alias.uri.without_context().filter(is_former_name).map(UserIdentity::Public));
        identities.insert(UserIdentity::Public(alias.uri.clone()));
    }
    identities
}

/// Step 3a.
fn require_dsai(user: &User<'_>, query: &Query<'_>) -> Result<(), Refusal> {
    match user.public.zip(query.dsai_tag) {
        Some((public, tag)) if public.dsai.iter().all(|dsai| dsai.tag != tag) => {
            let problem = format!("there is no DSAI {}", quoted(tag));
            Err(user.refuse(results::DSAI_NOT_AVAILABLE, problem).of_reference(query.reference))
        }
        _ => Ok(()),
    }
}

/// Step 5.
fn require_repository_data(user: &User<'_>, query: &Query<'_>) -> Result<(), Refusal> {
    match user.public.zip(query.service) {
        Some((public, service)) if user.subscriber.repository_data(public, service).is_none() => {
            let problem = format!("there is no repository data {}", quoted(service));
            Err(user.refuse(results::SUBS_DATA_ABSENT, problem).of_reference(query.reference))
        }
        _ => Ok(()),
    }
}

/// Step 4. Release 5 has no Expiry-Time, so its servers would never renew what a cap ended.
fn granted_expiry(requested: Option<i64>, dialect: Dialect, policy: &Policy, now: i64) -> Option<i64> {
    let can_renew = dialect == Dialect::Current || requested.is_some();
    let cap = policy.max_subscription_seconds.filter(|_| can_renew);
    requested.into_iter().chain(cap.map(|seconds| now.saturating_add(seconds).min(LAST_TIME))).min()
}
