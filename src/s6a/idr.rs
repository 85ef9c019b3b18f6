//! The Insert-Subscriber-Data-Request (TS 29.272 §5.2.2.1 and §7.2.9).

use super::dictionary::{self as s6a, IDR, VENDOR_3GPP};
use super::envelope::{Identity, request};
use crate::diameter::{Message, dictionary as base};
use crate::subscriber::{Device, Instruction, Msisdn, NodeKind, ServingNode};

bitflags::bitflags! {
    /// §7.3.103.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct IdrFlags: u32 {
        const REACHABILITY = 0x01;
        const TADS = 0x02;
        const STATE = 0x04;
        const LOCATION = 0x08;
        const CURRENT_LOCATION = 0x10;
        const TIME_ZONE = 0x20;
        const RAT_TYPE = 0x80;
    }
}

/// The bit of Feature-List 1 that each flag needs (§7.3.10.1).
const FEATURES: [(IdrFlags, u32); 7] = [
    (IdrFlags::REACHABILITY, 1 << 26),
    (IdrFlags::TADS, 1 << 27),
    (IdrFlags::STATE, 1 << 28),
    (IdrFlags::LOCATION, 1 << 28),
    (IdrFlags::CURRENT_LOCATION, 1 << 28),
    (IdrFlags::RAT_TYPE, 1 << 28),
    (IdrFlags::TIME_ZONE, 1 << 30),
];

impl IdrFlags {
    /// A node whose features are not stored is asked all the same, since some never state them.
    pub fn supported_by(self, node: &ServingNode) -> Self {
        let features = node.feature_list.unwrap_or(u32::MAX);
        self & FEATURES.iter().filter(|(_, feature)| features & feature != 0).map(|&(flag, _)| flag).collect()
    }
}

/// Two that are equal get the same answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Idr {
    pub node: Identity,
    pub imsi: String,
    pub flags: IdrFlags,
    pub stn_sr: Option<Msisdn>,
}

impl Idr {
    /// `None` if the device has no IMSI, or is not registered at such a node.
    pub(super) fn new(device: &Device, kind: NodeKind, flags: IdrFlags) -> Option<Self> {
        let node = Identity::of(&device.access(kind).node)?;
        Some(Self { node, imsi: device.imsi.clone()?, flags, stn_sr: None })
    }

    /// `None` if there is nothing to tell, or nobody to tell it to.
    pub fn instructing(device: &Device, kind: NodeKind, instruction: Instruction) -> Option<Self> {
        let access = device.access(kind);
        match instruction {
            Instruction::StoreStnSr => {
                let stn_sr = Some(device.stn_sr.as_ref()?.parse().ok()?);
                Some(Self { stn_sr, ..Self::new(device, kind, IdrFlags::empty())? })
            }
            Instruction::ReportReachability => {
                let flags = IdrFlags::REACHABILITY.supported_by(&access.node);
                Self::new(device, kind, flags).filter(|_| access.awaits_reachability() && !flags.is_empty())
            }
        }
    }

    /// A word for metrics and logs.
    pub fn purpose(&self) -> &'static str {
        match self.flags {
            _ if self.stn_sr.is_some() => "stn-sr",
            IdrFlags::REACHABILITY => "reachability",
            IdrFlags::TADS => "tads",
            IdrFlags::STATE => "state",
            flags if flags.contains(IdrFlags::CURRENT_LOCATION) => "active-location",
            _ => "location",
        }
    }

    pub fn to_message(&self, session_id: String, own: &Identity) -> Message {
        let features = FEATURES.iter().fold(0, |all, (_, feature)| all | feature);
        let list = [base::VENDOR_ID.u32(VENDOR_3GPP), s6a::FEATURE_LIST_ID.u32(1), s6a::FEATURE_LIST.u32(features)];
        let data = self.stn_sr.as_ref().map(|number| s6a::STN_SR.bytes(number.to_tbcd()));
        let mut avps = vec![
            base::DESTINATION_HOST.text(&self.node.host),
            base::DESTINATION_REALM.text(&self.node.realm),
            base::USER_NAME.text(&self.imsi),
            s6a::SUPPORTED_FEATURES.group(&list),
            // §5.2.2.1.3: a mere query has it too, empty.
            s6a::SUBSCRIPTION_DATA.group(data.as_slice()),
        ];
        if !self.flags.is_empty() {
            avps.push(s6a::IDR_FLAGS.u32(self.flags.bits()));
        }
        request(IDR, session_id, own, avps)
    }
}
