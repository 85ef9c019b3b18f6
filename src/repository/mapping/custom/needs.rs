//! What a mapping needs of the server: attributes, indexes and rights.

use std::collections::BTreeSet;

use super::model::{Link, MappingFile, ROOT, Way};
use super::selection::{Selection, Wanted};
use crate::ldap::{Dn, Filter};

/// The entries of one kind, and what is done with them.
pub struct KindNeeds<'a> {
    /// As in `[entry.NAME]`, or "subscriber".
    pub name: &'a str,
    pub base: &'a Dn,
    pub filter: &'a Filter,
    pub written: BTreeSet<&'a str>,
    /// Entries of this kind are added and deleted.
    pub is_created: bool,
    /// Entries are added and deleted below these.
    pub gets_children: bool,
    /// The new entries stand directly below `base`.
    pub is_created_below_base: bool,
    /// The attributes that its fields read.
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

    /// The subscriber's own entry comes first.
    pub fn kind_needs(&self) -> Vec<KindNeeds<'_>> {
        let is_created = |kind: usize| self.data.iter().any(|data| data.kind == kind && data.create.is_some());
        let needs = |at: usize| {
            let kind = &self.kinds[at];
            let sources =
                || self.entities().flat_map(|entity| entity.sources()).filter(move |source| source.kind == at);
            let mut written: BTreeSet<&str> =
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
                read: sources().flat_map(|source| source.attributes()).collect(),
            }
        };
        (0..self.kinds.len()).map(needs).collect()
    }
}
