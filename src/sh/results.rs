//! The experimental results of Sh (TS 29.329 §6.2, with those it takes from TS 29.229).

use super::dictionary::VENDOR_3GPP;
use crate::diameter::ResultCode;
use crate::diameter::codec::result_codes;

/// The specification's name for a base or Sh result.
pub fn name(result: ResultCode) -> Option<&'static str> {
    NAMES.iter().find(|(known, _)| *known == result).map(|&(_, name)| name).or(result.base_name())
}

result_codes! {
    vendor VENDOR_3GPP;
    USER_DATA_NOT_AVAILABLE = 4100,
    PRIOR_UPDATE_IN_PROGRESS = 4101,
    USER_UNKNOWN = 5001 "ERROR_",
    IDENTITIES_DONT_MATCH = 5002 "ERROR_",
    TOO_MUCH_DATA = 5008 "ERROR_",
    FEATURE_UNSUPPORTED = 5011 "ERROR_",
    USER_DATA_NOT_RECOGNIZED = 5100 "ERROR_",
    OPERATION_NOT_ALLOWED = 5101 "ERROR_",
    USER_DATA_CANNOT_BE_READ = 5102 "ERROR_",
    USER_DATA_CANNOT_BE_MODIFIED = 5103 "ERROR_",
    USER_DATA_CANNOT_BE_NOTIFIED = 5104 "ERROR_",
    TRANSPARENT_DATA_OUT_OF_SYNC = 5105 "ERROR_",
    SUBS_DATA_ABSENT = 5106 "ERROR_",
    NO_SUBSCRIPTION_TO_DATA = 5107 "ERROR_",
    DSAI_NOT_AVAILABLE = 5108 "ERROR_",
}
