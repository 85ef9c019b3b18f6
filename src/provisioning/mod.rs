//! Creating, changing, finding and deleting subscribers, for the commands and for any other way in.
//!
//! A file or a request becomes an [`Edit`]. `plan` applies it to what is stored and validates the result, and
//! [`Provisioner::apply`] commits that, and tells the differences.

pub mod batch;
mod difference;
mod duplicates;
mod edit;
mod fields;
pub mod formats;
mod keep_data;
mod pages;
mod plan;
mod prefix;
mod provision;
mod prune;
mod search;
mod set;
mod shared_profiles;
mod states;
mod summary;
mod view;

pub use difference::{Difference, differences};
pub use edit::{Edit, Revision};
pub use pages::{Cursors, PageError};
pub use plan::{Criteria, Options, PlanError};
pub use provision::{Change, Outcome, ProvisionError, Provisioner};
pub use set::set_edit;
pub use states::tidy;
pub use summary::Summary;
pub use view::{describe_subscription, problems_of};

#[cfg(test)]
mod tests;
