//! The list of front ends that may be sent Notify. Only an account of a front end can write to it.

use tokio::time::Instant;
use url::Url;

use super::error::StoreError;
use super::mapping::schema::attribute::{FRONT_END_ID, NOTIFY_URL};
use super::mapping::schema::{child_of, class};
use super::store::Store;
use crate::ldap::{Edit, Entry, Filter, Search, Source, Update};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Registration {
    /// In lower case.
    pub id: String,
    pub url: Url,
}

impl Store {
    pub async fn front_ends(&self, deadline: Instant) -> Result<Vec<Registration>, StoreError> {
        let search = Search::below(&self.tree.front_ends, Filter::present(NOTIFY_URL));
        let read = |entry: &Entry| {
            Some(Registration { id: entry.text(FRONT_END_ID)?.to_lowercase(), url: entry.parsed(NOTIFY_URL)? })
        };
        Ok(self.directory.search(Source::Writer, &search, deadline).await?.iter().filter_map(read).collect())
    }

    pub async fn register(&self, front_end: &Registration, deadline: Instant) -> Result<(), StoreError> {
        let (dn, url) = (child_of(&self.tree.front_ends, FRONT_END_ID, &front_end.id), front_end.url.as_str());
        let update = match self.directory.entry(&dn, deadline).await? {
            Some(entry) if entry.text(NOTIFY_URL) == Some(url) => return Ok(()),
            Some(_) => Update::Modify { dn, edits: vec![Edit::replace(NOTIFY_URL, [url])], assertion: None },
            None => Update::Add(
                Entry::new(dn, class::FRONT_END).with(FRONT_END_ID, [&front_end.id]).with(NOTIFY_URL, [url]),
            ),
        };
        Ok(self.directory.write_alone(update, deadline).await?)
    }

    pub async fn deregister(&self, front_end: &Registration, deadline: Instant) -> Result<(), StoreError> {
        let dn = child_of(&self.tree.front_ends, FRONT_END_ID, &front_end.id);
        let assertion = Some(Filter::equal(NOTIFY_URL, front_end.url.as_str()));
        Ok(self.directory.write_alone(Update::Delete { dn, assertion }, deadline).await?)
    }
}
