//! The experimental results of Sh (TS 29.329 §6.2, with those it takes from TS 29.229).

use super::dictionary::VENDOR_3GPP;
use crate::diameter::ResultCode;

macro_rules! results {
    ($($constant:ident = $code:literal $prefix:literal,)*) => {
        $(pub const $constant: ResultCode = ResultCode { vendor: VENDOR_3GPP, code: $code };)*

        /// The specification's name for a base or Sh result.
        pub fn name(result: ResultCode) -> Option<&'static str> {
            match result {
                $($constant => Some(concat!($prefix, stringify!($constant))),)*
                _ => result.base_name(),
            }
        }
    };
}

results! {
    USER_DATA_NOT_AVAILABLE = 4100 "DIAMETER_",
    PRIOR_UPDATE_IN_PROGRESS = 4101 "DIAMETER_",
    USER_UNKNOWN = 5001 "DIAMETER_ERROR_",
    IDENTITIES_DONT_MATCH = 5002 "DIAMETER_ERROR_",
    TOO_MUCH_DATA = 5008 "DIAMETER_ERROR_",
    FEATURE_UNSUPPORTED = 5011 "DIAMETER_ERROR_",
    USER_DATA_NOT_RECOGNIZED = 5100 "DIAMETER_ERROR_",
    OPERATION_NOT_ALLOWED = 5101 "DIAMETER_ERROR_",
    USER_DATA_CANNOT_BE_READ = 5102 "DIAMETER_ERROR_",
    USER_DATA_CANNOT_BE_MODIFIED = 5103 "DIAMETER_ERROR_",
    USER_DATA_CANNOT_BE_NOTIFIED = 5104 "DIAMETER_ERROR_",
    TRANSPARENT_DATA_OUT_OF_SYNC = 5105 "DIAMETER_ERROR_",
    SUBS_DATA_ABSENT = 5106 "DIAMETER_ERROR_",
    NO_SUBSCRIPTION_TO_DATA = 5107 "DIAMETER_ERROR_",
    DSAI_NOT_AVAILABLE = 5108 "DIAMETER_ERROR_",
}
