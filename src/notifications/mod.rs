//! Gets each change to the subscribed application servers, in order. docs/notifications.md explains why none is lost.
//!
//! A PUR goes through `plan`, and any other change through `notify` and `reconcile`. Both ask `decide`, store the PNR
//! as pending under a lease, and queue it. `deliver` sends it and stores the outcome, and `sweep` finds what is left.
//! Only a front end whose lease on a subscription is the single live one sends for it.

mod decide;
mod deliver;
mod ending;
mod metrics;
mod notifier;
mod notify;
mod outbox;
mod plan;
mod pnr;
mod queued;
mod reconcile;
mod reconcile_queue;
mod recorder;
mod replay_client;
mod replayed;
mod resend;
mod sweep;
mod sweep_window;
mod ud_subscriptions;
mod unverified;

pub use ending::end;
pub use notifier::{BACKGROUND_TIME, Notifier};
pub use notify::take_notify;
pub use plan::NotificationPlan;
pub use pnr::log_user_data;
pub use reconcile::{Trigger, reconcile};
pub use recorder::Recorder;
pub use replay_client::{ReplayAnswer, replay_headers};
pub use resend::resend;
pub use sweep::{end_withdrawn, keep_sweeping};
