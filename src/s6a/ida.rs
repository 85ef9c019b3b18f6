//! Reads an IDA (TS 29.272 §7.2.10). A value that Sh-Data cannot hold is left out, and the others are kept.

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;

use super::dictionary as s6a;
use crate::diameter::{Avp, AvpDef, AvpList, Message, ResultCode};
use crate::subscriber::{NodeKind, NodeLocation, PsState, Tads, VoiceOverPs};

const MAX_AGE_MINUTES: u32 = 32_767;
/// A CSG-Id has 27 bits. Sh-Data has it as a bit string, which begins with the number of unused ones.
const CSG_UNUSED_BITS: u8 = 5;

/// An AVP that Sh-Data has in base64: its length in octets, and its element.
type Octets = (AvpDef, usize, &'static str);
/// The schema takes one of these. The most exact comes first.
const AREAS: [Octets; 3] = [
    (s6a::CELL, 7, "CellGlobalId"),
    (s6a::SERVICE_AREA, 7, "ServiceAreaId"),
    (s6a::LOCATION_AREA, 5, "LocationAreaId"),
];
const PLACES: [Octets; 5] = [
    (s6a::EUTRAN_CELL, 7, "E-UTRANCellGlobalId"),
    (s6a::TRACKING_AREA, 5, "TrackingAreaId"),
    (s6a::ROUTING_AREA, 6, "RoutingAreaId"),
    (s6a::GEOGRAPHICAL, 8, "GeographicalInformation"),
    (s6a::GEODETIC, 10, "GeodeticInformation"),
];

/// What came of an IDR.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NodeReply {
    /// With the AVPs of the IDA.
    Success(Vec<Avp>),
    Refused(ResultCode),
    /// No answer came, or one that says that the node cannot be reached for now.
    Silence,
}

impl NodeReply {
    pub fn of(answer: Message) -> Self {
        match answer.result() {
            Some(result) if result.is_success() => Self::Success(answer.avps),
            Some(result) if !result.is_protocol_error() => Self::Refused(result),
            _ => Self::Silence,
        }
    }
}

fn group(avps: &[Avp], def: &AvpDef) -> Vec<Avp> {
    avps.find(def).and_then(|avp| avp.as_group().ok()).unwrap_or_default()
}

fn number(avps: &[Avp], def: &AvpDef) -> Option<u32> {
    avps.find(def)?.as_u32().ok()
}

/// §7.3.114. Its 5 is reserved for what Sh calls 6.
pub(super) fn state(ida: &[Avp], kind: NodeKind) -> Option<PsState> {
    use PsState::*;
    let def = if kind == NodeKind::Mme { s6a::MME_USER_STATE } else { s6a::SGSN_USER_STATE };
    let value = number(&group(&group(ida, &s6a::EPS_USER_STATE), &def), &s6a::USER_STATE)?;
    let states =
        [Detached, AttachedNotReachable, AttachedReachable, ConnectedNotReachable, ConnectedReachable, NotReachable];
    states.get(value as usize).copied()
}

/// `None` if the node named no place.
pub(super) fn location(ida: &[Avp], kind: NodeKind) -> Option<NodeLocation> {
    let def = if kind == NodeKind::Mme { s6a::MME_LOCATION } else { s6a::SGSN_LOCATION };
    let members = group(&group(ida, &s6a::EPS_LOCATION), &def);
    let encoded = |(def, length, element): &Octets| {
        let avp = members.find(def).filter(|avp| avp.data.len() == *length)?;
        Some((*element, BASE64_STANDARD.encode(&avp.data)))
    };
    let places: Vec<_> = AREAS.iter().find_map(encoded).into_iter().chain(PLACES.iter().filter_map(encoded)).collect();
    if places.is_empty() {
        return None;
    }
    let mut location = NodeLocation::new(kind);
    places.iter().for_each(|(element, text)| location.set(element, text));
    // §7.3.125: its only value, 0, says that the location was retrieved.
    if number(&members, &s6a::CURRENT_LOCATION_RETRIEVED) == Some(0) {
        location.set("CurrentLocationRetrieved", "1");
    }
    if let Some(minutes) = number(&members, &s6a::AGE_OF_LOCATION) {
        location.set("AgeOfLocationInformation", &minutes.min(MAX_AGE_MINUTES).to_string());
    }
    if let Some(id) = number(&group(&members, &s6a::USER_CSG), &s6a::CSG_ID) {
        let bit_string = [&[CSG_UNUSED_BITS][..], &id.to_be_bytes()].concat();
        location.set_group("UserCSGInformation", &[("CSGId", &BASE64_STANDARD.encode(bit_string))]);
    }
    Some(location)
}

/// These two stand beside the location, and may come without one.
pub(super) fn add_time_zone_and_rat_type(ida: &[Avp], location: &mut NodeLocation) {
    let members = group(ida, &s6a::LOCAL_TIME_ZONE);
    let is_offset = |text: &&str| (2..=3).contains(&text.len()) && text.parse::<i8>().is_ok();
    let offset = members.find(&s6a::TIME_ZONE).and_then(|avp| avp.as_str().ok()).filter(is_offset);
    // The schema lists a shift of two hours, but does not accept it.
    let shift = number(&members, &s6a::DAYLIGHT_SAVING_TIME).filter(|&hours| hours <= 1);
    if let Some((offset, shift)) = offset.zip(shift) {
        location.set_group("LocalTimeZone", &[("TimeZone", offset), ("DaylightSavingTime", &shift.to_string())]);
    }
    if let Some(rat_type) = rat_type(ida) {
        location.set("RATtype", &rat_type.to_string());
    }
}

fn rat_type(ida: &[Avp]) -> Option<i32> {
    number(ida, &s6a::RAT_TYPE)?.try_into().ok()
}

/// `None` if the node says nothing of it, which means that the device is detached (§5.2.2.1.2).
pub(super) fn tads(ida: &[Avp]) -> Option<Tads> {
    let time = ida.find(&s6a::LAST_UE_ACTIVITY_TIME).and_then(|avp| Timestamp::from_second(avp.as_time().ok()?).ok());
    let (support, rat_type) = (number(ida, &s6a::VOICE_OVER_PS), rat_type(ida));
    let voice_over_ps = match support {
        None if time.is_none() && rat_type.is_none() => return None,
        Some(0) => VoiceOverPs::NotSupported,
        Some(1) => VoiceOverPs::Supported,
        _ => VoiceOverPs::Unknown,
    };
    let last_activity = time.map(|time| time.to_string());
    Some(Tads { voice_over_ps: Some(voice_over_ps), rat_type, last_activity, access_type: None })
}
