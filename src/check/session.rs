//! One account's connection to the server that is being checked.

use std::time::Duration;

use tokio::time::Instant;
use url::Url;

use crate::config::Account;
use crate::ldap::{DirectorySettings, Entry, LdapError, Link, Search, Update};
use crate::repository::schema::Tree;

pub(super) const TIME: Duration = Duration::from_secs(10);

/// An account whose credentials this machine has.
pub struct Credentials {
    pub(super) account: Account,
    pub(super) settings: DirectorySettings,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Writer,
    Replica,
}

/// One account, bound to one server.
pub(super) struct Session<'a> {
    pub account: Account,
    pub settings: &'a DirectorySettings,
    pub url: &'a Url,
    pub tree: Tree,
    pub link: Link,
}

pub(super) fn deadline() -> Instant {
    Instant::now() + TIME
}

impl Session<'_> {
    /// A refusal counts as finding nothing.
    pub async fn search(&self, search: Search<'_>) -> Result<Vec<Entry>, LdapError> {
        match self.link.search(&search, deadline()).await {
            Err(LdapError::Refused { .. } | LdapError::Referral(_)) => Ok(Vec::new()),
            found => Ok(found?.entries),
        }
    }

    pub async fn read(&self, dn: &str, attributes: &[&str]) -> Result<Option<Entry>, LdapError> {
        Ok(self.search(Search::entry(dn).only(attributes)).await?.pop())
    }

    pub async fn write(&self, update: &Update) -> Result<(), LdapError> {
        self.link.write(update, deadline()).await
    }
}
