//! Nothing is lost: docs/code.md#the-fault-test describes these tests.

mod agent;
mod commits;
mod delivery;
mod history;
mod nemesis;
mod replication;
mod rig;
mod seeded;
mod workload;
