//! The state that a node's listeners, diallers and links share.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::pending::PendingConnections;
use super::table::Table;
use crate::diameter::endpoint::Endpoint;
use crate::diameter::handshake::Handshake;
use crate::diameter::link::{Link, LinkEnd};
use crate::diameter::local::LocalNode;
use crate::diameter::server::{Queues, Server};
use crate::diameter::settings::Settings;

#[derive(Debug)]
pub struct Shared {
    pub settings: Settings,
    pub local: Arc<LocalNode>,
    pub table: Mutex<Table>,
    pub table_changed: Notify,
    pub pending: Mutex<PendingConnections>,
    pub queues: Arc<Mutex<Queues>>,
    pub endpoints: Mutex<Vec<Endpoint>>,
    /// Listeners, diallers and links.
    pub tasks: TaskTracker,
    pub draining: CancellationToken,
    pub stopped: CancellationToken,
}

impl Shared {
    pub fn spawn(&self, until: &CancellationToken, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(until.clone().run_until_cancelled_owned(task));
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut Table) -> T) -> T {
        let result = change(&mut self.table.lock());
        self.table_changed.notify_waiters();
        result
    }

    /// Calls `check` now and after each change to the table, until it returns a value.
    pub async fn wait_for<T>(&self, mut check: impl FnMut(&mut Table) -> Option<T>) -> T {
        loop {
            let changed = self.table_changed.notified();
            if let Some(value) = check(&mut self.table.lock()) {
                return value;
            }
            changed.await;
        }
    }

    /// Runs a link that is in the table, and removes it from there even if the task is cancelled.
    pub async fn run_link(&self, handshake: Handshake, link: Arc<Link>, server: &Arc<Server>) -> LinkEnd {
        let remote = &handshake.connection.remote;
        let address = remote.address;
        tracing::info!(peer = %link.host, %address, dialled = remote.dialled, tls = remote.is_tls(), "link opened");
        let mut last_error = scopeguard::guard(None, |error| self.update(|table| table.remove(&link, error)));
        let reason = handshake.into_driver(link.clone(), self.settings.clone()).run(server).await;
        if reason.is_orderly() {
            tracing::info!(peer = %link.host, %address, %reason, "link closed");
        } else {
            tracing::warn!(peer = %link.host, %address, %reason, "link failed");
        }
        *last_error = Some(reason.to_string());
        reason
    }
}
