//! One function for each data reference, which writes what TS 29.328 §7.6 defines for it.
//!
//! Stored digests are taken over what these write: a change of spelling notifies every subscribed server once.

pub mod device;
pub mod identities;
mod location;
pub mod profile;

use super::data::writer::ShData;
use super::reference::Reference;
use super::request::Query;
use super::user::User;

/// Adds the data that the query refers to.
pub fn write(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    match query.reference {
        Reference::REPOSITORY_DATA => profile::repository_data(user, query, out),
        Reference::IMS_PUBLIC_IDENTITY => identities::identity_set(user, query, out),
        Reference::IMS_USER_STATE => identities::ims_user_state(user, out),
        Reference::SCSCF_NAME => profile::scscf_name(user, out),
        Reference::INITIAL_FILTER_CRITERIA => profile::ifcs(user, query, out),
        Reference::LOCATION_INFORMATION => location::location(user, query, out),
        Reference::USER_STATE => location::user_state(user, query, out),
        Reference::CHARGING_INFORMATION => profile::charging(user, out),
        Reference::MSISDN => identities::msisdns(user, query, out),
        Reference::PSI_ACTIVATION => profile::psi_activation(user, out),
        Reference::DSAI => profile::dsai(user, query, out),
        Reference::SERVICE_LEVEL_TRACE_INFO => profile::trace(user, out),
        Reference::IP_ADDRESS_BINDING => device::ip_binding(user, out),
        Reference::SERVICE_PRIORITY_LEVEL => profile::priority_level(user, out),
        Reference::SMS_REGISTRATION_INFO => device::sms_registration(user, out),
        Reference::UE_REACHABILITY_FOR_IP => device::reachability(device::reachability_of(user), out),
        Reference::TADS_INFORMATION => device::tads(user, query, out),
        Reference::STN_SR => device::stn_sr(user, out),
        Reference::UE_SRVCC_CAPABILITY => device::srvcc_capability(user, out),
        Reference::EXTENDED_PRIORITY => profile::extended_priority(user, out),
        Reference::CSRN => device::csrn(user, query, out),
        Reference::REFERENCE_LOCATION => device::reference_location(user, out),
        Reference::IMSI => device::imsi(user, query, out),
        Reference::IMS_PRIVATE_USER_IDENTITY => identities::impis(user, out),
        Reference::IMEISV => device::imeisv(user, out),
        Reference::UE_5G_SRVCC_CAPABILITY => device::srvcc_5g_capability(user, out),
        other => unreachable!("{other:?} is in the table and has no view"),
    }
}
