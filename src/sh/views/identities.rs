//! The user's identities and their registration.

use crate::sh::data::positions;
use crate::sh::data::writer::{Presence, ShData, as_any_uri, push_element, push_number};
use crate::sh::dialect::Dialect;
use crate::sh::features::Features;
use crate::sh::reference::IdentitySet;
use crate::sh::request::Query;
use crate::sh::user::User;
use crate::subscriber::{Msisdn, PublicProfile, RegistrationState};

const BASIC_MSISDN: u8 = 0;
const ADDITIONAL_MSISDN: u8 = 1;

/// §7.6.2, with the sets of table 6.1.1.1.
pub fn identity_set(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let set = query.identity_set.unwrap_or_default();
    let members: Vec<_> =
        user.subscriber.public_identities.iter().filter(|other| is_member(user, set, other)).collect();
    if members.is_empty() {
        out.add_wrappers(Presence::Absent, positions::IMS_PUBLIC_IDENTITY);
    }
    members.iter().for_each(|member| write_member(user, member, out));
    if query.dialect == Dialect::Current && members.iter().any(|member| member.kind != members[0].kind) {
        members.iter().for_each(|member| write_with_type(member, out));
    }
}

/// Annex C.2. The plain list stays beside these, for the servers that know only that.
fn write_with_type(member: &PublicProfile, out: &mut ShData) {
    out.add(Presence::Present, positions::ENHANCED_IDENTIFIERS, |out| {
        push_element(out, "IMSPublicIdentity", &as_any_uri(member.uri.as_str()));
        push_number(out, "IdentityType", member.kind as u8);
    });
}

pub fn write_member(user: &User<'_>, member: &PublicProfile, out: &mut ShData) {
    // By address, since an LDAP write can list one wildcard in two spellings, and the schema has room for one.
    if user.wildcard().is_some_and(|wildcard| std::ptr::eq(wildcard, member)) {
        let position = if member.kind.is_service() { positions::WILDCARDED_PSI } else { positions::WILDCARDED_IMPU };
        out.add_identity(positions::IMS_PUBLIC_IDENTITY, user.identity.as_str());
        out.add_number(positions::IDENTITY_TYPE, member.kind as u8);
        out.add_identity(position, member.uri.as_str());
    } else {
        out.add_identity(positions::IMS_PUBLIC_IDENTITY, member.uri.as_str());
    }
}

/// The identities that may be out of the registered set only because an authentication is pending.
pub fn authenticating<'a>(user: &User<'a>) -> impl Iterator<Item = &'a PublicProfile> {
    let identities = user.subscriber.public_identities.iter();
    identities.filter(|other| other.is_authenticating() && is_member(user, IdentitySet::All, other))
}

fn is_member(user: &User<'_>, set: IdentitySet, other: &PublicProfile) -> bool {
    let service = user.public.filter(|public| public.kind.is_service());
    let related = || match user.public {
        Some(public) => public.shares_a_device_with(other),
        None => user.devices().any(|device| other.belongs_to(&device.impi)),
    };
    match (set, service) {
        (IdentitySet::Implicit, Some(service)) => service.uri == other.uri,
        (IdentitySet::Registered | IdentitySet::Alias, Some(_)) => false,
        _ if other.barred => false,
        (IdentitySet::All, _) => related(),
        (IdentitySet::Registered, None) => other.most_registered_state() == RegistrationState::Registered && related(),
        (IdentitySet::Implicit, None) => user.public.is_some_and(|public| public.registers_with(other)),
        (IdentitySet::Alias, None) => user.public.is_some_and(|public| public.is_alias_of(other)),
    }
}

/// §7.6.3.
pub fn ims_user_state(user: &User<'_>, out: &mut ShData) {
    if let Some(public) = user.public {
        out.add_number(positions::IMS_USER_STATE, public.most_registered_state() as u8);
    }
}

/// §7.6.9. Under Additional-MSISDN, a user who has further numbers also gets each one with its type.
pub fn msisdns(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let basic = distinct(user.named_devices().flat_map(|device| &device.msisdn));
    let additional = distinct(user.named_devices().flat_map(|device| &device.additional_msisdns));
    basic.iter().for_each(|msisdn| out.add_text(positions::MSISDN, msisdn.as_str()));
    if query.features.contains(Features::ADDITIONAL_MSISDN) && !additional.is_empty() {
        for (numbers, kind) in [(&basic, BASIC_MSISDN), (&additional, ADDITIONAL_MSISDN)] {
            for msisdn in numbers {
                out.add(Presence::Present, positions::EXTENDED_MSISDN, |out| {
                    push_element(out, "MSISDN", msisdn.as_str());
                    push_number(out, "MSISDNType", kind);
                });
            }
        }
    }
    if basic.is_empty() {
        out.add_wrappers(Presence::Absent, positions::MSISDN);
    }
}

fn distinct<'a>(numbers: impl Iterator<Item = &'a Msisdn>) -> Vec<&'a Msisdn> {
    numbers.fold(Vec::new(), |mut seen, number| {
        if !seen.contains(&number) {
            seen.push(number);
        }
        seen
    })
}

pub fn impis(user: &User<'_>, out: &mut ShData) {
    user.named_devices().for_each(|device| out.add_text(positions::IMS_PRIVATE_USER_IDENTITY, &device.impi));
}
