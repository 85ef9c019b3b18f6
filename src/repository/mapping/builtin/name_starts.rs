//! Finding subscribers by the start of a name.

use tokio::time::Instant;

use crate::ldap::{Directory, Filter, LdapError, Search, Source};
use crate::repository::mapping::interface::NameStarts;
use crate::repository::schema::Tree;
use crate::repository::schema::attribute::{IMSI, MSISDN, PRIVATE_IDENTITY, PUBLIC_IDENTITY, SUBSCRIBER_ID};

/// `None` on the schema of release 0.1, which has no rules for substrings.
pub async fn search<'a>(
    directory: &Directory,
    tree: &'a Tree,
    starts: &NameStarts,
    deadline: Instant,
) -> Result<Option<Search<'a>>, LdapError> {
    // Without a rule a term is Undefined, and so is its negation (RFC 4511 §4.5.1.7).
    let probe = Search { filter: Filter::begins(SUBSCRIBER_ID, "x").negated(), ..Search::entry(&tree.subscribers) };
    if directory.search(Source::Writer, &probe.only(&["1.1"]), deadline).await?.is_empty() {
        return Ok(None);
    }
    let texts = starts.texts.iter().flat_map(|text| [(SUBSCRIBER_ID, text), (PRIVATE_IDENTITY, text)]);
    let uris = starts.uris.iter().map(|uri| (PUBLIC_IDENTITY, uri));
    let numbers =
        starts.imsi.iter().map(|imsi| (IMSI, imsi)).chain(starts.msisdn.iter().map(|msisdn| (MSISDN, msisdn)));
    let terms = texts.chain(uris).chain(numbers).map(|(attribute, start)| Filter::begins(attribute, start));
    Ok(Some(Search::below(&tree.subscribers, Filter::any(terms)).only(&["1.1"])))
}
