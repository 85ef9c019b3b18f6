//! The AS permissions list (TS 29.328 §6.2) and the operator's limits.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;
use serde::de::{self, Deserializer, SeqAccess, Visitor};

use super::reference::{Operation, Reference, UnknownReference};
use crate::subscriber::PublicIdentity;

/// A set of data references.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Allowed(u64);

impl Allowed {
    pub const fn all() -> Self {
        Self(u64::MAX)
    }

    pub fn contains(self, reference: Reference) -> bool {
        self.0 & 1 << reference.number() != 0
    }
}

impl FromIterator<Reference> for Allowed {
    fn from_iter<I: IntoIterator<Item = Reference>>(references: I) -> Self {
        Self(references.into_iter().fold(0, |bits, reference| bits | 1 << reference.number()))
    }
}

/// `all`, `none`, or numbers and names separated by commas or spaces.
impl FromStr for Allowed {
    type Err = UnknownReference;

    fn from_str(text: &str) -> Result<Self, UnknownReference> {
        match text.trim().trim_start_matches('[').trim_end_matches(']') {
            word if word.eq_ignore_ascii_case("all") => Ok(Self::all()),
            word if word.eq_ignore_ascii_case("none") => Ok(Self::default()),
            list => list.split([',', ' ']).filter(|word| !word.is_empty()).map(Reference::from_str).collect(),
        }
    }
}

impl<'de> Deserialize<'de> for Allowed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AllowedVisitor)
    }
}

struct AllowedVisitor;

impl<'de> Visitor<'de> for AllowedVisitor {
    type Value = Allowed;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("\"all\", or a list of data references by number or name")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Allowed, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Allowed, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Allowed, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Allowed, A::Error> {
        let mut bits = 0;
        while let Some(Allowed(item)) = items.next_element()? {
            bits |= item;
        }
        Ok(Allowed(bits))
    }
}

/// What one application server may do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Permissions {
    pub pull: Allowed,
    pub update: Allowed,
    pub subscribe: Allowed,
    /// The server's own SIP URIs. Without any, it may give any Server-Name and update any DSAI.
    pub server_names: Vec<String>,
}

impl Permissions {
    /// Whether both this list and table 7.6.1 allow it.
    pub fn allows(&self, operation: Operation, reference: Reference) -> bool {
        let listed = match operation {
            Operation::Pull => self.pull,
            Operation::Update => self.update,
            Operation::Subscribe => self.subscribe,
        };
        listed.contains(reference) && reference.supports(operation)
    }

    /// Whether the server may act under this SIP URI.
    pub fn owns(&self, server_name: &str) -> bool {
        self.server_names.is_empty() || {
            let wanted = canonical_server_name(server_name);
            self.server_names.iter().any(|own| canonical_server_name(own) == wanted)
        }
    }
}

/// Server names compare as public identities do: `;lr` or `;transport=tcp` does not make another server.
pub fn canonical_server_name(name: &str) -> String {
    name.parse::<PublicIdentity>().map_or_else(|_| name.trim().to_owned(), |uri| uri.to_string())
}

/// The operator's limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    /// The most bytes in one ServiceData element.
    pub max_service_data: usize,
    pub max_subscription_seconds: Option<i64>,
    /// Whether an IP-SM-GW is stored with its Diameter identity, for an S6c front end.
    pub stores_gateway_identity: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self { max_service_data: 1 << 20, max_subscription_seconds: None, stores_gateway_identity: false }
    }
}
