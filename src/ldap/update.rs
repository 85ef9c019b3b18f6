//! One add, modify or delete, with its RFC 4528 assertion.

use std::collections::HashSet;
use std::fmt::Display;
use std::hash::{Hash, Hasher};
use std::sync::OnceLock;

use ldap3::controls::{Assertion, RawControl};
use ldap3::{Ldap, LdapResult, Mod};
use serde::{Deserialize, Serialize};

use super::{Entry, Filter};

/// The journal stores these, so a later release must read what this one writes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'static"))]
pub enum Update {
    Add(Entry),
    Modify { dn: String, edits: Vec<Edit>, assertion: Option<Filter> },
    Delete { dn: String, assertion: Option<Filter> },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Edit {
    /// Without values, removes the attribute if it is there.
    Replace(&'static str, Vec<String>),
    ReplaceOctets(&'static str, Vec<Vec<u8>>),
    AddValue(&'static str, String),
    DeleteValue(&'static str, String),
}

impl Edit {
    pub fn replace(name: &'static str, values: impl IntoIterator<Item = impl Display>) -> Self {
        Self::Replace(name, values.into_iter().map(|value| value.to_string()).collect())
    }

    /// What turns `before` into `after`, as far as the attributes in `names` go.
    pub fn between(before: &Entry, after: &Entry, names: &[&'static str]) -> Vec<Self> {
        let changed = names.iter().filter(|name| before.values(name) != after.values(name));
        changed.map(|name| Self::replace(name, after.values(name))).collect()
    }
}

impl Update {
    pub fn dn(&self) -> &str {
        match self {
            Self::Add(Entry { dn, .. }) | Self::Modify { dn, .. } | Self::Delete { dn, .. } => dn,
        }
    }

    pub(super) async fn send(
        &self,
        ldap: &mut Ldap,
        mut controls: Vec<RawControl>,
    ) -> ldap3::result::Result<LdapResult> {
        if let Self::Modify { assertion: Some(filter), .. } | Self::Delete { assertion: Some(filter), .. } = self {
            controls.push(RawControl { crit: true, ..Assertion::new(filter.as_str()) });
        }
        if !controls.is_empty() {
            ldap.with_controls(controls);
        }
        match self {
            Self::Add(Entry { dn, attributes, .. }) => {
                ldap.add(
                    dn,
                    attributes.iter().map(|(name, values)| (OrderedValue::of(name), in_order(values))).collect(),
                )
                .await
            }
            Self::Modify { dn, edits, .. } => ldap.modify(dn, edits.iter().map(modification).collect()).await,
            Self::Delete { dn, .. } => ldap.delete(dn).await,
        }
    }
}

fn modification(edit: &Edit) -> Mod<OrderedValue<'_>> {
    match edit {
        Edit::Replace(name, values) => Mod::Replace(OrderedValue::of(name), in_order(values)),
        Edit::ReplaceOctets(name, values) => Mod::Replace(OrderedValue::of(name), in_order(values)),
        Edit::AddValue(name, value) => Mod::Add(OrderedValue::of(name), [OrderedValue::of(value)].into()),
        Edit::DeleteValue(name, value) => Mod::Delete(OrderedValue::of(name), [OrderedValue::of(value)].into()),
    }
}

/// ldap3 takes values as a `HashSet`, which would shuffle identities and filter criteria.
/// So the set is made of empty placeholders, and these are filled in the order in which it yields them.
#[expect(clippy::mutable_key_type, reason = "a placeholder's hash does not depend on its text")]
fn in_order(values: &[impl AsRef<[u8]>]) -> HashSet<OrderedValue<'_>> {
    let placeholders: HashSet<OrderedValue<'_>> =
        (0..values.len()).map(|number| OrderedValue { number, text: OnceLock::new() }).collect();
    placeholders.iter().zip(values).for_each(|(placeholder, value)| _ = placeholder.text.set(value.as_ref()));
    placeholders
}

struct OrderedValue<'a> {
    number: usize,
    text: OnceLock<&'a [u8]>,
}

impl<'a> OrderedValue<'a> {
    fn of(text: &'a str) -> Self {
        Self { number: 0, text: text.as_bytes().into() }
    }
}

impl AsRef<[u8]> for OrderedValue<'_> {
    fn as_ref(&self) -> &[u8] {
        self.text.get().copied().unwrap_or_default()
    }
}

impl Hash for OrderedValue<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.number.hash(state);
    }
}

impl PartialEq for OrderedValue<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}

impl Eq for OrderedValue<'_> {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_keep_their_order() {
        let values: Vec<String> = (0..100).map(|number| number.to_string()).collect();
        let sent: Vec<Vec<u8>> =
            in_order(&values).into_iter().map(|placeholder| placeholder.as_ref().to_vec()).collect();
        assert_eq!(sent, values.iter().map(|value| value.as_bytes()).collect::<Vec<_>>());
    }
}
