//! Which fields, entries and attributes a request needs. Each that is left out makes its search cheaper.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::model::{Entity, Link, MappingFile, ROOT, Way};
use super::syntax::attribute;
use crate::ldap::{ENTRY_CSN, ENTRY_UUID};
use crate::repository::mapping::interface::Services;
use crate::subscriber::Parts;

/// Which parts of the document are decoded. See [`Parts`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wanted {
    states: bool,
    pub basics: bool,
    pub devices: bool,
    pub profile: bool,
    pub data: bool,
}

impl Wanted {
    pub const ALL: Self = Self { states: true, basics: true, devices: true, profile: true, data: true };
    const COMBINATIONS: usize = 32;

    pub fn of(parts: &Parts, is_by_number: bool) -> Self {
        let (basics, devices) = (parts.basics || is_by_number, parts.devices || is_by_number);
        Self { states: parts.states, basics, devices, profile: parts.profile, data: !parts.services.is_empty() }
    }

    fn number(self) -> usize {
        let flags = [self.states, self.basics, self.devices, self.profile, self.data];
        flags.into_iter().enumerate().map(|(bit, flag)| usize::from(flag) << bit).sum()
    }

    fn from_number(number: usize) -> Self {
        let [states, basics, devices, profile, data] = [0, 1, 2, 3, 4].map(|bit| number >> bit & 1 == 1);
        Self { states, basics, devices, profile, data }
    }

    pub fn of_subscriber(self, name: &str) -> bool {
        self.basics || name == "served-by"
    }

    /// The names of the private identities tell which public identities are related.
    pub fn of_device(self, name: &str) -> bool {
        self.devices || (name == "impi" && self.basics)
    }

    pub fn of_public(self, name: &str) -> bool {
        match name {
            "uri" | "kind" => true,
            "alias-set" => self.basics || self.data,
            "state" => self.basics || self.states || self.devices,
            "private-identities" => self.basics || self.devices,
            "barred" | "implicit-set" => self.basics,
            _ => self.profile,
        }
    }
}

pub struct Selection {
    pub wanted: Wanted,
    /// By kind of entry.
    pub kinds: Vec<bool>,
    pub attributes: Arc<[&'static str]>,
    /// By kind: the attribute by which entries that hold nothing but data of other services can be left out.
    pub service_attributes: Vec<Option<&'static str>>,
    /// By kind: the attribute by which the entries of other public identities can be left out.
    pub identity_attributes: Vec<Option<&'static str>>,
}

/// One for each combination of parts.
pub struct Selections(Vec<Selection>);

impl Selections {
    pub fn new(file: &MappingFile) -> Self {
        Self((0..Wanted::COMBINATIONS).map(|number| Selection::new(file, Wanted::from_number(number))).collect())
    }

    pub fn get(&self, wanted: Wanted) -> &Selection {
        &self.0[wanted.number()]
    }
}

impl Selection {
    pub fn new(file: &MappingFile, wanted: Wanted) -> Self {
        let (mut kinds, mut names) = (vec![false; file.kinds.len()], BTreeSet::from([ENTRY_UUID]));
        let mut select = |kind: usize| file.lineage(kind).for_each(|each| kinds[each] = true);
        select(ROOT);
        type IsWanted<'a> = &'a dyn Fn(&str) -> bool;
        let groups: [(&[Entity], IsWanted<'_>); 5] = [
            (std::slice::from_ref(&file.subscriber), &|name| wanted.of_subscriber(name)),
            (&file.devices, &|name| wanted.of_device(name)),
            (&file.publics, &|name| wanted.of_public(name)),
            (&file.dsais, &|_| wanted.profile),
            (&file.data, &|_| wanted.data),
        ];
        for (entities, is_wanted) in groups {
            for entity in entities {
                for source in
                    entity.fields.iter().filter(|field| is_wanted(&field.name)).flat_map(|field| &field.sources)
                {
                    select(entity.kind);
                    select(source.kind);
                    names.extend(source.attributes());
                }
            }
        }
        for (kind, _) in file.kinds.iter().zip(&kinds).filter(|(_, is_selected)| **is_selected) {
            names.extend(kind.matcher.attributes().into_iter().map(|(name, _)| name));
            if let Link::NamedBy(name) | Link::RefersTo(name) = kind.link {
                names.insert(name);
            }
        }
        // They tell the results of a shared search apart, and lead from what is found to its subscriber.
        for find in &file.finds {
            if let (ROOT, Way::Filter { sample, .. }) = (find.kind, &find.way) {
                names.extend(sample.attributes().into_iter().map(|(name, _)| name));
            }
            let links = file.lineage(find.kind).map(|kind| file.kinds[kind].link);
            names.extend(links.filter_map(|link| if let Link::RefersTo(name) = link { Some(name) } else { None }));
        }
        if kinds.iter().filter(|is_selected| **is_selected).count() > 1 || wanted == Wanted::ALL {
            names.insert(ENTRY_CSN);
        }
        let by_kind =
            |attribute_of: &dyn Fn(usize) -> Option<&'static str>| (0..file.kinds.len()).map(attribute_of).collect();
        Self {
            wanted,
            kinds,
            attributes: names.into_iter().filter_map(|name| attribute("", name).ok()).collect(),
            service_attributes: by_kind(&|kind| {
                naming_attribute(&file.data, kind, "service").filter(|_| file.holds_only_data(kind))
            }),
            identity_attributes: by_kind(&|kind| {
                naming_attribute(&file.publics, kind, "uri").filter(|_| stands_alone(file, kind, wanted))
            }),
        }
    }

    /// Whether one update could change several of the entries that are read.
    pub fn spans_several_entries(&self, services: Services<'_>) -> bool {
        let services = if let Services::Only(services) = services { services.len() } else { 2 };
        services + usize::from(self.wanted.devices) + usize::from(self.wanted.profile) > 1
            && self.attributes.contains(&ENTRY_CSN)
    }
}

/// The attribute of `kind` that is the field `name`, if one entity alone reads that kind.
fn naming_attribute(entities: &[Entity], kind: usize, name: &str) -> Option<&'static str> {
    let [entity] = entities.iter().filter(|entity| entity.kind == kind).collect::<Vec<_>>()[..] else { return None };
    let [source] = &entity.field(name)?.sources[..] else { return None };
    source.plain_attribute().filter(|_| source.kind == kind && kind != ROOT)
}

/// Whether what is wanted of an identity does not depend on the entries of the others.
fn stands_alone(file: &MappingFile, kind: usize, wanted: Wanted) -> bool {
    let has_sets = file.publics.len() > 1 || file.publics.iter().any(|public| public.field("alias-set").is_some());
    let is_data_below =
        file.holds_all_data() && file.data.iter().all(|data| file.lineage(data.kind).any(|each| each == kind));
    !wanted.basics && !has_sets && (!wanted.data || is_data_below)
}
