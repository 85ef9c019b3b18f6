//! The Notify-Request, by which a serving node reports on a device (TS 29.272 §5.2.5.1).

use super::dictionary::{self as s6a, NOR, VENDOR_3GPP};
use super::envelope::{Identity, request};
use crate::diameter::{Avp, AvpList, Failure, Message, ResultCode, dictionary as base};
use crate::subscriber::{Device, NodeKind};

/// The node then detaches the subscriber, so nothing but a sure finding may be answered with this.
pub const USER_UNKNOWN: ResultCode = ResultCode { vendor: VENDOR_3GPP, code: 5001 };
pub const UNKNOWN_SERVING_NODE: ResultCode = ResultCode { vendor: VENDOR_3GPP, code: 5423 };

// §7.3.49.
const REACHABLE_AT_MME: u32 = 0x08;
const REACHABLE_AT_SGSN: u32 = 0x20;
const HOMOGENEOUS_SUPPORT_CHANGED: u32 = 0x80;
const SENT_ON_S6A: u32 = 0x100;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nor {
    pub host: String,
    pub imsi: String,
    flags: u32,
    homogeneous_voice: Option<bool>,
    srvcc_capable: Option<bool>,
}

impl Nor {
    /// Its other AVPs are the business of the front end that registers devices, and are ignored.
    pub fn decode(message: &Message) -> Result<Self, Failure> {
        let avps = &message.avps;
        avps.required(&base::SESSION_ID)?;
        let yes_or_no = |def| {
            let read = |avp: &Avp| match avp.as_u32()? {
                value @ 0..=1 => Ok(value == 1),
                value => Err(avp.invalid(&format!("has no value {value}"))),
            };
            avps.optional(def)?.map(read).transpose()
        };
        let user_name = avps.required(&base::USER_NAME)?;
        let imsi = user_name.as_str()?;
        if !(1..=15).contains(&imsi.len()) || !imsi.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(user_name.invalid("is not an IMSI"));
        }
        Ok(Self {
            host: avps.required(&base::ORIGIN_HOST)?.as_str()?.to_owned(),
            imsi: imsi.to_owned(),
            flags: avps.optional(&s6a::NOR_FLAGS)?.map_or(Ok(0), Avp::as_u32)?,
            homogeneous_voice: yes_or_no(&s6a::HOMOGENEOUS_VOICE)?,
            srvcc_capable: yes_or_no(&s6a::UE_SRVCC_CAPABILITY)?,
        })
    }

    /// For a mapped tree that lets nothing else be written.
    pub fn only_reachability(&self) -> Self {
        let flags = self.flags & !HOMOGENEOUS_SUPPORT_CHANGED;
        Self { flags, homogeneous_voice: None, srvcc_capable: None, ..self.clone() }
    }

    /// §5.2.5.1.3. A node may report only on a device that it serves.
    pub fn apply(&self, device: &mut Device) -> Result<(), Failure> {
        let is_sender = |kind: &NodeKind| {
            device.access(*kind).node.host.as_ref().is_some_and(|host| host.eq_ignore_ascii_case(&self.host))
        };
        let kinds: Vec<NodeKind> = NodeKind::ALL.into_iter().filter(is_sender).collect();
        if kinds.is_empty() {
            return Err(Failure::new(UNKNOWN_SERVING_NODE, "the device is not registered at this node"));
        }
        // A combined MME and SGSN says in which role it speaks.
        let role = if self.flags & SENT_ON_S6A != 0 { NodeKind::Mme } else { NodeKind::Sgsn };
        let tells_support = self.homogeneous_voice.is_some() || self.flags & HOMOGENEOUS_SUPPORT_CHANGED != 0;
        for &kind in &kinds {
            let access = device.access_mut(kind);
            if self.flags & reachable_at(kind) != 0 {
                access.urrp = false;
                access.reachable = Some(true);
            }
            if tells_support && (kinds.len() == 1 || kind == role) {
                access.node.homogeneous_voice = self.homogeneous_voice;
            }
        }
        device.srvcc_capable = self.srvcc_capable.or(device.srvcc_capable);
        Ok(())
    }
}

fn reachable_at(kind: NodeKind) -> u32 {
    if kind == NodeKind::Mme { REACHABLE_AT_MME } else { REACHABLE_AT_SGSN }
}

/// The NOR of a node at which the device has become reachable.
pub fn reachability_report(session_id: String, own: &Identity, realm: &str, imsi: &str, kind: NodeKind) -> Message {
    let flags = reachable_at(kind) | if kind == NodeKind::Mme { SENT_ON_S6A } else { 0 };
    let avps = vec![base::DESTINATION_REALM.text(realm), base::USER_NAME.text(imsi), s6a::NOR_FLAGS.u32(flags)];
    request(NOR, session_id, own, avps)
}
