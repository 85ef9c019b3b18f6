//! The AVPs of RFC 6733 §4.5, RFC 7683, RFC 7944 and RFC 8583 that an end node uses.

/// Defines a constant for each AVP of a vendor, and `ALL`.
macro_rules! avp_dictionary {
    (vendor $vendor:expr; $($constant:ident = $code:literal $name:literal $kind:ident $($mandatory:ident)?;)*) => {
        use $crate::diameter::codec::avp::{AvpDef, AvpType};
        $(pub const $constant: AvpDef = AvpDef::new($vendor, $code, $name, AvpType::$kind)$(.$mandatory())?;)*
        pub const ALL: &[AvpDef] = &[$($constant),*];
    };
}
pub(crate) use avp_dictionary;

avp_dictionary! {
    vendor 0;
    SESSION_ID = 263 "Session-Id" Utf8String mandatory;
    ORIGIN_HOST = 264 "Origin-Host" Identity mandatory;
    ORIGIN_REALM = 296 "Origin-Realm" Identity mandatory;
    DESTINATION_HOST = 293 "Destination-Host" Identity mandatory;
    DESTINATION_REALM = 283 "Destination-Realm" Identity mandatory;
    VENDOR_SPECIFIC_APPLICATION_ID = 260 "Vendor-Specific-Application-Id" Grouped mandatory;
    AUTH_SESSION_STATE = 277 "Auth-Session-State" Enumerated mandatory;
    USER_NAME = 1 "User-Name" Utf8String mandatory;
    PROXY_STATE = 33 "Proxy-State" OctetString mandatory;
    EVENT_TIMESTAMP = 55 "Event-Timestamp" Time mandatory;
    HOST_IP_ADDRESS = 257 "Host-IP-Address" Address mandatory;
    AUTH_APPLICATION_ID = 258 "Auth-Application-Id" Unsigned32 mandatory;
    ACCT_APPLICATION_ID = 259 "Acct-Application-Id" Unsigned32 mandatory;
    SUPPORTED_VENDOR_ID = 265 "Supported-Vendor-Id" Unsigned32 mandatory;
    VENDOR_ID = 266 "Vendor-Id" Unsigned32 mandatory;
    FIRMWARE_REVISION = 267 "Firmware-Revision" Unsigned32;
    RESULT_CODE = 268 "Result-Code" Unsigned32 mandatory;
    PRODUCT_NAME = 269 "Product-Name" Utf8String;
    DISCONNECT_CAUSE = 273 "Disconnect-Cause" Enumerated mandatory;
    ORIGIN_STATE_ID = 278 "Origin-State-Id" Unsigned32 mandatory;
    FAILED_AVP = 279 "Failed-AVP" Grouped mandatory;
    PROXY_HOST = 280 "Proxy-Host" Identity mandatory;
    ERROR_MESSAGE = 281 "Error-Message" Utf8String;
    ROUTE_RECORD = 282 "Route-Record" Identity mandatory;
    PROXY_INFO = 284 "Proxy-Info" Grouped mandatory;
    ERROR_REPORTING_HOST = 294 "Error-Reporting-Host" Identity;
    EXPERIMENTAL_RESULT = 297 "Experimental-Result" Grouped mandatory;
    EXPERIMENTAL_RESULT_CODE = 298 "Experimental-Result-Code" Unsigned32 mandatory;
    INBAND_SECURITY_ID = 299 "Inband-Security-Id" Unsigned32 mandatory;
    REDIRECT_HOST = 292 "Redirect-Host" Utf8String mandatory;
    REDIRECT_HOST_USAGE = 261 "Redirect-Host-Usage" Enumerated mandatory;
    REDIRECT_MAX_CACHE_TIME = 262 "Redirect-Max-Cache-Time" Unsigned32 mandatory;
    DRMP = 301 "DRMP" Enumerated;
    OC_SUPPORTED_FEATURES = 621 "OC-Supported-Features" Grouped;
    OC_FEATURE_VECTOR = 622 "OC-Feature-Vector" Unsigned64;
    OC_OLR = 623 "OC-OLR" Grouped;
    OC_SEQUENCE_NUMBER = 624 "OC-Sequence-Number" Unsigned64;
    OC_VALIDITY_DURATION = 625 "OC-Validity-Duration" Unsigned32;
    OC_REPORT_TYPE = 626 "OC-Report-Type" Enumerated;
    OC_REDUCTION_PERCENTAGE = 627 "OC-Reduction-Percentage" Unsigned32;
    SOURCE_ID = 649 "SourceID" Identity;
    LOAD = 650 "Load" Grouped;
    LOAD_TYPE = 651 "Load-Type" Enumerated;
    LOAD_VALUE = 652 "Load-Value" Unsigned64;
}

/// The commands of RFC 6733 §5.
pub mod command {
    pub const CAPABILITIES_EXCHANGE: u32 = 257;
    pub const DEVICE_WATCHDOG: u32 = 280;
    pub const DISCONNECT_PEER: u32 = 282;
}
