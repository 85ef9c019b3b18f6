//! Ud over LDAP (TS 29.335 clauses 5 and 6): links, searches, transactions and the choice of a writer.
//! docs/openldap.md gives the hazards that shape this code.

mod directory;
mod dn;
mod entry;
mod error;
mod filter;
mod link;
mod monitor;
mod notice;
mod paging;
mod repair;
mod server;
mod sync;
mod transaction;
mod update;
mod writers;

pub use directory::{Directory, DirectorySettings, ServerStatus, Source, Transactions};
pub use dn::{Dn, DnError};
pub use entry::Entry;
pub use error::{LdapError, code};
pub use filter::Filter;
pub use link::{Found, Link, LinkSettings, Scope, Search, tcp_address};
pub use monitor::{Threading, threading};
pub use paging::Pages;
pub use sync::{SyncChange, SyncSession};
pub use update::{Edit, Update};

/// Where the LDAP work of a process is counted.
pub trait Observer: Send + Sync + 'static {
    fn searched(&self, took: std::time::Duration, outcome: Result<(), &LdapError>);
    fn wrote(&self, took: std::time::Duration, outcome: Result<(), &LdapError>);
}
