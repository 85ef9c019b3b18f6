//! The file that the simulated node answers from.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use jiff::Timestamp;
use serde::Deserialize;

use crate::diameter::{Avp, AvpDef, ResultCode};
use crate::s6a::{IdrFlags, dictionary as avp};
use crate::subscriber::{NodeKind, PsState};

/// By IMSI.
pub fn read(file: &Path) -> anyhow::Result<HashMap<String, SimulatedDevice>> {
    let text = crate::support::text::read_to_string(file)?;
    serde_json::from_str(&text).with_context(|| format!("{} is not a JSON object of devices by IMSI", file.display()))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct SimulatedDevice {
    state: Option<PsState>,
    cell: Option<Octets<7>>,
    tracking_area: Option<Octets<5>>,
    routing_area: Option<Octets<6>>,
    /// In minutes.
    age: u32,
    time_zone: Option<String>,
    daylight_saving_time: u32,
    rat_type: Option<u32>,
    voice_over_ps: Option<bool>,
    last_activity: Option<Time>,
    result: Option<u32>,
    #[serde(with = "humantime_serde")]
    pub delay: Duration,
    /// From a request for reachability to the NOR.
    #[serde(with = "humantime_serde")]
    pub reachable_after: Option<Duration>,
}

/// Written in hexadecimal.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Octets<const N: usize>([u8; N]);

impl<const N: usize> TryFrom<String> for Octets<N> {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let digits = text.replace([' ', ':'], "");
        let value = u64::from_str_radix(&digits, 16).ok().filter(|_| digits.len() == 2 * N);
        let octets = value.and_then(|value| value.to_be_bytes().last_chunk().copied());
        octets.map(Self).ok_or_else(|| format!("{text:?} is not {N} octets in hexadecimal"))
    }
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Time(Timestamp);

impl TryFrom<String> for Time {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map(Self).map_err(|_| format!("{text:?} is not an RFC 3339 time such as 2026-01-05T10:00:00Z"))
    }
}

fn octets<const N: usize>(def: &AvpDef, value: &Option<Octets<N>>) -> Option<Avp> {
    value.as_ref().map(|Octets(octets)| def.bytes(octets.to_vec()))
}

impl SimulatedDevice {
    pub fn result(&self) -> ResultCode {
        self.result.map_or(ResultCode::SUCCESS, |code| ResultCode { vendor: 0, code })
    }

    pub fn answer_avps(&self, flags: IdrFlags, kind: NodeKind) -> Vec<Avp> {
        let mut avps = Vec::new();
        if flags.contains(IdrFlags::TADS) {
            avps.extend(self.voice_over_ps.map(|is_supported| avp::VOICE_OVER_PS.u32(is_supported.into())));
            avps.extend(self.last_activity.as_ref().map(|time| avp::LAST_UE_ACTIVITY_TIME.time(time.0.as_second())));
        }
        if flags.intersects(IdrFlags::TADS | IdrFlags::RAT_TYPE) {
            avps.extend(self.rat_type.map(|rat_type| avp::RAT_TYPE.u32(rat_type)));
        }
        if flags.contains(IdrFlags::STATE) {
            avps.extend(self.state_avp(kind));
        }
        if flags.contains(IdrFlags::LOCATION) {
            avps.push(self.location_avp(kind, flags.contains(IdrFlags::CURRENT_LOCATION)));
        }
        if let Some(zone) = self.time_zone.as_ref().filter(|_| flags.contains(IdrFlags::TIME_ZONE)) {
            let members = [avp::TIME_ZONE.text(zone), avp::DAYLIGHT_SAVING_TIME.u32(self.daylight_saving_time)];
            avps.push(avp::LOCAL_TIME_ZONE.group(&members));
        }
        avps
    }

    fn state_avp(&self, kind: NodeKind) -> Option<Avp> {
        let value = match self.state? {
            PsState::NotProvided => return None,
            PsState::NotReachable => 5,
            state => state as u32,
        };
        let def = if kind == NodeKind::Mme { avp::MME_USER_STATE } else { avp::SGSN_USER_STATE };
        Some(avp::EPS_USER_STATE.group(&[def.group(&[avp::USER_STATE.u32(value)])]))
    }

    fn location_avp(&self, kind: NodeKind, is_paged: bool) -> Avp {
        let (def, cell, area) = match kind {
            NodeKind::Mme => (avp::MME_LOCATION, avp::EUTRAN_CELL, octets(&avp::TRACKING_AREA, &self.tracking_area)),
            NodeKind::Sgsn => (avp::SGSN_LOCATION, avp::CELL, octets(&avp::ROUTING_AREA, &self.routing_area)),
        };
        let retrieved = is_paged.then(|| avp::CURRENT_LOCATION_RETRIEVED.u32(0));
        let age = Some(avp::AGE_OF_LOCATION.u32(if is_paged { 0 } else { self.age }));
        let members: Vec<Avp> = [octets(&cell, &self.cell), area, retrieved, age].into_iter().flatten().collect();
        avp::EPS_LOCATION.group(&[def.group(&members)])
    }
}
