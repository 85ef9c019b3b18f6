//! A pull's search, and its share of one that it makes together with others.

use crate::ldap::{Entry, Filter, is_within};
use crate::repository::mapping::batch::Lookup;
use crate::repository::schema::attribute::{DATA_IDENTITY, DATA_OWNER, SERVICE_INDICATION};

/// Asks for the roots that have one of `keys`, and for entries below them.
pub struct HintedLookup {
    /// An entry is found if it matches any.
    pub terms: Vec<Filter>,
    /// The attribute that holds the keys, then its subtypes.
    pub index: &'static [&'static str],
    pub keys: Vec<String>,
    /// The repository data that `terms` ask for.
    pub services: Vec<String>,
    /// They include `index`, and with `services` the hints of repository data.
    pub attributes: &'static [&'static str],
}

impl HintedLookup {
    fn has_key_in(&self, entry: &Entry, attribute: &str) -> bool {
        entry.values(attribute).iter().any(|value| self.keys.iter().any(|key| key == value.trim_matches(' ')))
    }

    /// Data that another lookup asked for could change or fail this one's answer.
    pub fn takes_data(&self, entry: &Entry) -> bool {
        entry.text(SERVICE_INDICATION).is_none_or(|service| {
            // The owner is a subtype of the hint, so the same filter finds both.
            self.services.iter().any(|own| own == service)
                && (self.has_key_in(entry, DATA_OWNER) || self.has_key_in(entry, DATA_IDENTITY))
        })
    }
}

impl Lookup for HintedLookup {
    fn terms(&self) -> &[Filter] {
        &self.terms
    }

    fn attributes(&self) -> &[&'static str] {
        self.attributes
    }

    /// Its roots, and what is below them.
    fn takes(&self, entries: &[Entry]) -> Vec<bool> {
        let roots: Vec<&Entry> =
            entries.iter().filter(|entry| self.index.iter().any(|name| self.has_key_in(entry, name))).collect();
        entries
            .iter()
            .map(|entry| roots.iter().any(|root| is_within(&entry.dn, &root.dn)) && self.takes_data(entry))
            .collect()
    }
}
