//! Which directory server writes, as agreed in etcd. docs/cluster.md explains why no acknowledged write is lost.

mod election;
mod etcd;
mod state;

pub use election::{Election, Holding};
pub use etcd::{Etcd, EtcdError, EtcdSettings};
pub use state::{Phase, State, Term};

#[cfg(test)]
mod tests;
