//! Result codes (RFC 6733 §7.1).

use std::fmt;

use super::avp::Avp;
use super::dictionary as base;

/// Base 5001 and 3GPP 5001 mean different things, so the vendor is part of the value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ResultCode {
    /// 0 for a Result-Code, else the vendor of an Experimental-Result.
    pub vendor: u32,
    pub code: u32,
}

/// Declares one vendor's results, and `NAMES`, which lists the name of each. A prefix follows "DIAMETER_" in the name.
macro_rules! result_codes {
    (vendor $vendor:expr; $($name:ident = $code:literal $($prefix:literal)?,)*) => {
        $(pub const $name: ResultCode = ResultCode { vendor: $vendor, code: $code };)*
        const NAMES: &[(ResultCode, &str)] =
            &[$((ResultCode { vendor: $vendor, code: $code }, concat!("DIAMETER_", $($prefix,)? stringify!($name)))),*];
    };
}
pub(crate) use result_codes;

#[allow(dead_code, reason = "some are only named, when a peer sends them")]
impl ResultCode {
    result_codes! {
        vendor 0;
        SUCCESS = 2001,
        COMMAND_UNSUPPORTED = 3001,
        UNABLE_TO_DELIVER = 3002,
        REALM_NOT_SERVED = 3003,
        TOO_BUSY = 3004,
        LOOP_DETECTED = 3005,
        REDIRECT_INDICATION = 3006,
        APPLICATION_UNSUPPORTED = 3007,
        INVALID_HDR_BITS = 3008,
        INVALID_AVP_BITS = 3009,
        UNKNOWN_PEER = 3010,
        ELECTION_LOST = 4003,
        AVP_UNSUPPORTED = 5001,
        AUTHORIZATION_REJECTED = 5003,
        INVALID_AVP_VALUE = 5004,
        MISSING_AVP = 5005,
        CONTRADICTING_AVPS = 5007,
        AVP_NOT_ALLOWED = 5008,
        AVP_OCCURS_TOO_MANY_TIMES = 5009,
        NO_COMMON_APPLICATION = 5010,
        UNSUPPORTED_VERSION = 5011,
        UNABLE_TO_COMPLY = 5012,
        INVALID_BIT_IN_HEADER = 5013,
        INVALID_AVP_LENGTH = 5014,
        INVALID_MESSAGE_LENGTH = 5015,
        NO_COMMON_SECURITY = 5017,
    }

    /// The RFC's name for a base result.
    pub fn base_name(self) -> Option<&'static str> {
        Self::NAMES.iter().find(|(known, _)| *known == self).map(|&(_, name)| name)
    }

    pub fn is_success(self) -> bool {
        self.code / 1000 == 2
    }

    /// RFC 6733 §7.1.3: only these are sent with the E bit.
    pub fn is_protocol_error(self) -> bool {
        self.vendor == 0 && self.code / 1000 == 3
    }

    pub fn to_avp(self) -> Avp {
        if self.vendor == 0 {
            return base::RESULT_CODE.u32(self.code);
        }
        let members = [base::VENDOR_ID.u32(self.vendor), base::EXPERIMENTAL_RESULT_CODE.u32(self.code)];
        base::EXPERIMENTAL_RESULT.group(&members)
    }
}

impl fmt::Display for ResultCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.base_name(), self.vendor) {
            (Some(name), _) => write!(f, "{} {name}", self.code),
            (None, 0) => write!(f, "{}", self.code),
            (None, vendor) => write!(f, "{} of vendor {vendor}", self.code),
        }
    }
}
