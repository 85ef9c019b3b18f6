//! Which IDRs a pull needs, and what their replies make of the device (TS 29.328 §6.1.1.1, §7.6.6 and §7.6.7).

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;

use super::ida::{self, NodeReply};
use super::idr::{Idr, IdrFlags};
use crate::subscriber::{Device, Inquiry, NodeKind, NodeLocation, PsState, Tads, VoiceOverPs};

/// TS 29.002, AddressString: an international number of E.164.
const INTERNATIONAL_NUMBER: u8 = 0x91;

/// A combined MME and SGSN gets two equal IDRs here, which the sender makes one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Question {
    pub kind: NodeKind,
    pub idr: Idr,
}

type Replies<'a> = &'a [(Question, NodeReply)];

pub fn questions(inquiry: &Inquiry, device: &Device) -> Vec<Question> {
    let question = |kind: NodeKind, flags: IdrFlags| {
        let flags = flags.supported_by(&device.access(kind).node);
        Idr::new(device, kind, flags).filter(|_| !flags.is_empty()).map(|idr| Question { kind, idr })
    };
    let mut all: Vec<Question> = inquiry.nodes.iter().filter_map(|&kind| question(kind, flags_for(inquiry))).collect();
    if inquiry.tads && homogeneous_support(device).is_none() {
        // In an IDR of its own: Open5GS ignores this flag beside another, and its answer would read as detached.
        // If one node cannot be asked, support is unknown whatever the other says.
        let to_each: Option<Vec<_>> = registered(device).map(|kind| question(kind, IdrFlags::TADS)).collect();
        all.extend(to_each.unwrap_or_default());
    }
    all
}

fn flags_for(inquiry: &Inquiry) -> IdrFlags {
    let location = inquiry.location.unwrap_or_default();
    let mut flags = IdrFlags::empty();
    flags.set(IdrFlags::STATE, inquiry.state);
    flags.set(IdrFlags::LOCATION, location.cell);
    flags.set(IdrFlags::CURRENT_LOCATION, location.is_active);
    flags.set(IdrFlags::RAT_TYPE, location.rat_type);
    flags.set(IdrFlags::TIME_ZONE, location.time_zone);
    flags
}

fn registered(device: &Device) -> impl Iterator<Item = NodeKind> {
    NodeKind::ALL.into_iter().filter(|&kind| device.access(kind).node.registered_host().is_some())
}

/// What T-ADS data the AMF's front end stored, if the device is registered there.
fn at_amf(device: &Device) -> Option<&Tads> {
    device.five_gs.state.is_some_and(|state| state != PsState::Detached).then_some(&device.tads)
}

/// The support that every registered node has in all its areas (annex E).
fn homogeneous_support(device: &Device) -> Option<bool> {
    let mut nodes = registered(device).map(|kind| device.access(kind).node.homogeneous_voice);
    let first = nodes.next()?.filter(|_| at_amf(device).is_none())?;
    nodes.all(|other| other == Some(first)).then_some(first)
}

/// The device, with what was inquired replaced by what its nodes replied.
pub fn with_replies(inquiry: &Inquiry, stored: &Device, replies: Replies<'_>) -> Device {
    let mut device = stored.clone();
    for &kind in &inquiry.nodes {
        if inquiry.location.is_some() {
            device.access_mut(kind).location = Some(location(stored, kind, replies).to_xml());
        }
        if inquiry.state {
            device.access_mut(kind).state = Some(state(stored, kind, replies));
        }
    }
    if inquiry.tads {
        device.tads = tads(stored, replies);
    }
    device
}

/// `None` if the node was not asked for any of these.
fn reply_to(replies: Replies<'_>, kind: NodeKind, flags: IdrFlags) -> Option<&NodeReply> {
    let found = replies.iter().find(|(question, _)| question.kind == kind && question.idr.flags.intersects(flags));
    found.map(|(_, reply)| reply)
}

/// Without one from the node, the last that is stored.
fn location(device: &Device, kind: NodeKind, replies: Replies<'_>) -> NodeLocation {
    let access = device.access(kind);
    let ida = match reply_to(replies, kind, IdrFlags::LOCATION | IdrFlags::TIME_ZONE) {
        Some(NodeReply::Success(avps)) => &avps[..],
        _ => &[],
    };
    let stored = || NodeLocation::from_stored(kind, access.location.as_deref());
    let mut location = ida::location(ida, kind).unwrap_or_else(stored);
    ida::add_time_zone_and_rat_type(ida, &mut location);
    if let Some(host) = &access.node.host {
        location.set("MMEName", host);
    }
    if let Some(number) = &access.node.number {
        let address = [vec![INTERNATIONAL_NUMBER], number.to_tbcd()].concat();
        location.set_group("SGSNNumber", &[("Address", &BASE64_STANDARD.encode(address))]);
    }
    if let Some(plmn) = access.node.visited_plmn.as_ref().filter(|digits| (5..=6).contains(&digits.len())) {
        location.set("VisitedPLMNID", plmn);
    }
    location
}

fn state(device: &Device, kind: NodeKind, replies: Replies<'_>) -> PsState {
    match reply_to(replies, kind, IdrFlags::STATE) {
        _ if device.access(kind).node.registered_host().is_none() => PsState::Detached,
        Some(NodeReply::Success(avps)) => ida::state(avps, kind).unwrap_or(PsState::NotProvided),
        Some(NodeReply::Silence) => PsState::NotReachable,
        Some(NodeReply::Refused(_)) | None => PsState::NotProvided,
    }
}

/// Step 4a. Support is known only if every registered node has answered, and the latest activity then decides.
fn tads(device: &Device, replies: Replies<'_>) -> Tads {
    let only = |support| Tads { voice_over_ps: Some(support), ..Tads::default() };
    if let Some(is_supported) = homogeneous_support(device) {
        return only(if is_supported { VoiceOverPs::Supported } else { VoiceOverPs::NotSupported });
    }
    let mut reports: Vec<Tads> = at_amf(device).cloned().into_iter().collect();
    for kind in registered(device) {
        let Some(NodeReply::Success(avps)) = reply_to(replies, kind, IdrFlags::TADS) else {
            return only(VoiceOverPs::Unknown);
        };
        reports.extend(ida::tads(avps));
    }
    let recency = |report: &Tads| {
        let time = report.last_activity.as_deref().and_then(|time| time.parse::<Timestamp>().ok());
        (time, report.voice_over_ps == Some(VoiceOverPs::Supported))
    };
    reports.into_iter().max_by_key(recency).unwrap_or_else(|| only(VoiceOverPs::NotSupported))
}
