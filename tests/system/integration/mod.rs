//! What an integrator does: sets up a directory, checks it, and provisions subscribers.

mod access;
mod api;
mod check;
mod guide;
mod import;
mod ldap_writes;
mod mapped;
mod provisioning;
mod shared_profiles;
mod size_limit;
mod slapd;
