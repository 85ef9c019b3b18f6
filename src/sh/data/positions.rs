//! Where each element stands in Sh-Data. The schema fixes their order and their depth in `Extension` elements.

/// The parts of a document, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    PublicIdentifiers,
    Repository,
    ImsData,
    Access,
    RegisteredIdentities,
    ImplicitIdentities,
    AllIdentities,
    AliasIdentities,
    DeletedIdentities,
    Extensions,
}

/// Positions sort in document order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ElementPosition {
    pub section: Section,
    /// How many `Extension` elements enclose it within the section.
    depth: u8,
    rank: u8,
    pub name: &'static str,
}

impl ElementPosition {
    /// The enclosing elements below the root, outermost first.
    pub fn path(self) -> impl DoubleEndedIterator<Item = &'static str> + Clone {
        let section: &[&str] = match self.section {
            Section::PublicIdentifiers => &["PublicIdentifiers"],
            Section::ImsData => &["Sh-IMS-Data"],
            Section::RegisteredIdentities => &["Extension", "RegisteredIdentities"],
            Section::ImplicitIdentities => &["Extension", "ImplicitIdentities"],
            Section::AllIdentities => &["Extension", "AllIdentities"],
            Section::AliasIdentities => &["Extension", "AliasIdentities"],
            Section::DeletedIdentities => &["Extension", "Extension", "DeletedIdentities"],
            Section::Repository | Section::Access | Section::Extensions => &[],
        };
        section.iter().copied().chain(std::iter::repeat_n("Extension", self.depth.into()))
    }
}

macro_rules! positions {
    ($($section:ident { $($depth:literal $rank:literal $constant:ident $name:literal,)* })*) => {
        $($(pub const $constant: ElementPosition = ElementPosition { section: Section::$section, depth: $depth, rank: $rank, name: $name };)*)*
    };
}

positions! {
    PublicIdentifiers {
        0 0 IMS_PUBLIC_IDENTITY "IMSPublicIdentity",
        0 1 MSISDN "MSISDN",
        1 0 IDENTITY_TYPE "IdentityType",
        1 1 WILDCARDED_PSI "WildcardedPSI",
        2 0 WILDCARDED_IMPU "WildcardedIMPU",
        3 0 EXTENDED_MSISDN "ExtendedMSISDN",
        4 0 ENHANCED_IDENTIFIERS "EnhancedIMSPublicIdentifiers",
    }
    Repository {
        0 0 REPOSITORY_DATA "RepositoryData",
    }
    ImsData {
        0 0 SCSCF_NAME "SCSCFName",
        0 1 IFCS "IFCs",
        0 2 IMS_USER_STATE "IMSUserState",
        0 3 CHARGING_INFORMATION "ChargingInformation",
        1 0 PSI_ACTIVATION "PSIActivation",
        2 0 DSAI "DSAI",
        3 0 SERVICE_LEVEL_TRACE_INFO "ServiceLevelTraceInfo",
        3 1 IPV4_ADDRESS "IPv4Address",
        3 2 IPV6_PREFIX "IPv6Prefix",
        3 3 IPV6_INTERFACE_IDENTIFIER "IPv6InterfaceIdentifier",
        3 4 SERVICE_PRIORITY_LEVEL "ServicePriorityLevel",
        3 5 UE_REACHABILITY_FOR_IP "UEReachabilityForIP",
        3 6 SMS_REGISTRATION_INFO "SMSRegistrationInfo",
        4 0 STN_SR "STN-SR",
        4 1 UE_SRVCC_CAPABILITY "UE-SRVCC-Capability",
        4 2 EXTENDED_PRIORITY "ExtendedPriority",
        4 3 CSRN "CSRN",
        5 0 REFERENCE_LOCATION "ReferenceLocationInformation",
        6 0 MTRR_INDICATION "MTRRIndication",
        7 0 UE_5G_SRVCC_CAPABILITY "UE-5G-SRVCC-Capability",
    }
    Access {
        0 0 CS_LOCATION "CSLocationInformation",
        0 1 PS_LOCATION "PSLocationInformation",
        0 2 CS_USER_STATE "CSUserState",
        0 3 PS_USER_STATE "PSUserState",
    }
    DeletedIdentities {
        0 0 DELETED_IDENTITY "IMSPublicIdentity",
        0 1 DELETED_MSISDN "MSISDN",
    }
    Extensions {
        3 0 TADS_INFORMATION "TADSinformation",
        4 0 EPS_USER_STATE "EPSUserState",
        4 1 EPS_LOCATION "EPSLocationInformation",
        5 0 IMSI "IMSI",
        5 1 TWAN_LOCATION "TWANLocationInformation",
        5 2 IMS_PRIVATE_USER_IDENTITY "IMSPrivateUserIdentity",
        6 0 IMEISV "IMEISV",
        7 0 FIVE_GS_LOCATION "Sh-5GSLocationInformation",
        7 1 FIVE_GS_USER_STATE "Sh-5GSUserState",
    }
}
