//! The contents of CER and CEA (RFC 6733 §5.3).

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::codec::{Application, Avp, AvpDef, AvpList, Failure, Message, ResultCode, dictionary as base};
use super::local::LocalNode;

/// RFC 6733 §2.4: a relay has every application in common with us.
const RELAY_APPLICATION: u32 = 0xffff_ffff;
const NO_INBAND_SECURITY: u32 = 0;
const MAX_IDENTITY_LEN: usize = 255;

/// The AVPs that describe this node, on a connection with these local addresses.
pub fn describe(local: &LocalNode, addresses: &[IpAddr], applications: &[Application]) -> Vec<Avp> {
    let mut avps: Vec<_> = addresses.iter().map(|address| base::HOST_IP_ADDRESS.address(*address)).collect();
    avps.extend([base::VENDOR_ID.u32(0), base::PRODUCT_NAME.text(env!("CARGO_PKG_NAME")), local.state_id()]);
    let vendors: BTreeSet<u32> = applications.iter().map(|application| application.vendor).collect();
    avps.extend(vendors.range(1..).map(|&vendor| base::SUPPORTED_VENDOR_ID.u32(vendor)));
    for application in applications {
        let id = base::AUTH_APPLICATION_ID.u32(application.id);
        avps.push(match application.vendor {
            0 => id,
            vendor => base::VENDOR_SPECIFIC_APPLICATION_ID.group(&[base::VENDOR_ID.u32(vendor), id]),
        });
    }
    avps
}

/// Origin-Host and Origin-Realm, checked to be printable ASCII.
pub fn origin(message: &Message) -> Result<(&str, &str), Failure> {
    let name = |def: &AvpDef| {
        let avp = message.avps.required(def)?;
        let valid = (1..=MAX_IDENTITY_LEN).contains(&avp.data.len()) && avp.data.iter().all(u8::is_ascii_graphic);
        if valid { avp.as_str() } else { Err(avp.invalid("is no Diameter identity")) }
    };
    Ok((name(&base::ORIGIN_HOST)?, name(&base::ORIGIN_REALM)?))
}

/// RFC 6733 §3. The P bit and the reserved bits are not checked: real clients get them wrong, harmlessly.
pub fn check_flags(request: &Message) -> Result<(), Failure> {
    match request.flags & Message::ERROR {
        0 => Ok(()),
        _ => Err(Failure::new(ResultCode::INVALID_HDR_BITS, "a request must not have the E bit")),
    }
}

/// Returns the applications of `ours` that the CER offers too, or the reason to refuse it.
pub fn check_request(ours: &[Application], cer: &Message, over_tls: bool) -> Result<Vec<Application>, Failure> {
    check_flags(cer)?;
    let common = common_applications(ours, cer);
    if common.is_empty() {
        let reason = format!("only application {} is served here", list_ids(ours));
        return Err(Failure::new(ResultCode::NO_COMMON_APPLICATION, reason));
    }
    let offered: Vec<_> = cer.avps.all(&base::INBAND_SECURITY_ID).map(Avp::as_u32).collect::<Result<_, _>>()?;
    if !over_tls && !offered.is_empty() && !offered.contains(&NO_INBAND_SECURITY) {
        return Err(Failure::new(ResultCode::NO_COMMON_SECURITY, "TLS must start before the CER, on its own port"));
    }
    cer.avps.reject_unknown(&[base::ALL])?;
    // Host-IP-Address is required too, but Kamailio sometimes leaves it out, and nothing here reads it.
    let required = [base::VENDOR_ID, base::PRODUCT_NAME];
    required.iter().find(|def| cer.avps.find(def).is_none()).map_or(Ok(common), |def| Err(Failure::missing(def)))
}

/// RFC 6733 §5.3: an Application-Id counts at the top level or in a group, whatever its vendor.
pub fn common_applications(ours: &[Application], message: &Message) -> Vec<Application> {
    let groups = message.avps.all(&base::VENDOR_SPECIFIC_APPLICATION_ID).flat_map(Avp::as_group);
    let members: Vec<Avp> = groups.flatten().collect();
    let offered: Vec<u32> =
        application_ids(&message.avps).chain(application_ids(&members)).flat_map(Avp::as_u32).collect();
    let is_relay = offered.contains(&RELAY_APPLICATION);
    ours.iter().filter(|application| is_relay || offered.contains(&application.id)).copied().collect()
}

pub fn application_ids(avps: &[Avp]) -> impl Iterator<Item = &Avp> {
    avps.all(&base::AUTH_APPLICATION_ID).chain(avps.all(&base::ACCT_APPLICATION_ID))
}

pub fn list_ids(applications: &[Application]) -> String {
    applications.iter().map(|application| application.id.to_string()).collect::<Vec<_>>().join(" or ")
}
