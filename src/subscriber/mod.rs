//! Identities and the subscriber's profile, and what makes them valid. No protocol is known here.

mod grammar;
mod identity;
mod profile;
mod relations;
mod states;
mod stored_xml;
mod subscription;
mod uri;
mod validate;
mod wildcard;

pub use identity::{IdentityError, Msisdn, PublicIdentity, UserIdentity};
pub use profile::{Device, Dsai, ExtendedPriority, LOWEST_PRIORITY_LEVEL, PublicProfile, RepositoryData, Subscriber};
pub use relations::Parts;
pub use states::{CsState, IdentityKind, PsState, RegistrationState, VoiceOverPs};
pub use stored_xml::{Ifc, Location};
pub use subscription::{MatchedWildcard, SubscriptionKey};
pub use uri::is_uri;
pub use validate::{InvalidField, check_data_size, validate, validate_id};
pub use wildcard::{Wildcard, wildcard_keys};
