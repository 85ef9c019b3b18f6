//! A lease in the directory: the right of one process to act, until a time.

use std::fmt;

use super::mapping::schema::attribute::LEASE;
use crate::ldap::Entry;
use crate::support::digest::digest;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lease {
    pub owner: String,
    /// Milliseconds since 1970.
    pub until: i64,
}

impl Lease {
    /// The name of the process that listens at `address` on this machine. Its successor has the same name, and so
    /// need not wait for its leases to run out.
    pub fn owner_at(name: &str, address: std::net::SocketAddr) -> String {
        let (machine, address) = (rustix::system::uname(), address.to_string());
        digest([machine.nodename().to_bytes(), name.as_bytes(), address.as_bytes()])[..16].to_owned()
    }

    pub(super) fn all_of(entry: &Entry) -> Vec<Self> {
        let read = |value: &String| {
            let (owner, until) = value.split_once(' ')?;
            Some(Self { owner: owner.to_owned(), until: until.parse().ok()? })
        };
        entry.values(LEASE).iter().filter_map(read).collect()
    }

    pub fn excludes(&self, owner: &str, now: i64) -> bool {
        self.owner != owner && self.until > now
    }
}

impl fmt::Display for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.owner, self.until)
    }
}
