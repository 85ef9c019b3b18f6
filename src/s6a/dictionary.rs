//! The commands and AVPs of S6a and S6d that Sh leads to (TS 29.272 §7.2 and §7.3).

use crate::diameter::Application;
use crate::diameter::dictionary::avp_dictionary;

pub const APPLICATION_ID: u32 = 16_777_251;
pub const VENDOR_3GPP: u32 = 10_415;
pub const IDR: u32 = 319;
pub const NOR: u32 = 323;
/// The HSS's side.
pub const APPLICATION: Application =
    Application { vendor: VENDOR_3GPP, id: APPLICATION_ID, commands: &[NOR], dictionary: ALL, too_much_data: None };

avp_dictionary! {
    vendor VENDOR_3GPP;
    SUPPORTED_FEATURES = 628 "Supported-Features" Grouped;
    FEATURE_LIST_ID = 629 "Feature-List-ID" Unsigned32;
    FEATURE_LIST = 630 "Feature-List" Unsigned32;
    RAT_TYPE = 1032 "RAT-Type" Enumerated mandatory;
    SUBSCRIPTION_DATA = 1400 "Subscription-Data" Grouped mandatory;
    STN_SR = 1433 "STN-SR" OctetString mandatory;
    CSG_ID = 1437 "CSG-Id" Unsigned32 mandatory;
    NOR_FLAGS = 1443 "NOR-Flags" Unsigned32 mandatory;
    IDR_FLAGS = 1490 "IDR-Flags" Unsigned32 mandatory;
    VOICE_OVER_PS = 1492 "IMS-Voice-Over-PS-Sessions-Supported" Enumerated;
    HOMOGENEOUS_VOICE = 1493 "Homogeneous-Support-of-IMS-Voice-Over-PS-Sessions" Enumerated;
    LAST_UE_ACTIVITY_TIME = 1494 "Last-UE-Activity-Time" Time;
    EPS_USER_STATE = 1495 "EPS-User-State" Grouped;
    EPS_LOCATION = 1496 "EPS-Location-Information" Grouped;
    MME_USER_STATE = 1497 "MME-User-State" Grouped;
    SGSN_USER_STATE = 1498 "SGSN-User-State" Grouped;
    USER_STATE = 1499 "User-State" Enumerated;
    MME_LOCATION = 1600 "MME-Location-Information" Grouped;
    SGSN_LOCATION = 1601 "SGSN-Location-Information" Grouped;
    EUTRAN_CELL = 1602 "E-UTRAN-Cell-Global-Identity" OctetString;
    TRACKING_AREA = 1603 "Tracking-Area-Identity" OctetString;
    CELL = 1604 "Cell-Global-Identity" OctetString;
    ROUTING_AREA = 1605 "Routing-Area-Identity" OctetString;
    LOCATION_AREA = 1606 "Location-Area-Identity" OctetString;
    SERVICE_AREA = 1607 "Service-Area-Identity" OctetString;
    GEOGRAPHICAL = 1608 "Geographical-Information" OctetString;
    GEODETIC = 1609 "Geodetic-Information" OctetString;
    CURRENT_LOCATION_RETRIEVED = 1610 "Current-Location-Retrieved" Enumerated;
    AGE_OF_LOCATION = 1611 "Age-Of-Location-Information" Unsigned32;
    UE_SRVCC_CAPABILITY = 1615 "UE-SRVCC-Capability" Enumerated;
    TIME_ZONE = 1642 "Time-Zone" Utf8String;
    LOCAL_TIME_ZONE = 1649 "Local-Time-Zone" Grouped;
    DAYLIGHT_SAVING_TIME = 1650 "Daylight-Saving-Time" Enumerated;
    USER_CSG = 2319 "User-CSG-Information" Grouped;
}
