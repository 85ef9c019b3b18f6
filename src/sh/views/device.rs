//! What is stored about one private identity's device, mostly by other front ends.

use jiff::Timestamp;

use crate::sh::data::positions;
use crate::sh::data::writer::{Presence, ShData, push_element, push_number};
use crate::sh::request::Query;
use crate::sh::user::User;
use crate::subscriber::{Location, VoiceOverPs};

/// The schema's limit.
const MAX_SERVICE_CENTRE_CHARS: usize = 20;
const REACHABLE: u8 = 0;
/// §7.2B.
const NODE_ADDRESSES: &[&str] = &["VLRNumber", "MSCNumber", "SGSNNumber", "MMEName"];

/// §7.6.6. The answer never says that the location was retrieved just now, since nobody was paged.
pub fn location(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let Some(device) = user.device() else { return };
    let nodes = [
        (query.nodes.vlr, positions::CS_LOCATION, &device.cs.location),
        (query.nodes.sgsn, positions::PS_LOCATION, &device.ps.location),
        (query.nodes.mme, positions::EPS_LOCATION, &device.eps.location),
    ];
    let is_served = |name: &str| match query.nodes.address_only {
        true => NODE_ADDRESSES.contains(&name),
        false => name != "CurrentLocationRetrieved",
    };
    for (_, position, stored) in nodes.into_iter().filter(|&(wanted, ..)| wanted) {
        let content = stored.as_deref().and_then(|stored| {
            let report = |error: &_| tracing::debug!(impi = ?device.impi, %error, "a stored location is left out");
            Some(Location::parse(position.name, stored).inspect_err(report).ok()?.content(is_served))
        });
        match content.filter(|content| !content.is_empty()) {
            Some(content) => out.add(Presence::Present, position, |out| out.push_str(&content)),
            None => out.add_empty(Presence::Absent, position),
        }
    }
}

/// §7.6.7.
pub fn user_state(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let Some(device) = user.device() else { return };
    let nodes = [
        (query.nodes.vlr, positions::CS_USER_STATE, device.cs.state.map(|state| state as u8)),
        (query.nodes.sgsn, positions::PS_USER_STATE, device.ps.state.map(|state| state as u8)),
        (query.nodes.mme, positions::EPS_USER_STATE, device.eps.state.map(|state| state as u8)),
    ];
    for node in nodes {
        if let (true, position, Some(state)) = node {
            out.add_number(position, state);
        }
    }
}

/// §7.6.14. A notification shows each part that is absent, since any of them may be what was removed (§6.1.4.1).
pub fn ip_binding(user: &User<'_>, out: &mut ShData) {
    let device = user.device().filter(|_| !user.is_shared());
    let ipv4 = device.and_then(|device| device.ipv4).map(|address| address.to_string());
    let parts = [
        (positions::IPV4_ADDRESS, ipv4.as_deref()),
        (positions::IPV6_PREFIX, device.and_then(|device| device.ipv6_prefix.as_deref())),
        (positions::IPV6_INTERFACE_IDENTIFIER, device.and_then(|device| device.ipv6_interface_id.as_deref())),
    ];
    let unbound = parts.iter().all(|(_, text)| text.is_none());
    for (position, text) in parts {
        match text {
            Some(text) => out.add_text(position, text),
            None if unbound && position == positions::IPV4_ADDRESS => out.add_empty(Presence::Absent, position),
            None => out.add_empty(Presence::Removed, position),
        }
    }
}

/// §7.6.16. The schema requires the gateway's number, so a service centre alone follows an empty one.
pub fn sms_registration(user: &User<'_>, out: &mut ShData) {
    let Some(sms) = user.device().map(|device| &device.sms) else { return };
    let centre = sms.service_centre.as_deref().filter(|address| address.chars().count() <= MAX_SERVICE_CENTRE_CHARS);
    if sms.ip_sm_gw.is_none() && centre.is_none() {
        return;
    }
    out.add(Presence::Present, positions::SMS_REGISTRATION_INFO, |out| {
        push_element(out, "IP-SM-GW-Number", sms.ip_sm_gw.as_deref().unwrap_or_default());
        if let Some(centre) = centre {
            extension(out, |out| push_element(out, "SCAddress", centre));
        }
    });
}

/// §7.6.17.
pub fn reachability(user: &User<'_>, out: &mut ShData) {
    if let Some(device) = user.device() {
        reachable_at(device.eps.reachable == Some(true), device.ps.reachable == Some(true), out);
    }
}

pub fn reachable_at(mme: bool, sgsn: bool, out: &mut ShData) {
    if !mme && !sgsn {
        return;
    }
    out.add(Presence::Present, positions::UE_REACHABILITY_FOR_IP, |out| {
        if mme {
            push_number(out, "UEIPReachabilityMME", REACHABLE);
        }
        if sgsn {
            extension(out, |out| push_number(out, "UEIPReachabilitySGSN", REACHABLE));
        }
    });
}

/// §7.6.18. Where no serving node has said anything, support is unknown.
pub fn tads(user: &User<'_>, out: &mut ShData) {
    let Some(tads) = user.device().map(|device| &device.tads) else { return };
    let last_activity = tads.last_activity.as_deref().and_then(|time| time.parse::<Timestamp>().ok());
    out.add(Presence::Present, positions::TADS_INFORMATION, |out| {
        push_number(out, "IMSVoiceOverPSSessionSupport", tads.voice_over_ps.unwrap_or(VoiceOverPs::Unknown) as u8);
        if let Some(rat_type) = tads.rat_type {
            push_number(out, "RATtype", rat_type);
        }
        if let Some(time) = last_activity.filter(|&time| time >= Timestamp::UNIX_EPOCH) {
            extension(out, |out| push_element(out, "LastUEActivityTime", &time.to_string()));
        }
    });
}

/// §7.6.20.
pub fn stn_sr(user: &User<'_>, out: &mut ShData) {
    out.add_text_or_marker(positions::STN_SR, user.device().and_then(|device| device.stn_sr.as_deref()));
}

/// §7.6.21.
pub fn srvcc_capability(user: &User<'_>, out: &mut ShData) {
    let capable = user.device().and_then(|device| device.srvcc_capable);
    out.add_optional_number(positions::UE_SRVCC_CAPABILITY, capable.map(u8::from));
}

/// §7.6.22.
pub fn csrn(user: &User<'_>, out: &mut ShData) {
    if let Some(csrn) = user.device().and_then(|device| device.csrn.as_deref()) {
        out.add_text(positions::CSRN, csrn);
    }
}

pub fn reference_location(user: &User<'_>, out: &mut ShData) {
    let Some(at) = user.device().map(|device| &device.reference_location) else { return };
    let fields = [("AccessType", &at.access_type), ("AccessInfo", &at.access_info), ("AccessValue", &at.access_value)];
    out.add_fields(positions::REFERENCE_LOCATION, &fields.map(|(name, text)| (name, text.as_deref())));
}

pub fn imsi(user: &User<'_>, out: &mut ShData) {
    if let Some(imsi) = user.device().and_then(|device| device.imsi.as_deref()) {
        out.add_text(positions::IMSI, imsi);
    }
}

pub fn imeisv(user: &User<'_>, out: &mut ShData) {
    if let Some(imeisv) = user.device().and_then(|device| device.imeisv.as_deref()) {
        out.add_text(positions::IMEISV, imeisv);
    }
}

fn extension(out: &mut String, content: impl FnOnce(&mut String)) {
    out.push_str("<Extension>");
    content(out);
    out.push_str("</Extension>");
}
