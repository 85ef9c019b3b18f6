//! The subscriber document. These types are also its JSON form.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::diameter_uri::DiameterUri;
use super::identity::{ExternalIdentifier, Msisdn, PublicIdentity};
use super::states::{AccessType, CsState, IdentityKind, PsState, RegistrationState, VoiceOverPs};

/// Priority levels run from 0, the highest, to this (TS 29.328 §7.6.15).
pub const LOWEST_PRIORITY_LEVEL: u8 = 4;

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Declares a part of the document. Fields after the `;` are optional, and left out when they hold their default.
macro_rules! document {
    ($(#[$meta:meta])* $name:ident {
        $($(#[$required_meta:meta])* $required:ident: $required_type:ty),*;
        $($(#[$optional_meta:meta])* $optional:ident: $optional_type:ty,)*
    }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
        #[serde(deny_unknown_fields, rename_all = "kebab-case")]
        pub struct $name {
            $($(#[$required_meta])* pub $required: $required_type,)*
            $($(#[$optional_meta])* #[serde(default, skip_serializing_if = "is_default")] pub $optional: $optional_type,)*
        }
    };
}

document! {
    #[derive(Default)]
    Subscriber {
        id: String,
        private_identities: Vec<Device>,
        public_identities: Vec<PublicProfile>;
        scscf: Option<String>,
        charging: Charging,
        /// The filter criteria of each shared profile that its identities name. They are stored apart.
        shared_profiles: BTreeMap<String, Vec<String>>,
        /// The HSSs that its Sh requests are redirected to, best first.
        #[schema(value_type = Vec<String>)]
        served_by: Vec<DiameterUri>,
    }
}

document! {
    /// TS 29.328 §7.6.8.
    #[derive(Default)]
    Charging {
        ;
        primary_event: Option<String>,
        secondary_event: Option<String>,
        primary_collection: Option<String>,
        secondary_collection: Option<String>,
    }
}

document! {
    /// A private identity, with what other front ends stored about its device.
    #[derive(Default)]
    Device {
        impi: String;
        imsi: Option<String>,
        /// The basic MSISDN.
        msisdn: Option<Msisdn>,
        additional_msisdns: Vec<Msisdn>,
        external_identifiers: Vec<ExternalIdentifier>,
        /// Or an IMEI without its check digit.
        imeisv: Option<String>,
        #[schema(value_type = Option<String>)]
        ipv4: Option<Ipv4Addr>,
        ipv6_prefix: Option<String>,
        ipv6_interface_id: Option<String>,
        stn_sr: Option<String>,
        srvcc_capable: Option<bool>,
        srvcc_5g_capable: Option<bool>,
        csrn: Option<String>,
        /// No CSRN could be had, and the call may be retried (TS 29.328 §6.1.1.1, step 4b).
        mtrr: bool,
        sms: Sms,
        tads: Tads,
        cs: CsAccess,
        /// At the SGSN.
        ps: PsAccess,
        /// At the MME.
        eps: PsAccess,
        /// At the AMF.
        #[serde(rename = "5gs")]
        five_gs: FiveGsAccess,
        twan: TwanAccess,
        reference_location: ReferenceLocation,
    }
}

document! {
    /// TS 29.328 §7.6.16.
    #[derive(Default)]
    Sms {
        ;
        ip_sm_gw: Option<String>,
        ip_sm_gw_host: Option<String>,
        ip_sm_gw_realm: Option<String>,
        preconfigured: bool,
        service_centre: Option<String>,
    }
}

document! {
    /// TS 29.328 §7.6.18.
    #[derive(Default)]
    Tads {
        ;
        voice_over_ps: Option<VoiceOverPs>,
        rat_type: Option<i32>,
        /// RFC 3339.
        last_activity: Option<String>,
        access_type: Option<AccessType>,
    }
}

document! {
    #[derive(Default)]
    CsAccess {
        ;
        state: Option<CsState>,
        /// A `CSLocationInformation` element.
        location: Option<String>,
    }
}

document! {
    #[derive(Default)]
    PsAccess {
        ;
        state: Option<PsState>,
        reachable: Option<bool>,
        /// A `PSLocationInformation` or `EPSLocationInformation` element.
        location: Option<String>,
        node: ServingNode,
        /// URRP-MME or URRP-SGSN: a server waits for the device to become reachable.
        urrp: bool,
    }
}

document! {
    /// What an MME or SGSN said of itself when it registered the device (TS 29.272 §5.2.1.1).
    #[derive(Default)]
    ServingNode {
        ;
        host: Option<String>,
        realm: Option<String>,
        /// Only an SGSN has one.
        number: Option<Msisdn>,
        /// The digits of the MCC and MNC.
        visited_plmn: Option<String>,
        /// Feature-List 1 of S6a.
        feature_list: Option<u32>,
        /// Whether IMS voice over PS is supported in all its areas or in none. Absent if they differ.
        homogeneous_voice: Option<bool>,
        purged: bool,
    }
}

document! {
    #[derive(Default)]
    FiveGsAccess {
        ;
        state: Option<PsState>,
        /// Over 3GPP access.
        reachable: Option<bool>,
        reachable_non_3gpp: Option<bool>,
        /// An `Sh-5GSLocationInformation` element.
        location: Option<String>,
    }
}

document! {
    /// In a trusted WLAN.
    #[derive(Default)]
    TwanAccess {
        ;
        /// A `TWANLocationInformation` element.
        location: Option<String>,
    }
}

document! {
    /// Data reference 31.
    #[derive(Default)]
    ReferenceLocation {
        ;
        access_type: Option<String>,
        access_info: Option<String>,
        access_value: Option<String>,
    }
}

document! {
    /// A public identity with its service profile.
    PublicProfile {
        uri: PublicIdentity;
        kind: IdentityKind,
        barred: bool,
        implicit_set: Option<String>,
        alias_set: Option<String>,
        /// By IMPI. Empty means that it belongs to every private identity, not registered.
        state: BTreeMap<String, RegistrationState>,
        /// PSI activation.
        active: Option<bool>,
        /// `InitialFilterCriteria` elements.
        ifcs: Vec<String>,
        /// The name of the shared profile whose criteria it has too.
        shared_profile: Option<String>,
        dsai: Vec<Dsai>,
        priority_level: Option<u8>,
        extended_priority: Vec<ExtendedPriority>,
        trace: Option<String>,
        /// Shared with the rest of the alias set.
        repository_data: Vec<RepositoryData>,
    }
}

document! {
    /// TS 29.328 §7.6.11.
    Dsai {
        tag: String,
        active: bool;
        ifc_priorities: Vec<u32>,
    }
}

document! {
    ExtendedPriority {
        namespace: String,
        level: String;
    }
}

document! {
    RepositoryData {
        service: String,
        sequence: u16,
        /// The content of `ServiceData`, as written.
        data: String;
    }
}

impl PublicProfile {
    pub fn new(uri: PublicIdentity) -> Self {
        Self {
            uri,
            kind: IdentityKind::Impu,
            barred: false,
            implicit_set: None,
            alias_set: None,
            state: BTreeMap::new(),
            active: None,
            ifcs: Vec::new(),
            shared_profile: None,
            dsai: Vec::new(),
            priority_level: None,
            extended_priority: Vec::new(),
            trace: None,
            repository_data: Vec::new(),
        }
    }
}
