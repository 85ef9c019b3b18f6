//! Ud over LDAP (TS 29.335 clauses 5 and 6): links, searches, transactions and the choice of a writer.
//! docs/openldap.md gives the hazards that shape this code.

mod agreement;
mod csn;
mod directory;
mod dn;
mod entry;
mod error;
mod filter;
mod journal;
mod link;
mod monitor;
mod paging;
mod progress;
mod recording;
mod repair;
mod replication;
mod server;
mod settings;
mod switchover;
mod sync;
mod transaction;
mod update;
mod writers;

pub use csn::{ContextCsn, csn_at, csn_time};
pub use directory::{Directory, Observer, ServerStatus, Source, WriteStatus};
pub use dn::{Dn, DnError, is_within, parent_of};
pub use entry::{CONTEXT_CSN, ENTRY_CSN, ENTRY_UUID, Entry, MODIFIERS_NAME};
pub use error::{LdapError, code};
pub use filter::Filter;
pub use journal::Journal;
pub use link::{Found, Link, LinkSettings, Scope, Search, tcp_address};
pub use monitor::{Threading, threading};
pub use paging::Pages;
pub use recording::{Listener, Operation, has_listener, with_listener, with_searches};
pub use repair::Repair;
pub use settings::{DirectorySettings, Durability, Model, Transactions};
pub use sync::{SyncChange, SyncSession, newest_csn};
pub use transaction::LONGEST_COMMIT_MILLIS;
pub use update::{Edit, Update};
pub use writers::Record;
