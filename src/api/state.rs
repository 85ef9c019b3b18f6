//! What all requests share, and who makes one.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use url::Url;

use super::problem::Problem;
use super::traces::Traces;
use crate::config::{Config, Role};
use crate::http;
use crate::provisioning::{Cursors, Provisioner};
use crate::support::locks::NamedLocks;

pub const MAX_TRANSFERS: usize = 4;

pub struct Shared {
    pub provisioner: Provisioner,
    /// For the way to the front ends, with its credentials.
    pub config: ArcSwap<Config>,
    pub traces: Traces,
    pub cursors: Cursors,
    /// Writes to one subscriber take turns, so that they do not make each other start again.
    pub subscriber_locks: NamedLocks,
    pub transfers: Arc<Semaphore>,
    /// One replay at a time, since each takes traces of the front ends.
    pub replaying: Semaphore,
    pub max_import_bytes: u64,
    /// Admin listeners.
    pub front_ends: Vec<Url>,
    pub agent: Agent,
    pub client: http::Client,
    /// For the agents.
    pub soap: ArcSwap<http::Client>,
    pub stop: CancellationToken,
}

/// How the agent's state is known.
pub enum Agent {
    InThisProcess,
    AdminListener(Url),
    Unknown,
}

/// The owner of a request's token. It is an extension of each request that has passed `access`.
#[derive(Clone)]
pub struct Caller {
    pub name: String,
    pub role: Role,
}

impl Shared {
    /// Its writes are audited under the caller's name.
    pub fn provisioner_for(&self, caller: &Caller) -> Provisioner {
        Provisioner { who: caller.name.clone(), ..self.provisioner.clone() }
    }

    /// A turn for an import or an export.
    pub fn begin_transfer(&self) -> Result<OwnedSemaphorePermit, Problem> {
        let turn = self.transfers.clone().try_acquire_owned();
        turn.map_err(|_| Problem::too_many(format!("{MAX_TRANSFERS} imports and exports are running already")))
    }
}
