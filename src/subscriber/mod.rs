//! Identities and the subscriber's profile, as types. No protocol is known here.

mod identity;
mod profile;
mod relations;
mod states;
mod subscription;
mod wildcard;

pub use identity::{IdentityError, Msisdn, PublicIdentity, UserIdentity};
pub use profile::{Device, Dsai, ExtendedPriority, PublicProfile, RepositoryData, Subscriber};
pub use relations::Parts;
pub use states::{CsState, IdentityKind, PsState, RegistrationState, VoiceOverPs};
pub use subscription::{MatchedWildcard, SubscriptionKey};
pub use wildcard::{Wildcard, wildcard_keys};
