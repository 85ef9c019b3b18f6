//! What a mapping needs of the server: attributes, indexes and rights.

use std::collections::BTreeSet;

use super::model::{By, Link, MappingFile, ROOT, Way};
use super::selection::{Selection, Wanted};
use crate::ldap::{Dn, ENTRY_CSN, ENTRY_UUID, Filter};
use crate::repository::mapping::interface::UniqueValue;

/// The entries of one kind, and what is done with them.
pub struct KindNeeds<'a> {
    /// As in `[entry.NAME]`, or "subscriber".
    pub name: &'a str,
    pub base: &'a Dn,
    pub filter: &'a Filter,
    pub written: BTreeSet<&'static str>,
    /// Entries of this kind are added and deleted.
    pub is_created: bool,
    /// Entries are added and deleted below these.
    pub gets_children: bool,
    /// The new entries stand directly below `base`.
    pub is_created_below_base: bool,
    /// The attributes that are read or tested.
    pub read: BTreeSet<&'a str>,
}

impl MappingFile {
    /// Every attribute that is read, tested or written.
    pub fn attributes(&self) -> BTreeSet<String> {
        let creates = self.data.iter().filter_map(|data| data.create.as_ref());
        let created = creates.flat_map(|create| create.attributes.iter().chain([&create.rdn]).map(|(name, _)| *name));
        let read = Selection::new(self, Wanted::ALL).attributes;
        read.iter()
            .copied()
            .chain(created)
            .chain(self.indexes().into_iter().map(|(name, _)| name))
            .map(str::to_owned)
            .collect()
    }

    /// The classes of the entries that are made.
    pub fn created_classes(&self) -> BTreeSet<&str> {
        self.data
            .iter()
            .filter_map(|data| data.create.as_ref())
            .flat_map(|create| &create.classes)
            .map(String::as_str)
            .collect()
    }

    /// Each attribute that a lookup tests, with the kind of index that it needs.
    pub fn indexes(&self) -> BTreeSet<(&str, &'static str)> {
        let mut indexes = BTreeSet::new();
        for find in &self.finds {
            if let Way::Filter { sample, .. } = &find.way {
                indexes.extend(sample.attributes());
            }
            for kind in self.lineage(find.kind) {
                if let Link::NamedBy(attribute) = self.kinds[kind].link {
                    indexes.insert((attribute, "eq"));
                }
            }
        }
        let referring = self
            .kinds
            .iter()
            .filter_map(|kind| if let Link::RefersTo(attribute) = kind.link { Some(attribute) } else { None });
        indexes.extend(referring.map(|attribute| (attribute, "eq")));
        indexes
    }

    /// Whether a rule looks for values of this kind.
    pub fn has_find_for(&self, value: &UniqueValue) -> bool {
        self.finds.iter().any(|find| find.by == By::of(value).0)
    }

    /// The attributes by which an entry of `kind` is found, known again, and joined to others.
    fn locating_attributes(&self, kind: usize) -> Vec<&str> {
        let mut tested = self.kinds[kind].matcher.attributes();
        for find in self.finds.iter().filter(|find| find.kind == kind) {
            if let Way::Filter { sample, .. } = &find.way {
                tested.extend(sample.attributes());
            }
        }
        let mut names: Vec<&str> = tested.into_iter().map(|(name, _)| name).chain([ENTRY_UUID, ENTRY_CSN]).collect();
        for (at, other) in self.kinds.iter().enumerate() {
            match other.link {
                Link::NamedBy(name) if other.parent == kind => names.push(name),
                Link::RefersTo(name) if at == kind => names.push(name),
                _ => {}
            }
        }
        names
    }

    /// The subscriber's own entry comes first.
    pub fn kind_needs(&self) -> Vec<KindNeeds<'_>> {
        let is_created = |kind: usize| self.data.iter().any(|data| data.kind == kind && data.create.is_some());
        let needs = |at: usize| {
            let kind = &self.kinds[at];
            let sources =
                || self.entities().flat_map(|entity| entity.sources()).filter(move |source| source.kind == at);
            let mut written: BTreeSet<&'static str> =
                sources().filter(|source| source.writable).filter_map(|source| source.sole_attribute()).collect();
            let created_below = self
                .kinds
                .iter()
                .enumerate()
                .filter(|(below, own)| *below != ROOT && own.parent == at && is_created(*below));
            let links: Vec<Link> = created_below.map(|(_, own)| own.link).collect();
            written.extend(
                links
                    .iter()
                    .filter_map(|link| if let Link::NamedBy(attribute) = link { Some(*attribute) } else { None }),
            );
            KindNeeds {
                name: &kind.name,
                base: &kind.base,
                filter: &kind.matcher.filter,
                written,
                is_created: is_created(at),
                gets_children: links.contains(&Link::Child),
                is_created_below_base: is_created(at) && kind.link != Link::Child,
                read: sources().flat_map(|source| source.attributes()).chain(self.locating_attributes(at)).collect(),
            }
        };
        (0..self.kinds.len()).map(needs).collect()
    }
}
