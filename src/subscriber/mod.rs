//! Identities and the subscriber's profile, and what makes them valid. No protocol is known here.

mod criteria;
mod diameter_uri;
mod grammar;
mod identity;
mod node_location;
mod profile;
mod relations;
mod serving_node;
mod states;
mod stored_xml;
mod subscription;
mod uri;
mod validate;
mod wildcard;

pub use diameter_uri::DiameterUri;
pub use identity::{ExternalIdentifier, IdentityError, Msisdn, PublicIdentity, UserIdentity};
pub use node_location::NodeLocation;
pub use profile::{
    Device, Dsai, ExtendedPriority, LOWEST_PRIORITY_LEVEL, PublicProfile, RepositoryData, ServingNode, Subscriber, Tads,
};
pub use relations::Parts;
pub use serving_node::{Inquiry, Instruction, LocationInquiry, NodeKind, PendingIdr};
pub use states::{AccessType, CsState, IdentityKind, PsState, RegistrationState, VoiceOverPs};
pub use stored_xml::{Ifc, Location};
pub use subscription::{MatchedWildcard, SubscriptionKey};
pub use uri::is_uri;
pub use validate::{InvalidField, check_data_size, check_shared_profile, validate, validate_id};
pub use wildcard::{Wildcard, wildcard_keys};
