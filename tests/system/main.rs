//! Tests on real sockets, filed by specification or by role.

mod bench;
mod faults;
mod harness;
mod integration;
mod mapping;
mod operations;
mod rfc6733;
mod security;
mod tools;
mod ts29272;
mod ts29328;
mod ts29329;
mod ts29335;
