//! A long result, taken a page at a time (RFC 2696), so that memory stays flat.
//!
//! The paging adapter of ldap3 panics on a malformed control, and cannot give each page a deadline.

use std::time::Duration;

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use ldap3::controls::PagedResults;
use tokio::time::Instant;

use super::{Directory, Entry, LdapError, Link, Search};

const PAGE_SIZE: i32 = 500;
const PAGE_TIME: Duration = Duration::from_secs(60);

/// slapd keeps one paged search a connection, so each has a link of its own.
pub struct Pages<'a> {
    link: Link,
    search: Search<'a>,
    /// `None` after the last page.
    cookie: Option<Vec<u8>>,
}

impl<'a> Pages<'a> {
    pub async fn open(directory: &Directory, search: Search<'a>) -> Result<Self, LdapError> {
        Ok(Self { link: directory.open_link(Instant::now() + PAGE_TIME).await?, search, cookie: Some(Vec::new()) })
    }

    pub fn entries(self) -> impl Stream<Item = Result<Entry, LdapError>> {
        let pages = stream::try_unfold(self, |mut pages| async {
            Ok::<_, LdapError>(pages.next().await?.map(|page| (stream::iter(page).map(Ok), pages)))
        });
        pages.try_flatten()
    }

    pub async fn next(&mut self) -> Result<Option<Vec<Entry>>, LdapError> {
        let Some(cookie) = self.cookie.take() else { return Ok(None) };
        let request: ldap3::controls::RawControl = PagedResults { size: PAGE_SIZE, cookie }.into();
        let kind = request.ctype.clone();
        let found = self.link.search_with(&self.search, vec![request], Instant::now() + PAGE_TIME).await?;
        let response = found.controls.into_iter().find(|control| control.ctype == kind).and_then(|control| control.val);
        self.cookie = response.as_deref().and_then(cookie_of).filter(|cookie| !cookie.is_empty());
        Ok(Some(found.entries))
    }
}

fn cookie_of(response: &[u8]) -> Option<Vec<u8>> {
    ldap3::asn1::parse_tag(response).ok()?.1.expect_constructed()?.pop()?.expect_primitive()
}
