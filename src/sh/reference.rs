//! Table 7.6.1 of TS 29.328: the data references, their access keys and their operations.

use std::fmt;
use std::str::FromStr;

/// The most values of one key in a request. It bounds the search that the request causes.
pub(super) const MAX_KEYS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Pull,
    Update,
    Subscribe,
}

/// The kinds of user identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IdentityType {
    Impu,
    Psi,
    Msisdn,
    External,
}

/// The access keys besides the identities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Key {
    Service,
    IdentitySet,
    ServerName,
    DsaiTag,
    Domain,
    CurrentLocation,
}

/// The values of Identity-Set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum IdentitySet {
    #[default]
    All = 0,
    Registered = 1,
    Implicit = 2,
    Alias = 3,
}

impl IdentitySet {
    pub fn from_number(number: u32) -> Option<Self> {
        [Self::All, Self::Registered, Self::Implicit, Self::Alias].into_iter().find(|&set| set as u32 == number)
    }
}

/// Where the data lives, which decides what is read and whether a private identity must be named.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    State,
    Basic,
    Repository,
    Profile,
    /// Every private identity of the user, or the one that is named.
    Devices,
    /// One private identity, which must be named if there are several (note 5).
    Device,
    /// The only private identity (§6.1.1.1, step 3a).
    SoleDevice,
}

pub(super) struct Row {
    pub number: u32,
    pub name: &'static str,
    pub identities: &'static [IdentityType],
    pub keys: &'static [Key],
    pub operations: &'static [Operation],
    pub source: Source,
}

/// A row of the table. References sort by their numbers.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Reference(u8);

macro_rules! table {
    ($($number:literal $constant:ident $name:literal
        [$($identity:ident)*] [$($key:ident)*] [$($operation:ident)*] $source:ident;)*) => {
        const NUMBERS: &[u32] = &[$($number),*];

        impl Reference {
            $(pub const $constant: Self = Self::at($number);)*
            pub const ALL: &[Self] = &[$(Self::$constant),*];
        }

        static TABLE: &[Row] = &[$(Row {
            number: $number,
            name: $name,
            identities: &[$(IdentityType::$identity),*],
            keys: &[$(Key::$key),*],
            operations: &[$(Operation::$operation),*],
            source: Source::$source,
        }),*];
    };
}

// As in v16.1.0, but 23, 29, 31 and 33 take an MSISDN too.
table! {
    0 REPOSITORY_DATA "RepositoryData" [Impu Psi] [Service] [Pull Update Subscribe] Repository;
    10 IMS_PUBLIC_IDENTITY "IMSPublicIdentity" [Impu Psi Msisdn External] [IdentitySet] [Pull Subscribe] Basic;
    11 IMS_USER_STATE "IMSUserState" [Impu] [] [Pull Subscribe] State;
    12 SCSCF_NAME "S-CSCFName" [Impu Psi] [] [Pull Subscribe] Basic;
    13 INITIAL_FILTER_CRITERIA "InitialFilterCriteria" [Impu Psi] [ServerName] [Pull Subscribe] Profile;
    14 LOCATION_INFORMATION "LocationInformation" [Impu Msisdn External] [Domain CurrentLocation] [Pull] Device;
    15 USER_STATE "UserState" [Impu Msisdn External] [Domain] [Pull] Device;
    16 CHARGING_INFORMATION "ChargingInformation" [Impu Psi Msisdn External] [] [Pull Subscribe] Basic;
    17 MSISDN "MSISDN" [Impu Msisdn External] [] [Pull] Devices;
    18 PSI_ACTIVATION "PSIActivation" [Psi] [] [Pull Update Subscribe] Profile;
    19 DSAI "DSAI" [Impu Psi] [DsaiTag ServerName] [Pull Update Subscribe] Profile;
    21 SERVICE_LEVEL_TRACE_INFO "ServiceLevelTraceInfo" [Impu Msisdn External] [] [Pull Subscribe] Profile;
    22 IP_ADDRESS_BINDING "IPAddressSecureBindingInformation" [Impu] [] [Pull Subscribe] SoleDevice;
    23 SERVICE_PRIORITY_LEVEL "ServicePriorityLevel" [Impu Msisdn] [] [Pull Subscribe] Profile;
    24 SMS_REGISTRATION_INFO "SMSRegistrationInfo" [Impu Msisdn External] [] [Pull Update] Device;
    25 UE_REACHABILITY_FOR_IP "UEReachabilityForIP" [Impu Msisdn External] [] [Subscribe] Device;
    26 TADS_INFORMATION "TADSinformation" [Impu Msisdn] [] [Pull] Device;
    27 STN_SR "STN-SR" [Impu Msisdn] [] [Pull Update] Device;
    28 UE_SRVCC_CAPABILITY "UE-SRVCC-Capability" [Impu Msisdn] [] [Pull Subscribe] Device;
    29 EXTENDED_PRIORITY "ExtendedPriority" [Impu Msisdn] [] [Pull Subscribe] Profile;
    30 CSRN "CSRN" [Impu Msisdn] [] [Pull] Device;
    31 REFERENCE_LOCATION "ReferenceLocationInformation" [Impu Msisdn] [] [Pull] Device;
    32 IMSI "IMSI" [Impu Msisdn External] [] [Pull] Device;
    33 IMS_PRIVATE_USER_IDENTITY "IMSPrivateUserIdentity" [Impu Msisdn] [] [Pull Subscribe] Devices;
    34 IMEISV "IMEISV" [Impu Msisdn External] [] [Pull] Device;
    35 UE_5G_SRVCC_CAPABILITY "UE-5G-SRVCC-Capability" [Impu Msisdn] [] [Pull Subscribe] Device;
}

impl Reference {
    /// Runs only at compile time, for the constants.
    const fn at(number: u32) -> Self {
        let mut position = 0;
        while NUMBERS[position] != number {
            position += 1;
        }
        Self(position as u8)
    }

    pub fn from_number(number: u32) -> Option<Self> {
        Self::ALL.iter().copied().find(|reference| reference.number() == number)
    }

    pub fn number(self) -> u32 {
        self.row().number
    }

    pub fn name(self) -> &'static str {
        self.row().name
    }

    /// Whether the table allows the operation to anyone.
    pub fn supports(self, operation: Operation) -> bool {
        self.row().operations.contains(&operation)
    }

    /// Whether User-Name is an access key. For ExtendedPriority it was one in Release 10.
    pub(super) fn has_private_identity_key(self) -> bool {
        self.row().source == Source::Device || matches!(self, Self::MSISDN | Self::EXTENDED_PRIORITY)
    }

    pub(super) fn has_key(self, key: Key) -> bool {
        self.row().keys.contains(&key)
    }

    pub(super) fn row(self) -> &'static Row {
        &TABLE[usize::from(self.0)]
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a data reference; use 0, 10 to 19, 21 to 35, or a name such as IMSUserState")]
pub struct UnknownReference(String);

/// A number, or a name in any case and with any punctuation.
impl FromStr for Reference {
    type Err = UnknownReference;

    fn from_str(text: &str) -> Result<Self, UnknownReference> {
        let letters = |name: &str| name.replace(['-', '_', ' '], "").to_ascii_lowercase();
        let found = match text.trim().parse() {
            Ok(number) => Self::from_number(number),
            Err(_) => Self::ALL.iter().copied().find(|reference| letters(reference.name()) == letters(text)),
        };
        found.ok_or_else(|| UnknownReference(text.to_owned()))
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

/// As messages name it: `IMSUserState (11)`.
impl fmt::Debug for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name(), self.number())
    }
}
