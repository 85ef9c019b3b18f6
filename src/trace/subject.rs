//! Whose work is traced. Requests are matched by name, so that one that is refused before any search shows too.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::repository::Stored;
use crate::subscriber::{PublicIdentity, UserIdentity, Wildcard};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Subject {
    /// `None` for an identity that no subscriber has.
    pub key: Option<String>,
    identities: BTreeSet<String>,
    wildcards: Vec<PublicIdentity>,
    imsis: Vec<String>,
}

impl Subject {
    pub fn of(stored: &Stored) -> Self {
        let (publics, devices) = (&stored.subscriber.public_identities, &stored.subscriber.private_identities);
        let mut identities: BTreeSet<String> = publics.iter().map(|public| public.uri.to_string()).collect();
        for device in devices {
            identities.extend(device.msisdns().map(ToString::to_string));
            let external = device.external_identifiers.iter().cloned().map(UserIdentity::External);
            identities.extend(external.map(|identity| identity.to_string()));
        }
        let wildcarded = publics.iter().filter(|public| public.kind.is_wildcarded());
        Self {
            key: Some(stored.key.clone()),
            identities,
            wildcards: wildcarded.map(|public| public.uri.clone()).collect(),
            imsis: devices.iter().filter_map(|device| device.imsi.clone()).collect(),
        }
    }

    pub fn of_unknown(identity: &UserIdentity) -> Self {
        Self { identities: [identity.to_string()].into(), ..Self::default() }
    }

    pub fn has_identity(&self, user: &UserIdentity) -> bool {
        let UserIdentity::Public(uri) = user else { return self.identities.contains(user.as_str()) };
        let covers = |wildcard| Wildcard::new(wildcard).is_ok_and(|wildcard| wildcard.matches(uri));
        uri.stored_forms().any(|form| self.identities.contains(form.as_str())) || self.wildcards.iter().any(covers)
    }

    pub fn has_imsi(&self, imsi: &str) -> bool {
        self.imsis.iter().any(|own| own == imsi)
    }
}
