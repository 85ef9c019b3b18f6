//! A device's location and state at each kind of node.

use crate::sh::data::positions::{self, ElementPosition};
use crate::sh::data::writer::{Presence, ShData};
use crate::sh::dialect::Dialect;
use crate::sh::request::{Query, TimeZone};
use crate::sh::user::User;
use crate::subscriber::Location;

/// §7.2B.
const NODE_ADDRESSES: &[&str] = &["VLRNumber", "MSCNumber", "SGSNNumber", "MMEName", "AMFAddress", "SMSFAddress"];

/// §7.6.6.
pub fn location(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let Some(device) = user.device() else { return };
    let nodes = [
        (query.nodes.vlr, positions::CS_LOCATION, &device.cs.location),
        (query.nodes.sgsn, positions::PS_LOCATION, &device.ps.location),
        (query.nodes.mme, positions::EPS_LOCATION, &device.eps.location),
        (query.nodes.twan, positions::TWAN_LOCATION, &device.twan.location),
        (query.nodes.amf, positions::FIVE_GS_LOCATION, &device.five_gs.location),
    ];
    for (_, position, stored) in nodes.into_iter().filter(|&(wanted, ..)| wanted) {
        let content = stored.as_deref().and_then(|stored| {
            let report = |error: &_| tracing::debug!(impi = ?device.impi, %error, "a stored location is left out");
            let location = Location::parse(position.name, stored).inspect_err(report).ok()?;
            Some(location.content(&|name| is_served(query, position, name)))
        });
        match content.filter(|content| !content.is_empty()) {
            Some(content) => out.add(Presence::Present, position, |out| out.push_str(&content)),
            None => out.add_empty(Presence::Absent, position),
        }
    }
}

/// Whether an element of the location at `position` is asked for (§7.2B, §7.19 and §7.20).
fn is_served(query: &Query<'_>, position: ElementPosition, name: &str) -> bool {
    let nodes = &query.nodes;
    let is_at_mme_or_sgsn = [positions::PS_LOCATION, positions::EPS_LOCATION].contains(&position);
    let is_in_cs = position == positions::CS_LOCATION;
    match name {
        "LocalTimeZone" if nodes.time_zone.is_some() => true,
        _ if nodes.address_only => NODE_ADDRESSES.contains(&name),
        _ if nodes.time_zone == Some(TimeZone::Alone) => false,
        // What is stored was not retrieved just now, whatever it says.
        "CurrentLocationRetrieved" => is_at_mme_or_sgsn && nodes.is_live,
        // Release 5 has no way to ask for the elements below.
        _ if query.dialect != Dialect::Current => true,
        "LocalTimeZone" => !is_in_cs && !is_at_mme_or_sgsn,
        "RATtype" if is_at_mme_or_sgsn => nodes.rat_type,
        "E-UTRANCellGlobalId" | "TrackingAreaId" if is_in_cs => nodes.eps_in_cs,
        _ => true,
    }
}

/// §7.6.7.
pub fn user_state(user: &User<'_>, query: &Query<'_>, out: &mut ShData) {
    let Some(device) = user.device() else { return };
    let nodes = [
        (query.nodes.vlr, positions::CS_USER_STATE, device.cs.state.map(|state| state as u8)),
        (query.nodes.sgsn, positions::PS_USER_STATE, device.ps.state.map(|state| state as u8)),
        (query.nodes.mme, positions::EPS_USER_STATE, device.eps.state.map(|state| state as u8)),
        (query.nodes.amf, positions::FIVE_GS_USER_STATE, device.five_gs.state.map(|state| state as u8)),
    ];
    for node in nodes {
        if let (true, position, Some(state)) = node {
            out.add_number(position, state);
        }
    }
}
