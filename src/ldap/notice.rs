//! Notice of Disconnection (RFC 4511 §4.4.1). ldap3 only logs a message of id 0, so its log is where we see one.

use std::sync::{Arc, Once};

use ldap3::LdapConnAsync;
use tokio::sync::Notify;

tokio::task_local! {
    static NOTICE: Arc<Notify>;
}

/// Runs a connection until it ends or the server gives notice.
pub(super) async fn drive(connection: LdapConnAsync, url: &str) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| _ = log::set_logger(&Watcher).map(|()| log::set_max_level(log::LevelFilter::Warn)));
    let notice = Arc::new(Notify::new());
    tokio::select! {
        _ = NOTICE.scope(notice.clone(), connection.drive()) => {}
        () = notice.notified() => tracing::warn!(url, "the repository sent a Notice of Disconnection"),
    }
}

/// Passes nothing on: ldap3's other lines may quote entries.
struct Watcher;

impl log::Log for Watcher {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target() == "ldap3::conn"
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) && record.args().to_string() == "unmatched id: 0" {
            _ = NOTICE.try_with(|notice| notice.notify_one());
        }
    }

    fn flush(&self) {}
}
