//! The commands and AVPs of Sh (TS 29.329 §6.1 and §6.3, with the AVPs that it takes from TS 29.229).

use crate::diameter::Application;
use crate::diameter::dictionary::avp_dictionary;

pub const APPLICATION_ID: u32 = 16_777_217;
pub const VENDOR_3GPP: u32 = 10_415;
pub const UDR: u32 = 306;
pub const PUR: u32 = 307;
pub const SNR: u32 = 308;
pub const PNR: u32 = 309;
/// The HSS's side of Sh.
pub const APPLICATION: Application = Application {
    vendor: VENDOR_3GPP,
    id: APPLICATION_ID,
    commands: &[UDR, PUR, SNR],
    dictionary: ALL,
    too_much_data: Some((PUR, super::results::TOO_MUCH_DATA)),
};

avp_dictionary! {
    vendor VENDOR_3GPP;
    USER_IDENTITY = 700 "User-Identity" Grouped mandatory;
    MSISDN = 701 "MSISDN" OctetString mandatory;
    USER_DATA = 702 "User-Data" OctetString mandatory;
    DATA_REFERENCE = 703 "Data-Reference" Enumerated mandatory;
    SERVICE_INDICATION = 704 "Service-Indication" OctetString mandatory;
    SUBS_REQ_TYPE = 705 "Subs-Req-Type" Enumerated mandatory;
    REQUESTED_DOMAIN = 706 "Requested-Domain" Enumerated mandatory;
    CURRENT_LOCATION = 707 "Current-Location" Enumerated mandatory;
    IDENTITY_SET = 708 "Identity-Set" Enumerated;
    EXPIRY_TIME = 709 "Expiry-Time" Time;
    SEND_DATA_INDICATION = 710 "Send-Data-Indication" Enumerated;
    DSAI_TAG = 711 "DSAI-Tag" OctetString mandatory;
    ONE_TIME_NOTIFICATION = 712 "One-Time-Notification" Enumerated;
    REQUESTED_NODES = 713 "Requested-Nodes" Unsigned32;
    SERVING_NODE_INDICATION = 714 "Serving-Node-Indication" Enumerated;
    REPOSITORY_DATA_ID = 715 "Repository-Data-ID" Grouped;
    SEQUENCE_NUMBER = 716 "Sequence-Number" Unsigned32;
    PRE_PAGING_SUPPORTED = 717 "Pre-paging-Supported" Enumerated;
    LOCAL_TIME_ZONE_INDICATION = 718 "Local-Time-Zone-Indication" Enumerated;
    UDR_FLAGS = 719 "UDR-Flags" Unsigned32;
    CALL_REFERENCE_INFO = 720 "Call-Reference-Info" Grouped;
    CALL_REFERENCE_NUMBER = 721 "Call-Reference-Number" OctetString;
    AS_NUMBER = 722 "AS-Number" OctetString;
    EXTERNAL_IDENTIFIER = 3111 "External-Identifier" Utf8String mandatory;
    PUBLIC_IDENTITY = 601 "Public-Identity" Utf8String mandatory;
    SERVER_NAME = 602 "Server-Name" Utf8String mandatory;
    SUPPORTED_FEATURES = 628 "Supported-Features" Grouped;
    FEATURE_LIST_ID = 629 "Feature-List-ID" Unsigned32;
    FEATURE_LIST = 630 "Feature-List" Unsigned32;
    WILDCARDED_PUBLIC_IDENTITY = 634 "Wildcarded-Public-Identity" Utf8String;
    WILDCARDED_IMPU = 636 "Wildcarded-IMPU" Utf8String;
    SESSION_PRIORITY = 650 "Session-Priority" Enumerated;
}
