//! What is stored about one private identity's device, mostly by other front ends.

use jiff::Timestamp;

use crate::sh::data::positions;
use crate::sh::data::writer::{Presence, ShData, push_element, push_number};
use crate::sh::dialect::Dialect;
use crate::sh::request::Query;
use crate::sh::user::User;
use crate::subscriber::{Device, VoiceOverPs};

/// The schema's limit.
const MAX_SERVICE_CENTRE_CHARS: usize = 20;
const REACHABLE: u8 = 0;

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

/// Whether a device is reachable at the MME, at the SGSN, and at the AMF over 3GPP and over other access.
pub type Reachability = [bool; 4];

pub fn reachability_of(user: &User<'_>) -> Reachability {
    let Some(Device { eps, ps, five_gs, .. }) = user.device() else { return Reachability::default() };
    [eps.reachable, ps.reachable, five_gs.reachable, five_gs.reachable_non_3gpp].map(|node| node == Some(true))
}

/// §7.6.17.
pub fn reachability(reachable: Reachability, out: &mut ShData) {
    if !reachable.contains(&true) {
        return;
    }
    let [mme, sgsn, amf, amf_non_3gpp] = reachable;
    let push_if = |out: &mut String, is_reachable: bool, name: &str| {
        if is_reachable {
            push_number(out, name, REACHABLE);
        }
    };
    out.add(Presence::Present, positions::UE_REACHABILITY_FOR_IP, |out| {
        push_if(out, mme, "UEIPReachabilityMME");
        extension(out, |out| {
            push_if(out, sgsn, "UEIPReachabilitySGSN");
            extension(out, |out| {
                push_if(out, amf, "UEIPReachabilityAMF3GPP");
                push_if(out, amf_non_3gpp, "UEIPReachabilityAMFnon3GPP");
            });
        });
    });
}

/// §7.6.18. Where no serving node has said anything, support is unknown.
pub fn tads(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let Some(tads) = user.device().map(|device| &device.tads) else { return };
    let last_activity = tads.last_activity.as_deref().and_then(|time| time.parse::<Timestamp>().ok());
    out.add(Presence::Present, positions::TADS_INFORMATION, |out| {
        push_number(out, "IMSVoiceOverPSSessionSupport", tads.voice_over_ps.unwrap_or(VoiceOverPs::Unknown) as u8);
        if let Some(rat_type) = tads.rat_type {
            push_number(out, "RATtype", rat_type);
        }
        extension(out, |out| {
            if let Some(time) = last_activity.filter(|&time| time >= Timestamp::UNIX_EPOCH) {
                push_element(out, "LastUEActivityTime", &time.to_string());
            }
            if let Some(access) = tads.access_type.filter(|_| query.dialect == Dialect::Current) {
                extension(out, |out| push_number(out, "AccessType", access as u8));
            }
        });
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

/// §7.6.21A.
pub fn srvcc_5g_capability(user: &User<'_>, out: &mut ShData) {
    let capable = user.device().and_then(|device| device.srvcc_5g_capable);
    out.add_optional_number(positions::UE_5G_SRVCC_CAPABILITY, capable.map(u8::from));
}

/// §7.6.22, and step 4b of §6.1.1.1.
pub fn csrn(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let Some(device) = user.device() else { return };
    if device.csrn.is_none() && device.mtrr && query.dialect == Dialect::Current {
        out.add_empty(Presence::Present, positions::CSRN);
        out.add_number(positions::MTRR_INDICATION, 1);
    } else if device.csrn.is_some() || query.dialect == Dialect::Current {
        out.add_text_or_marker(positions::CSRN, device.csrn.as_deref());
    }
}

pub fn reference_location(user: &User<'_>, out: &mut ShData) {
    let Some(at) = user.device().map(|device| &device.reference_location) else { return };
    let fields = [("AccessType", &at.access_type), ("AccessInfo", &at.access_info), ("AccessValue", &at.access_value)];
    out.add_fields(positions::REFERENCE_LOCATION, &fields.map(|(name, text)| (name, text.as_deref())));
}

pub fn imsi(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let imsi = user.device().and_then(|device| device.imsi.as_deref());
    if imsi.is_some() || query.dialect == Dialect::Current {
        out.add_text_or_marker(positions::IMSI, imsi);
    }
}

pub fn imeisv(user: &User<'_>, out: &mut ShData) {
    if let Some(imeisv) = user.device().and_then(|device| device.imeisv.as_deref()) {
        out.add_text(positions::IMEISV, imeisv);
    }
}

/// Writes nothing if `content` does.
fn extension(out: &mut String, content: impl FnOnce(&mut String)) {
    let mut inside = String::new();
    content(&mut inside);
    if !inside.is_empty() {
        out.extend(["<Extension>", &inside, "</Extension>"]);
    }
}
