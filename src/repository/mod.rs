//! The Ud interface (TS 29.335), and the data model that travels over it.

mod front_ends;
mod lease;
mod lookups;
pub mod mapping;
mod retry;
pub mod schema;
mod subscribers;
mod subscriptions;

pub use front_ends::Registration;
pub use lease::Lease;
pub use retry::Retry;
pub use subscribers::{Services, Store};
pub use subscriptions::{Pending, Subscription};

/// On a Notify, says that its values were read from the repository after their commit. The front end then compares
/// with the repository alone, so that a Notify which was overtaken on its way cannot be taken for a replay.
pub const COMMITTED_HEADER: &str = "hss-fe-committed";
