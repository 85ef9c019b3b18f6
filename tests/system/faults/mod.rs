//! Nothing is lost: docs/code.md#the-fault-test describes these tests.

mod agent;
mod commits;
mod delivery;
mod duplicates;
mod history;
mod nemesis;
mod replication;
mod rig;
mod seeded;
mod snapshots;
mod workload;
