//! The user that a request names, and steps 2 to 3 that every procedure shares (TS 29.328 §6.1).

use std::fmt::Display;

use super::answer::{Refusal, quoted};
use super::reference::{IdentitySet, IdentityType, Operation, Source};
use super::request::{Query, Request};
use super::{dictionary as sh, results};
use crate::diameter::{Avp, ResultCode};
use crate::subscriber::{Device, IdentityKind, Msisdn, PublicIdentity, PublicProfile, Subscriber, UserIdentity};

#[derive(Clone, Copy)]
pub(super) struct User<'a> {
    pub subscriber: &'a Subscriber,
    /// As the application server gave it.
    pub identity: &'a UserIdentity,
    /// What a public identity resolved to. None for an MSISDN or External Identifier.
    pub public: Option<&'a PublicProfile>,
    /// User-Name: an IMPI or an IMSI.
    pub private: Option<&'a str>,
}

impl<'a> User<'a> {
    /// None if the subscriber lacks the identity. `resolve` finds a public identity's entry.
    pub fn find(
        subscriber: &'a Subscriber,
        identity: &'a UserIdentity,
        private: Option<&'a str>,
        resolve: impl FnOnce(&PublicIdentity) -> Option<&'a PublicProfile>,
    ) -> Option<Self> {
        let public = match identity {
            UserIdentity::Public(uri) => Some(resolve(uri)?),
            _ => subscriber.private_identities.iter().any(|device| device.has(identity)).then_some(None)?,
        };
        Some(Self { subscriber, identity, public, private })
    }

    /// Steps 2, 2a, 3 and, for a pull of reference 22, 3a.
    pub fn admit(request: &'a Request, subscriber: Option<&'a Subscriber>) -> Result<Self, Refusal> {
        let found = subscriber.and_then(|subscriber| {
            let resolve = |uri: &PublicIdentity| subscriber.resolve(request.wildcard.as_ref().unwrap_or(uri));
            Self::find(subscriber, &request.user, request.private.as_deref(), resolve)
        });
        let user = found.ok_or_else(|| unknown_user(request))?;
        if !user.subscriber.served_by.is_empty() {
            return Err(Refusal::redirect(&request.user, &user.subscriber.served_by));
        }
        if let Some(name) = user.private.filter(|_| user.named_devices().next().is_none()) {
            let problem = format!("{} is not one of its private identities", quoted(name));
            return Err(user.refuse(results::IDENTITIES_DONT_MATCH, problem));
        }
        for query in request.queries() {
            if let Some(problem) = user.key_problem(request.operation(), &query) {
                return Err(user.refuse(results::OPERATION_NOT_ALLOWED, problem).of_reference(query.reference));
            }
        }
        Ok(user)
    }

    /// Why these identities cannot be the query's access key, if they cannot.
    fn key_problem(&self, operation: Operation, query: &Query<'_>) -> Option<String> {
        let (reference, row) = (query.reference, query.reference.row());
        let (identity_type, kind) = match self.public {
            None if matches!(self.identity, UserIdentity::External(_)) => {
                (IdentityType::External, "an External Identifier")
            }
            None => (IdentityType::Msisdn, "an MSISDN"),
            Some(public) if public.kind.is_service() => (IdentityType::Psi, "a public service identity"),
            Some(_) => (IdentityType::Impu, "a public user identity"),
        };
        if !row.identities.contains(&identity_type) {
            return Some(format!("{kind} is no key for {reference:?}"));
        }
        match (query.identity_set, identity_type, row.source) {
            (Some(IdentitySet::Implicit), IdentityType::Msisdn | IdentityType::External, _) => {
                Some(format!("{kind} has no implicit registration set"))
            }
            (Some(IdentitySet::Alias), IdentityType::Msisdn | IdentityType::External | IdentityType::Psi, _) => {
                Some(format!("{kind} has no alias set"))
            }
            (_, _, Source::SoleDevice) if operation == Operation::Pull && self.is_shared() => {
                Some(format!("{reference:?} is not served for an identity that private identities share"))
            }
            (_, _, Source::Device) if self.named_devices().nth(1).is_some() => {
                Some(format!("several private identities share it, so {reference:?} needs User-Name"))
            }
            _ => None,
        }
    }

    /// The reason begins with the identity as it was found, which may differ from what the server sent.
    pub fn refuse(&self, result: ResultCode, problem: impl Display) -> Refusal {
        let found = self.public.map_or(self.identity.as_str(), |public| public.uri.as_str());
        Refusal::new(result, format!("{found}: {problem}"))
    }

    /// Every private identity that the user identity belongs to.
    pub fn devices(&self) -> impl Iterator<Item = &'a Device> + use<'a> {
        let Self { public, identity, .. } = *self;
        self.subscriber.private_identities.iter().filter(move |device| match public {
            Some(public) => public.belongs_to(&device.impi),
            None => device.has(identity),
        })
    }

    /// The private identities that User-Name selects. Without one, all of them.
    pub fn named_devices(&self) -> impl Iterator<Item = &'a Device> + use<'a> {
        let name = self.private;
        self.devices().filter(move |device| name.is_none_or(|name| device.is_named(name)))
    }

    pub fn is_shared(&self) -> bool {
        self.devices().nth(1).is_some()
    }

    /// The private identity that the request means, unless there are several.
    pub fn device(&self) -> Option<&'a Device> {
        let mut candidates = self.named_devices();
        candidates.next().filter(|_| candidates.next().is_none())
    }

    /// The stored wildcard that the identity resolved to.
    pub fn wildcard(&self) -> Option<&'a PublicProfile> {
        self.public.filter(|public| public.kind.is_wildcarded())
    }

    /// For an answer: the wildcard, unless the request already named it.
    pub fn wildcard_avp(&self, request: &Request) -> Option<Avp> {
        let public = self.wildcard()?;
        let known = request.wildcard.as_ref() == Some(&public.uri) || self.identity.as_str() == public.uri.as_str();
        (!known).then(|| wildcard_avp(&public.uri, public.kind))
    }
}

/// A wrongly encoded MSISDN often reads as another number, so the reason names the likely mistake.
fn unknown_user(request: &Request) -> Refusal {
    let mut reason = format!("no subscriber has {}", request.lookup());
    if let UserIdentity::Msisdn(msisdn) = &request.user
        && let Some(mistake) = Msisdn::encoding_mistake(&msisdn.to_tbcd())
    {
        reason.extend(["; ", mistake]);
    }
    Refusal::new(results::USER_UNKNOWN, reason)
}

pub(super) fn wildcard_avp(wildcard: &PublicIdentity, kind: IdentityKind) -> Avp {
    let def = if kind.is_service() { sh::WILDCARDED_PUBLIC_IDENTITY } else { sh::WILDCARDED_IMPU };
    def.text(wildcard.as_str())
}
