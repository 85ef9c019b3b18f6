//! The key of an Sh subscription: which data of which user it is for.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use super::identity::{PublicIdentity, UserIdentity};
use super::states::IdentityKind;
use crate::support::digest::digest;

/// It holds only the access keys that its data reference has.
///
/// Two identities under one wildcard make the same subscription (note 1 of TS 29.328 table 7.6.1), so equality, the
/// hash and the digest ignore `identity` where there is a `wildcard`.
#[derive(Clone, Debug)]
pub struct SubscriptionKey {
    pub identity: UserIdentity,
    pub wildcard: Option<MatchedWildcard>,
    /// User-Name, as given.
    pub private: Option<String>,
    /// The value of Data-Reference.
    pub reference: u32,
    pub service: Option<String>,
    pub server_name: Option<String>,
    pub dsai_tag: Option<String>,
    pub identity_set: Option<u32>,
}

/// The stored wildcard that an identity resolved to. Its kind picks the AVP of a PNR, even after its deletion.
#[derive(Clone, Debug)]
pub struct MatchedWildcard {
    pub uri: PublicIdentity,
    pub kind: IdentityKind,
}

/// As it is stored: "URI KIND".
impl fmt::Display for MatchedWildcard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.uri, self.kind)
    }
}

impl FromStr for MatchedWildcard {
    type Err = Box<dyn std::error::Error>;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (uri, kind) = text.split_once(' ').unwrap_or((text, ""));
        Ok(Self { uri: uri.parse()?, kind: kind.parse()? })
    }
}

impl SubscriptionKey {
    /// It is part of the stored subscription's name, so it must never change.
    pub fn digest(&self) -> String {
        let (texts, reference, set) = self.key_fields();
        let numbers = format!("{reference}/{}", set.map(|set| set.to_string()).unwrap_or_default());
        let fields = texts.map(|text| text.map(|text| format!("={text}")).unwrap_or_default());
        digest(fields.iter().chain([&numbers]).map(String::as_bytes))
    }

    fn key_fields(&self) -> ([Option<&str>; 5], u32, Option<u32>) {
        let identity = self.wildcard_uri().map_or(self.identity.as_str(), PublicIdentity::as_str);
        let [private, service, server_name, dsai_tag] =
            [&self.private, &self.service, &self.server_name, &self.dsai_tag].map(Option::as_deref);
        ([Some(identity), private, service, server_name, dsai_tag], self.reference, self.identity_set)
    }

    pub fn wildcard_uri(&self) -> Option<&PublicIdentity> {
        self.wildcard.as_ref().map(|wildcard| &wildcard.uri)
    }

    /// The identity to find the subscriber by.
    pub fn lookup(&self) -> UserIdentity {
        self.wildcard_uri().cloned().map_or_else(|| self.identity.clone(), UserIdentity::Public)
    }
}

impl PartialEq for SubscriptionKey {
    fn eq(&self, other: &Self) -> bool {
        self.key_fields() == other.key_fields()
    }
}

impl Eq for SubscriptionKey {}

impl Hash for SubscriptionKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.key_fields().hash(state);
    }
}
