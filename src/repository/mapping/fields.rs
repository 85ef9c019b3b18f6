//! Which attribute holds which field of the document, for the fields that map one to one.

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::str::FromStr;
use std::sync::LazyLock;

use crate::ldap::Entry;
use crate::repository::schema::attribute::*;
use crate::repository::schema::boolean;
use crate::subscriber::{
    AccessType, CsState, Device, DiameterUri, ExtendedPriority, ExternalIdentifier, Msisdn, PsState, PublicProfile,
    Subscriber, VoiceOverPs,
};

/// The type of one attribute value.
pub trait Value: Sized {
    fn read(text: &str) -> Result<Self, String>;
    fn write(&self) -> String;
}

macro_rules! plain_values {
    ($($kind:ty),*) => {$(
        impl Value for $kind {
            fn read(text: &str) -> Result<Self, String> {
                parse(text)
            }

            fn write(&self) -> String {
                self.to_string()
            }
        }
    )*};
}
plain_values!(String, u8, i32, Ipv4Addr, Msisdn, CsState, PsState, VoiceOverPs);
plain_values!(u32, AccessType, DiameterUri, ExternalIdentifier);

pub fn parse<T: FromStr<Err: Display>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|error: T::Err| error.to_string())
}

impl Value for bool {
    fn read(text: &str) -> Result<Self, String> {
        parse(&text.to_ascii_lowercase())
    }

    fn write(&self) -> String {
        boolean(*self).to_owned()
    }
}

impl Value for ExtendedPriority {
    fn read(text: &str) -> Result<Self, String> {
        let (namespace, level) = text.rsplit_once(' ').ok_or("it is not NAMESPACE LEVEL")?;
        Ok(Self { namespace: namespace.to_owned(), level: level.to_owned() })
    }

    fn write(&self) -> String {
        format!("{} {}", self.namespace, self.level)
    }
}

/// The type of a whole attribute.
trait Field {
    fn load(&mut self, text: &str) -> Result<(), String>;
    fn store(&self) -> Vec<String>;
}

impl<T: Value> Field for Option<T> {
    fn load(&mut self, text: &str) -> Result<(), String> {
        T::read(text).map(|value| *self = Some(value))
    }

    fn store(&self) -> Vec<String> {
        self.iter().map(T::write).collect()
    }
}

impl<T: Value> Field for Vec<T> {
    fn load(&mut self, text: &str) -> Result<(), String> {
        T::read(text).map(|value| self.push(value))
    }

    fn store(&self) -> Vec<String> {
        self.iter().map(T::write).collect()
    }
}

impl Field for bool {
    fn load(&mut self, text: &str) -> Result<(), String> {
        Self::read(text).map(|value| *self = value)
    }

    fn store(&self) -> Vec<String> {
        self.then(|| self.write()).into_iter().collect()
    }
}

pub trait Fields {
    const ATTRIBUTES: &[&str];

    /// A value that cannot be read is left out, and described in `problems`.
    fn load(&mut self, entry: &Entry, problems: &mut Vec<String>);
    fn store(&self, entry: &mut Entry);

    /// Those of the subscriber document, such as `sms.ip-sm-gw`, in the order of `ATTRIBUTES`.
    fn names() -> &'static [&'static str];
    /// Sets a field, or adds to a list.
    fn set_field(&mut self, name: &str, text: &str) -> Result<(), String>;
    fn field(&self, name: &str) -> Vec<String>;
}

pub fn problem(entry: &Entry, attribute: &str, cause: &str) -> String {
    format!("{attribute} of {:?}: {cause}", entry.dn)
}

fn attribute_of<T: Fields>(name: &str) -> Option<&'static str> {
    T::names().iter().position(|own| *own == name).map(|at| T::ATTRIBUTES[at])
}

macro_rules! fields {
    ($owner:ty { $($attribute:ident: $($field:ident).+,)* }) => {
        impl Fields for $owner {
            const ATTRIBUTES: &[&str] = &[$($attribute),*];

            fn load(&mut self, entry: &Entry, problems: &mut Vec<String>) {
                $(for text in entry.values($attribute) {
                    problems.extend(self.$($field).+.load(text).err().map(|cause| problem(entry, $attribute, &cause)));
                })*
            }

            fn store(&self, entry: &mut Entry) {
                $(entry.set($attribute, self.$($field).+.store());)*
            }

            fn names() -> &'static [&'static str] {
                static NAMES: LazyLock<Vec<&str>> =
                    LazyLock::new(|| vec![$(&*[$(stringify!($field)),+].join(".").replace("five_gs", "5gs").replace('_', "-").leak()),*]);
                &NAMES
            }

            fn set_field(&mut self, name: &str, text: &str) -> Result<(), String> {
                match attribute_of::<Self>(name) {
                    $(Some($attribute) => self.$($field).+.load(text),)*
                    _ => Err("there is no such field".to_owned()),
                }
            }

            fn field(&self, name: &str) -> Vec<String> {
                match attribute_of::<Self>(name) {
                    $(Some($attribute) => self.$($field).+.store(),)*
                    _ => Vec::new(),
                }
            }
        }
    };
}

fields!(Subscriber {
    SCSCF_NAME: scscf,
    PRIMARY_EVENT_CHARGING: charging.primary_event,
    SECONDARY_EVENT_CHARGING: charging.secondary_event,
    PRIMARY_CHARGING_COLLECTION: charging.primary_collection,
    SECONDARY_CHARGING_COLLECTION: charging.secondary_collection,
    SERVED_BY: served_by,
});

fields!(Device {
    IMSI: imsi,
    BASIC_MSISDN: msisdn,
    ADDITIONAL_MSISDN: additional_msisdns,
    IMEISV: imeisv,
    IPV4_ADDRESS: ipv4,
    IPV6_PREFIX: ipv6_prefix,
    IPV6_INTERFACE_ID: ipv6_interface_id,
    STN_SR: stn_sr,
    SRVCC_CAPABLE: srvcc_capable,
    CSRN: csrn,
    IP_SM_GATEWAY: sms.ip_sm_gw,
    IP_SM_GATEWAY_PRECONFIGURED: sms.preconfigured,
    SERVICE_CENTRE: sms.service_centre,
    VOICE_OVER_PS: tads.voice_over_ps,
    RAT_TYPE: tads.rat_type,
    LAST_ACTIVITY: tads.last_activity,
    CS_STATE: cs.state,
    CS_LOCATION: cs.location,
    PS_STATE: ps.state,
    PS_REACHABLE: ps.reachable,
    PS_LOCATION: ps.location,
    EPS_STATE: eps.state,
    EPS_REACHABLE: eps.reachable,
    EPS_LOCATION: eps.location,
    ACCESS_TYPE: reference_location.access_type,
    ACCESS_INFO: reference_location.access_info,
    ACCESS_VALUE: reference_location.access_value,
    EXTERNAL_IDENTIFIER: external_identifiers,
    SRVCC_5G_CAPABLE: srvcc_5g_capable,
    MTRR: mtrr,
    IP_SM_GATEWAY_HOST: sms.ip_sm_gw_host,
    IP_SM_GATEWAY_REALM: sms.ip_sm_gw_realm,
    LAST_ACCESS_TYPE: tads.access_type,
    FIVE_GS_STATE: five_gs.state,
    FIVE_GS_REACHABLE: five_gs.reachable,
    FIVE_GS_REACHABLE_NON_3GPP: five_gs.reachable_non_3gpp,
    FIVE_GS_LOCATION: five_gs.location,
    TWAN_LOCATION: twan.location,
    MME_HOST: eps.node.host,
    MME_REALM: eps.node.realm,
    MME_VISITED_PLMN: eps.node.visited_plmn,
    MME_FEATURES: eps.node.feature_list,
    MME_HOMOGENEOUS_VOICE: eps.node.homogeneous_voice,
    MME_PURGED: eps.node.purged,
    URRP_MME: eps.urrp,
    SGSN_HOST: ps.node.host,
    SGSN_REALM: ps.node.realm,
    SGSN_VISITED_PLMN: ps.node.visited_plmn,
    SGSN_FEATURES: ps.node.feature_list,
    SGSN_HOMOGENEOUS_VOICE: ps.node.homogeneous_voice,
    SGSN_PURGED: ps.node.purged,
    URRP_SGSN: ps.urrp,
    SGSN_NUMBER: ps.node.number,
});

fields!(PublicProfile {
    PSI_ACTIVE: active,
    FILTER_CRITERIA: ifcs,
    USES_PROFILE: shared_profile,
    PRIORITY_LEVEL: priority_level,
    EXTENDED_PRIORITY: extended_priority,
    TRACE_INFO: trace,
});
