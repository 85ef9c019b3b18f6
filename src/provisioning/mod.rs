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
mod plan;
mod provision;
mod search;
mod set;
mod shared_profiles;
mod states;
mod view;

pub use edit::Edit;
pub use plan::{Criteria, Options};
pub use provision::{Outcome, ProvisionError, Provisioner};
pub use set::set_edit;
pub use states::tidy;
pub use view::{describe_subscription, problems_of};

#[cfg(test)]
mod tests;
