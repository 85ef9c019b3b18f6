//! The subscriber's own data, service profiles and repository data.

use crate::sh::data::positions;
use crate::sh::data::writer::{Presence, ShData, push_element, push_number};
use crate::sh::permissions::canonical_server_name;
use crate::sh::request::Query;
use crate::sh::user::User;
use crate::subscriber::{Ifc, LOWEST_PRIORITY_LEVEL, PublicProfile, is_uri};
use crate::xml;

/// §7.6.1. Malformed content, which only an LDAP write can store, is served as text so that it can be replaced.
pub fn repository_data(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let service = query.service.unwrap_or_default();
    let Some(stored) = user.public.and_then(|public| user.subscriber.repository_data(public, service)) else {
        return absent_repository_data(service, 0, out);
    };
    let content =
        xml::check_content(&stored.data).map_or_else(|_| xml::escape(&stored.data), |()| (&stored.data).into());
    write_repository_data(Presence::Present, service, stored.sequence, Some(&content), out);
}

pub fn absent_repository_data(service: &str, sequence: u16, out: &mut ShData) {
    write_repository_data(Presence::Absent, service, sequence, None, out);
}

pub fn write_repository_data(
    presence: Presence,
    service: &str,
    sequence: u16,
    content: Option<&str>,
    out: &mut ShData,
) {
    out.add(presence, positions::REPOSITORY_DATA, |out| {
        push_element(out, "ServiceIndication", service);
        push_number(out, "SequenceNumber", sequence);
        if let Some(content) = content {
            out.reserve(content.len() + 64);
            out.extend(["<ServiceData>", content, "</ServiceData>"]);
        }
    });
}

/// §7.6.4.
pub fn scscf_name(user: &User<'_>, out: &mut ShData) {
    out.add_text_or_marker(positions::SCSCF_NAME, valid_uri(user, &user.subscriber.scscf));
}

/// §7.6.5: the criteria that trigger the named server and are not masked, by priority.
pub fn ifcs(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let Some(public) = user.public else { return };
    let valid = user.subscriber.filter_criteria(public).into_iter();
    let relevant = |ifc: &Ifc<'_>| Some(canonical_server_name(&ifc.server_name).as_str()) == query.server_name;
    let mut criteria: Vec<_> = valid.filter(|ifc| relevant(ifc) && !public.masks(ifc.priority)).collect();
    criteria.sort_unstable_by_key(|ifc| (ifc.priority, ifc.xml));
    let presence = if criteria.is_empty() { Presence::Absent } else { Presence::Present };
    out.add(presence, positions::IFCS, |out| out.extend(criteria.iter().map(|ifc| ifc.xml)));
}

/// §7.6.8. Annex D requires a primary function, so without any the secondary ones are served as primary.
pub fn charging(user: &User<'_>, out: &mut ShData) {
    let charging = &user.subscriber.charging;
    let mut primary = [&charging.primary_event, &charging.primary_collection].map(|name| valid_uri(user, name));
    let mut secondary = [&charging.secondary_event, &charging.secondary_collection].map(|name| valid_uri(user, name));
    if primary == [None, None] {
        primary = std::mem::take(&mut secondary);
    }
    let functions = [
        ("PrimaryEventChargingFunctionName", primary[0]),
        ("SecondaryEventChargingFunctionName", secondary[0]),
        ("PrimaryChargingCollectionFunctionName", primary[1]),
        ("SecondaryChargingCollectionFunctionName", secondary[1]),
    ];
    if !out.add_fields(positions::CHARGING_INFORMATION, &functions) {
        out.add_empty(Presence::Removed, positions::CHARGING_INFORMATION);
    }
}

fn valid_uri<'a>(user: &User<'_>, stored: &'a Option<String>) -> Option<&'a str> {
    let text = stored.as_deref()?;
    if !is_uri(text) {
        tracing::debug!(subscriber = ?user.subscriber.id, ?text, "a stored name that is no URI is left out");
        return None;
    }
    Some(text)
}

/// §7.6.10.
pub fn psi_activation(user: &User<'_>, out: &mut ShData) {
    out.add_optional_number(positions::PSI_ACTIVATION, user.public.and_then(|public| public.active).map(u8::from));
}

/// §7.6.11. Here 0 is ACTIVE.
pub fn dsai(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    match user.public.and_then(|public| public.dsai.iter().find(|dsai| Some(dsai.tag.as_str()) == query.dsai_tag)) {
        Some(dsai) => out.add(Presence::Present, positions::DSAI, |out| {
            push_element(out, "DSAI-Tag", &dsai.tag);
            push_number(out, "DSAI-Value", !dsai.active);
        }),
        None => out.add_wrappers(Presence::Removed, positions::DSAI),
    }
}

/// §7.6.13. The element's absence is what turns tracing off.
pub fn trace(user: &User<'_>, out: &mut ShData) {
    match from_profile(user, |public| public.trace.as_deref()) {
        Some(trace) => out.add_text(positions::SERVICE_LEVEL_TRACE_INFO, trace),
        None => out.add_wrappers(Presence::Removed, positions::SERVICE_LEVEL_TRACE_INFO),
    }
}

/// §7.6.15.
pub fn priority_level(user: &User<'_>, out: &mut ShData) {
    let level = from_profile(user, |public| public.priority_level.filter(|&level| level <= LOWEST_PRIORITY_LEVEL));
    out.add_optional_number(positions::SERVICE_PRIORITY_LEVEL, level);
}

/// §7.6.15A.
pub fn extended_priority(user: &User<'_>, out: &mut ShData) {
    let Some(priorities) = from_profile(user, |public| Some(&public.extended_priority).filter(|all| !all.is_empty()))
    else {
        return out.add_wrappers(Presence::Removed, positions::EXTENDED_PRIORITY);
    };
    for priority in priorities {
        out.add(Presence::Present, positions::EXTENDED_PRIORITY, |out| {
            push_element(out, "PriorityNamespace", &priority.namespace);
            push_element(out, "PriorityLevel", &priority.level);
        });
    }
}

/// An MSISDN has no profile of its own. It takes the value of its tel URI, or else of the first of its public
/// identities that has one. They are sorted by name, since the repository keeps no order.
fn from_profile<'a, T>(user: &User<'a>, field: impl Fn(&'a PublicProfile) -> Option<T>) -> Option<T> {
    if let Some(public) = user.public {
        return field(public);
    }
    let is_own_number = |public: &PublicProfile| {
        let number = public.uri.as_str().strip_prefix("tel:");
        number.is_some_and(|number| number.trim_start_matches('+') == user.identity.as_str())
    };
    let identities = user.subscriber.public_identities.iter();
    let related = identities.filter(|public| user.named_devices().any(|device| public.belongs_to(&device.impi)));
    let values = related.filter_map(|public| Some((public, field(public)?)));
    values.min_by_key(|&(public, _)| (!is_own_number(public), public.barred, &public.uri)).map(|(_, value)| value)
}
