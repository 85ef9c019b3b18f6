//! The user data repository (TS 29.335), in the terms of subscribers and subscriptions.
//!
//! [`Store`] is the way in. Its callers see no DN, filter, entry or LDAP error, and only `mapping` knows how a
//! subscriber is laid out in the directory.

mod agent_state;
mod commit;
mod dependents;
mod entry_list;
mod error;
mod front_ends;
mod group_commit;
mod lease;
pub mod mapping;
mod orphans;
mod provisioning;
mod reports;
mod retry;
mod shared_profiles;
mod store;
mod subscriptions;
mod transaction;
mod ud_subscriptions;

pub use agent_state::{AgentLease, StoredCookies};
pub use commit::{Commit, SubscriptionWrite};
pub use entry_list::EntryList;
pub use error::{ErrorKind, StoreError};
pub use front_ends::Registration;
pub use lease::Lease;
pub use mapping::{Applied, MappingFile, NameStarts, Services, Stored, UniqueValue, WriteToken, model, schema};
pub use reports::{COMMITTED_HEADER, NO_PNR_HEADER, PROBE_HEADER, REPLAY_HEADER, REPLAY_RUN_HEADER, Report};
pub use retry::{Retry, retry};
pub use shared_profiles::{ProfileCondition, shared_profile_entry};
pub use store::Store;
#[cfg(feature = "internals")]
pub use subscriptions::Pending;
pub use subscriptions::Subscription;
pub use transaction::Written;
pub use ud_subscriptions::UdSubscription;
