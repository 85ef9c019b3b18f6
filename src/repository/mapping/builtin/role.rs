//! What each entry is to its subscriber.

use crate::ldap::Entry;
use crate::repository::schema::attribute::{
    DATA_OWNER, PRIVATE_IDENTITY, PROFILE_OF, SERVICE_INDICATION, SUBSCRIBER_ID,
};

/// It is told by attributes, so that an integrator may name data entries freely.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role<'a> {
    Root(&'a str),
    Device(&'a str),
    Profile(&'a str),
    Data { owner: &'a str, service: &'a str },
}

impl<'a> Role<'a> {
    pub fn of(entry: &'a Entry) -> Option<Self> {
        let data = || Some(Self::Data { owner: entry.text(DATA_OWNER)?, service: entry.text(SERVICE_INDICATION)? });
        (entry.text(SUBSCRIBER_ID).map(Self::Root))
            .or_else(data)
            .or_else(|| entry.text(PRIVATE_IDENTITY).map(Self::Device))
            .or_else(|| entry.text(PROFILE_OF).map(Self::Profile))
    }
}
