//! Feature negotiation (TS 29.229 §7.2).

use super::dictionary::{self as sh, VENDOR_3GPP};
use super::results;
use crate::diameter::{Avp, AvpList, Failure, dictionary as base};

const LIST_ID: u32 = 1;

bitflags::bitflags! {
    /// A subset of Sh's feature list 1.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
    pub struct Features: u32 {
        const NOTIF_EFF = 0x1;
        const UPDATE_EFF = 0x2;
        const UPDATE_EFF_ENHANCE = 0x4;
        const ADDITIONAL_MSISDN = 0x8;
    }
}

impl Features {
    /// Supported-Features, with the M bit clear.
    pub(super) fn to_avp(self) -> Avp {
        let list =
            [base::VENDOR_ID.u32(VENDOR_3GPP), sh::FEATURE_LIST_ID.u32(LIST_ID), sh::FEATURE_LIST.u32(self.bits())];
        sh::SUPPORTED_FEATURES.group(&list)
    }

    /// The features that both ends have. One that we lack is an error only where the M bit demands it.
    pub(super) fn negotiate(avps: &[Avp]) -> Result<Self, Failure> {
        let mut common = Self::empty();
        for offer in avps.all(&sh::SUPPORTED_FEATURES) {
            let members = offer.as_group()?;
            let number = |def| members.required(def).and_then(Avp::as_u32).map_err(|failure| failure.inside(offer));
            let (vendor, list) = (number(&base::VENDOR_ID)?, number(&sh::FEATURE_LIST_ID)?);
            let bits = number(&sh::FEATURE_LIST)?;
            let known =
                if (vendor, list) == (VENDOR_3GPP, LIST_ID) { Self::from_bits_truncate(bits) } else { Self::empty() };
            if offer.is_mandatory() && known.bits() != bits {
                let reason = format!("features {:#x} of list {list} are not supported", bits & !known.bits());
                return Err(Failure::new(results::FEATURE_UNSUPPORTED, reason));
            }
            common |= known;
        }
        Ok(common)
    }
}
