//! Ud, filed by clause of TS 29.335.

mod ldap_tap;
mod section_5_sessions;
mod section_6_6_subscribe;
mod section_6_7_notify;
mod shared_searches;
pub mod soap_peer;
