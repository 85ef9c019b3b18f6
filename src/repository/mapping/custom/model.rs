//! A mapping file, once it is read and checked. docs/mapping.md describes its language.

use regex::Regex;
use serde::Deserialize;

use super::codec::Codec;
use super::matcher::Matcher;
use super::source::Source;
use super::template::Template;
use crate::ldap::Dn;
use crate::repository::mapping::interface::UniqueValue;

/// The index of the subscriber's own entry in [`MappingFile::kinds`].
pub const ROOT: usize = 0;

#[derive(Debug)]
pub struct MappingFile {
    /// As it was written.
    pub text: String,
    /// Each comes after its parent.
    pub(super) kinds: Vec<EntryKind>,
    pub(super) finds: Vec<Find>,
    pub(super) subscriber: Entity,
    pub(super) devices: Vec<Entity>,
    pub(super) publics: Vec<Entity>,
    pub(super) dsais: Vec<Entity>,
    pub(super) data: Vec<Entity>,
}

/// The subscriber's own entry, or an `[entry.NAME]`.
#[derive(Debug)]
pub struct EntryKind {
    pub name: String,
    pub parent: usize,
    pub link: Link,
    pub matcher: Matcher,
    /// All entries of this kind are below it.
    pub base: Dn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Root,
    Child,
    /// This attribute of the parent holds its DN.
    NamedBy(&'static str),
    /// This attribute of its own holds the parent's DN.
    RefersTo(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum By {
    PublicIdentity,
    Msisdn,
    PrivateIdentity,
    Imsi,
    ExternalIdentifier,
    Id,
    /// Finds every entry with a wildcarded identity.
    Wildcard,
}

impl By {
    /// The rule that finds this value, and its text.
    pub fn of(value: &UniqueValue) -> (Self, &str) {
        match value {
            UniqueValue::PublicIdentity(text) => (Self::PublicIdentity, text),
            UniqueValue::PrivateIdentity(text) => (Self::PrivateIdentity, text),
            UniqueValue::Imsi(text) => (Self::Imsi, text),
            UniqueValue::Msisdn(text) => (Self::Msisdn, text),
            UniqueValue::ExternalIdentifier(text) => (Self::ExternalIdentifier, text),
        }
    }
}

/// A `[[find]]`.
#[derive(Debug)]
pub struct Find {
    pub by: By,
    /// The kind of entry that it finds.
    pub kind: usize,
    pub regex: Option<Regex>,
    pub codec: Codec,
    pub way: Way,
}

#[derive(Debug)]
pub enum Way {
    /// `sample` is the filter with some value filled in.
    Filter {
        template: Template,
        sample: Matcher,
    },
    Dn {
        template: Template,
        follows_alias: bool,
        base: Dn,
    },
}

/// A part of the subscriber document, of which each entry of `kind` gives one or more.
#[derive(Debug)]
pub struct Entity {
    pub kind: usize,
    pub fields: Vec<Field>,
    pub create: Option<Create>,
}

#[derive(Debug)]
pub struct Field {
    /// As in the subscriber document, such as `sms.ip-sm-gw`.
    pub name: String,
    pub sources: Vec<Source>,
}

/// How a new entry of repository data is made.
#[derive(Debug)]
pub struct Create {
    pub rdn: (&'static str, Template),
    pub classes: Vec<String>,
    pub attributes: Vec<(&'static str, Template)>,
}

impl Entity {
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        self.fields.iter().flat_map(|field| &field.sources)
    }
}

impl MappingFile {
    pub(super) fn entities(&self) -> impl Iterator<Item = &Entity> {
        let parts = [&self.devices, &self.publics, &self.dsais, &self.data];
        [&self.subscriber].into_iter().chain(parts.into_iter().flatten())
    }

    /// `kind`, its parent, and so on up to the root.
    pub(super) fn lineage(&self, kind: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(kind), |&kind| (kind != ROOT).then(|| self.kinds[kind].parent))
    }

    /// The kinds that are searched with `kind`, in its subtree: itself, its children, and theirs.
    pub(super) fn subtree(&self, kind: usize) -> impl Iterator<Item = usize> {
        let top =
            move |own: usize| self.lineage(own).find(|&each| each == kind || self.kinds[each].link != Link::Child);
        (kind..self.kinds.len()).filter(move |&own| top(own) == Some(kind))
    }

    /// Whether entries of `kind` give repository data and nothing else.
    pub(super) fn holds_only_data(&self, kind: usize) -> bool {
        let others = [&self.devices, &self.publics, &self.dsais].into_iter().flatten().chain([&self.subscriber]);
        let mut used = others.flat_map(|entity| entity.sources().map(|source| source.kind).chain([entity.kind]));
        self.data.iter().any(|data| data.kind == kind) && used.all(|other| self.lineage(other).all(|each| each != kind))
    }

    /// Whether new repository data of any service goes into the operator's tree.
    pub(super) fn holds_all_data(&self) -> bool {
        let has_all =
            |data: &Entity| data.field("service").is_some_and(|field| field.sources[0].sole_attribute().is_some());
        self.data.iter().any(|data| data.create.is_some() && has_all(data))
            && self.data.iter().all(|data| data.field("sequence").is_some())
    }

    /// The branches of the operator's tree that it reads, none below another.
    pub fn bases(&self) -> Vec<Dn> {
        let of_finds =
            self.finds.iter().filter_map(|find| if let Way::Dn { base, .. } = &find.way { Some(base) } else { None });
        let all: Vec<&Dn> = self.kinds.iter().map(|kind| &kind.base).chain(of_finds).collect();
        let mut bases: Vec<Dn> = Vec::new();
        for base in &all {
            let has_above = all.iter().any(|other| base.below(other).is_some_and(|between| !between.is_empty()));
            if !has_above && bases.iter().all(|other| base.below(other).is_none()) {
                bases.push(Dn::clone(base));
            }
        }
        bases
    }
}
