//! One Sh request, with all that its procedure needs.

use std::fmt::Display;
use std::sync::Arc;

use tokio::time::Instant;

use crate::config::{ApplicationServerSettings, Reloadable};
use crate::diameter::{Incoming, ResultCode};
use crate::notifications::Notifier;
use crate::repository::{Store, StoreError, Stored};
use crate::serving_nodes::{self, ServingNodes};
use crate::sh::{Refusal, Request};
use crate::subscriber::{PendingIdr, Subscriber};
use crate::support::locks::NamedLocks;

/// The request has passed the permission list.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub incoming: &'a Incoming,
    pub request: &'a Request,
    pub deadline: Instant,
    pub settings: &'a Reloadable,
    pub server: &'a ApplicationServerSettings,
    pub store: &'a Store,
    pub notifier: &'a Arc<Notifier>,
    /// Only with `[s6a]`.
    pub serving_nodes: Option<&'a ServingNodes>,
    /// Taken before any search, so that writes sent back to back run in their order.
    pub identity_locks: &'a NamedLocks,
}

impl Call<'_> {
    /// What the serving nodes are to be told of this change.
    pub async fn pending_idrs(&self, before: &Stored, after: &Subscriber) -> Result<Vec<PendingIdr>, StoreError> {
        match self.serving_nodes {
            Some(_) => serving_nodes::pending_idrs(self.store, before, after, self.deadline).await,
            None => Ok(Vec::new()),
        }
    }

    /// Once they are committed.
    pub fn deliver(&self, idrs: &[PendingIdr]) {
        if let Some(nodes) = self.serving_nodes.filter(|_| !idrs.is_empty()) {
            nodes.deliver_soon();
        }
    }

    /// TS 29.328 §6.1: a database error is DIAMETER_UNABLE_TO_COMPLY.
    pub fn failed(&self, cause: impl Display) -> Refusal {
        let identity = self.request.lookup();
        tracing::warn!(identity = identity.as_str(), %cause, "the request failed");
        Refusal::new(ResultCode::UNABLE_TO_COMPLY, format!("{identity}: {cause}"))
    }
}
