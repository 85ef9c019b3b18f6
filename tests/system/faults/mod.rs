//! Nothing is lost: docs/code.md#the-fault-test describes these tests.

mod agent;
mod cluster;
mod commits;
mod delivery;
mod duplicates;
mod durability;
mod failover;
mod history;
mod nemesis;
mod replication;
mod rig;
mod seeded;
mod snapshots;
mod workload;
