//! Feature negotiation (TS 29.229 §7.2).

use std::ops::BitOr;

use super::dictionary::{self as sh, VENDOR_3GPP};
use super::results;
use crate::diameter::{Avp, AvpList, Failure, dictionary as base};

const LIST_ID: u32 = 1;

/// A subset of Sh's feature list 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Features(u32);

impl Features {
    pub const NOTIF_EFF: Self = Self(0x1);
    pub const UPDATE_EFF: Self = Self(0x2);
    pub const UPDATE_EFF_ENHANCE: Self = Self(0x4);
    pub const ADDITIONAL_MSISDN: Self = Self(0x8);
    pub const ALL: Self = Self(0xF);

    pub const fn bits(self) -> u32 {
        self.0
    }

    /// Unknown bits are dropped.
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits & Self::ALL.0)
    }

    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// Supported-Features, with the M bit clear.
    pub(super) fn to_avp(self) -> Avp {
        let list = [base::VENDOR_ID.u32(VENDOR_3GPP), sh::FEATURE_LIST_ID.u32(LIST_ID), sh::FEATURE_LIST.u32(self.0)];
        sh::SUPPORTED_FEATURES.group(&list)
    }

    /// The features that both ends have. One that we lack is an error only where the M bit demands it.
    pub(super) fn negotiate(avps: &[Avp]) -> Result<Self, Failure> {
        let mut common = Self::default();
        for offer in avps.all(&sh::SUPPORTED_FEATURES) {
            let members = offer.as_group()?;
            let number = |def| members.required(def).and_then(Avp::as_u32).map_err(|failure| failure.inside(offer));
            let (vendor, list) = (number(&base::VENDOR_ID)?, number(&sh::FEATURE_LIST_ID)?);
            let bits = number(&sh::FEATURE_LIST)?;
            let known = if (vendor, list) == (VENDOR_3GPP, LIST_ID) { Self::from_bits(bits) } else { Self::default() };
            if offer.is_mandatory() && known.0 != bits {
                let reason = format!("features {:#x} of list {list} are not supported", bits & !known.0);
                return Err(Failure::new(results::FEATURE_UNSUPPORTED, reason));
            }
            common = common | known;
        }
        Ok(common)
    }
}

impl BitOr for Features {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
