//! Keeps transactions whole on the standbys of a cluster.
//!
//! syncprov sends each update before the commit, and a standby applies them one by one. So a transaction first makes
//! all of its assertions, then stores its updates in the journal entry, applies them, and clears the journal. A new
//! writer applies what its journal holds. LMDB runs one transaction at a time, so one entry serves them all.

use ldap3::controls::ProxyAuth;
use tokio::time::Instant;

use super::{ENTRY_CSN, Edit, Entry, Filter, LdapError, Link, MODIFIERS_NAME, Search, Update, code};

#[derive(Clone, Debug)]
pub struct Journal {
    /// Without updates or locks.
    pub entry: Entry,
    pub updates_attribute: &'static str,
    /// While it has a value, every transaction fails.
    pub lock_attribute: &'static str,
    /// An update that changes nothing.
    pub touch: fn(&str, Option<Filter>) -> Update,
    /// Whether a standby may keep this update without the rest of its transaction.
    pub is_harmless: fn(&Update) -> bool,
}

impl Journal {
    pub(super) fn enclose(&self, mut updates: Vec<Update>) -> Vec<Update> {
        let check = |update: &mut Update| match update {
            Update::Modify { dn, assertion, .. } | Update::Delete { dn, assertion } => {
                Some((self.touch)(dn, Some(assertion.take()?)))
            }
            Update::Add(_) => None,
        };
        let mut all: Vec<Update> =
            updates.drain(..updates.iter().take_while(|each| (self.is_harmless)(each)).count()).collect();
        all.extend(updates.iter_mut().filter_map(check));
        let stored = Edit::replace(self.updates_attribute, [serde_json::json!(updates)]);
        all.push(self.modify(vec![stored], Some(Filter::present(self.lock_attribute).negated())));
        all.extend(updates);
        all.push(self.modify(vec![Edit::Replace(self.updates_attribute, Vec::new())], None));
        all
    }

    fn modify(&self, edits: Vec<Edit>, assertion: Option<Filter>) -> Update {
        Update::Modify { dn: self.entry.dn.clone(), edits, assertion }
    }

    /// Once this has succeeded, no transaction is running, and none commits until the lock is removed.
    pub fn lock(&self, owner: &str) -> Update {
        self.modify(vec![Edit::AddValue(self.lock_attribute, owner.to_owned())], None)
    }

    pub fn unlock(&self, owner: &str) -> Update {
        self.modify(vec![Edit::DeleteValue(self.lock_attribute, owner.to_owned())], None)
    }

    /// Whether a transaction has arrived in part.
    pub async fn has_transaction(&self, link: &Link, deadline: Instant) -> Result<bool, LdapError> {
        let journal = read(link, &self.entry.dn, deadline).await?;
        Ok(journal.is_some_and(|journal| journal.text(self.updates_attribute).is_some()))
    }

    /// Leaves an empty journal, after applying a transaction that began later than the CSN `since` and has arrived in
    /// part. It may be repeated. `link` must be bound as the rootdn.
    pub async fn recover(&self, link: &Link, since: &str, deadline: Instant) -> Result<(), LdapError> {
        let Some(journal) = read(link, &self.entry.dn, deadline).await? else {
            return link.write(&Update::Add(self.entry.clone()), deadline).await;
        };
        if let Some(text) = journal.text(self.updates_attribute).filter(|_| journal.text(ENTRY_CSN) > Some(since)) {
            tracing::warn!("completing the last transaction of the former writer");
            // An edit names its attribute by a static string. This happens at most once in a promotion.
            match serde_json::from_str::<Vec<Update>>(text.to_owned().leak()) {
                Ok(updates) => replay(link, &journal, &updates, deadline).await?,
                Err(error) => tracing::error!(%error, "the journal cannot be read, so that transaction stays as it is"),
            }
        }
        let edits = [self.updates_attribute, self.lock_attribute].map(|name| Edit::Replace(name, Vec::new()));
        link.write(&self.modify(edits.into(), None), deadline).await
    }
}

async fn read(link: &Link, dn: &str, deadline: Instant) -> Result<Option<Entry>, LdapError> {
    Ok(link.search(&Search::entry(dn).only(&["*", ENTRY_CSN, MODIFIERS_NAME]), deadline).await?.entries.pop())
}

/// With the rights of the transaction's author, or the journal would let any account write anything.
async fn replay(link: &Link, journal: &Entry, updates: &[Update], deadline: Instant) -> Result<(), LdapError> {
    let author = format!("dn:{}", journal.text(MODIFIERS_NAME).unwrap_or_default());
    for (at, update) in updates.iter().enumerate() {
        let entry = read(link, update.dn(), deadline).await?.unwrap_or_default();
        let is_newer = entry.text(ENTRY_CSN) > journal.text(ENTRY_CSN);
        // Then the update has arrived. Or the transaction was rolled back, and a later write may be acknowledged.
        if is_newer && updates[..at].iter().all(|earlier| earlier.dn() != update.dn()) {
            continue;
        }
        let controls = vec![ProxyAuth { authzid: author.clone() }.into()];
        let Err(error) = link.write_with(update, controls, deadline).await else { continue };
        let has_arrived = match error.code() {
            None => return Err(error),
            Some(code::ALREADY_EXISTS) => is_newer,
            Some(code) => [code::NO_SUCH_OBJECT, code::NO_SUCH_ATTRIBUTE, code::VALUE_EXISTS].contains(&code),
        };
        if !has_arrived {
            tracing::error!(dn = update.dn(), %error, "that transaction is refused at this update, and ends before it");
            break;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_changes_before_every_assertion_has_held_and_the_journal_has_it_all() {
        let touch = |dn: &str, assertion| Update::Modify { dn: dn.to_owned(), edits: Vec::new(), assertion };
        let is_harmless = |update: &Update| update.dn() == "cn=h";
        let journal =
            Journal { entry: Entry::at("cn=j"), updates_attribute: "u", lock_attribute: "l", touch, is_harmless };
        let updates = |assertion: Option<Filter>| {
            let edits = vec![Edit::replace("a", ["\"<x/>\n"])];
            vec![
                Update::Modify { dn: "cn=a".into(), edits, assertion: assertion.clone() },
                Update::Add(Entry::new("cn=b", "top")),
                Update::Delete { dn: "cn=c".into(), assertion },
            ]
        };
        let asserted = Some(Filter::present("x"));
        let all = journal.enclose(updates(asserted.clone()));
        assert_eq!(all.iter().map(Update::dn).collect::<Vec<_>>().concat(), "cn=acn=ccn=jcn=acn=bcn=ccn=j");
        assert_eq!(all[..2], [touch("cn=a", asserted.clone()), touch("cn=c", asserted)]);
        assert_eq!(all[3..6], updates(None));
        let Update::Modify { edits, .. } = &all[2] else { panic!("{all:?}") };
        let [Edit::Replace("u", stored)] = &edits[..] else { panic!("{edits:?}") };
        assert_eq!(serde_json::from_str::<Vec<Update>>(stored[0].clone().leak()).unwrap(), updates(None));

        let harmless = vec![touch("cn=h", Some(Filter::present("y")))];
        let after_harmless = journal.enclose([harmless.clone(), updates(Some(Filter::present("x")))].concat());
        assert_eq!(after_harmless, [harmless, all].concat());
    }
}
