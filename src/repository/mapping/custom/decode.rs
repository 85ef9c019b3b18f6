//! From the operator's entries to a subscriber.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::model::{Entity, Field, MappingFile};
use super::nodes::Nodes;
use super::selection::Wanted;
use super::targets::{Data, EVERY_DEVICE, Part};
use crate::ldap::{ENTRY_UUID, Entry, LdapError};
use crate::subscriber::{Device, Dsai, PublicProfile, RegistrationState, RepositoryData, Subscriber};

/// The rule and the entry that a part of the document came from.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub entity: &'a Entity,
    pub node: usize,
}

pub struct Decoded<'a> {
    pub subscriber: Subscriber,
    pub problems: Vec<String>,
    pub nodes: Nodes<'a>,
    /// In the order of the subscriber's own lists.
    pub devices: Vec<Place<'a>>,
    pub publics: Vec<Place<'a>>,
    /// By the identity's position and the tag.
    pub dsais: HashMap<(usize, String), Place<'a>>,
    /// By the identity's position and the service.
    pub data: HashMap<(usize, String), Place<'a>>,
}

/// `entries` begins with the subscriber's own. Unreadable repository data is an error: left out, it would pass for removed.
pub fn decode<'a>(file: &'a MappingFile, entries: &'a [Entry], wanted: Wanted) -> Result<Decoded<'a>, LdapError> {
    let subscriber =
        Subscriber { id: entries[0].text(ENTRY_UUID).unwrap_or_default().to_owned(), ..Subscriber::default() };
    let (problems, devices, publics, dsais, data) = Default::default();
    let mut decoded = Decoded { subscriber, problems, nodes: Nodes::new(file, entries), devices, publics, dsais, data };
    let mut subscriber = std::mem::take(&mut decoded.subscriber);
    decoded.fill(&mut subscriber, Place { entity: &file.subscriber, node: 0 }, |name| wanted.of_subscriber(name));
    decoded.subscriber = subscriber;
    if wanted.of_device("impi") {
        (decoded.subscriber.private_identities, decoded.devices) =
            decoded.parts::<Device>(&file.devices, |name| wanted.of_device(name));
    }
    (decoded.subscriber.public_identities, decoded.publics) =
        decoded.parts::<PublicProfile>(&file.publics, |name| wanted.of_public(name));
    if wanted.of_device("impi") {
        (0..decoded.publics.len()).for_each(|at| decoded.assign_devices(file, at));
    }
    if wanted.profile {
        file.dsais.iter().for_each(|entity| decoded.add_dsais(entity));
    }
    if wanted.data {
        file.data.iter().try_for_each(|entity| decoded.add_data(entity))?;
    }
    Ok(decoded)
}

impl<'a> Decoded<'a> {
    /// Gives `take` each value of the field. Of a source without any that `take` accepts, it gets the default.
    fn read(&mut self, field: &Field, node: usize, mut take: impl FnMut(&str) -> Result<(), String>) {
        for source in &field.sources {
            let (related, mut has_value) = (self.nodes.related(node, source.kind), false);
            let entries =
                related.iter().map(|&at| Some(self.nodes.all[at].entry)).chain(related.is_empty().then_some(None));
            for entry in entries {
                source.read(entry, |value| match value.and_then(|value| take(&value)) {
                    Ok(()) => has_value = true,
                    Err(cause) => {
                        let (attributes, dn) =
                            (source.attributes().join(" or "), &entry.unwrap_or(self.nodes.all[node].entry).dn);
                        let problem = format!("{attributes} of {dn:?}, for {}: {cause}", field.name);
                        if self.problems.last() != Some(&problem) {
                            self.problems.push(problem);
                        }
                    }
                });
            }
            source.default.iter().filter(|_| !has_value).for_each(|value| _ = take(value));
        }
    }

    fn fill<P: Part>(&mut self, part: &mut P, place: Place<'_>, is_wanted: impl Fn(&str) -> bool) {
        for field in place.entity.fields.iter().filter(|field| is_wanted(&field.name)) {
            self.read(field, place.node, |text| part.set(&field.name, text));
        }
    }

    /// One part for each value of the first required field. Of two with one name, the first counts.
    fn parts<P: Part + Clone>(
        &mut self,
        entities: &'a [Entity],
        is_wanted: impl Fn(&str) -> bool,
    ) -> (Vec<P>, Vec<Place<'a>>) {
        let (mut parts, mut places, mut names) = (Vec::new(), Vec::new(), HashSet::new());
        for entity in entities {
            for node in self.nodes.of_kind(entity.kind).collect::<Vec<_>>() {
                let place = Place { entity, node };
                for part in self.parts_at::<P>(place, &is_wanted) {
                    if names.insert(part.get(P::REQUIRED[0])) {
                        parts.push(part);
                        places.push(place);
                    }
                }
            }
        }
        (parts, places)
    }

    fn parts_at<P: Part + Clone>(&mut self, place: Place<'_>, is_wanted: impl Fn(&str) -> bool) -> Vec<P> {
        let (naming, mut common, mut parts) = (P::REQUIRED[0], P::blank(), Vec::new());
        self.fill(&mut common, place, |name| name != naming && is_wanted(name));
        let Some(field) = place.entity.field(naming) else { return parts };
        self.read(field, place.node, |text| {
            let mut part = common.clone();
            part.set(naming, text).map(|()| parts.push(part))
        });
        parts
    }

    /// Spells out the identity's state for each private identity that it belongs to.
    fn assign_devices(&mut self, file: &MappingFile, at: usize) {
        let (place, mut impis) = (self.publics[at], Vec::new());
        match place.entity.field("private-identities") {
            Some(field) => self.read(field, place.node, |impi| {
                impis.push(impi.to_owned());
                Ok(())
            }),
            None => {
                let related: Vec<usize> =
                    file.devices.iter().flat_map(|entity| self.nodes.related(place.node, entity.kind)).collect();
                let devices = self.subscriber.private_identities.iter().zip(&self.devices);
                impis.extend(
                    devices.filter(|(_, place)| related.contains(&place.node)).map(|(device, _)| device.impi.clone()),
                );
            }
        }
        if impis.is_empty() {
            impis.extend(self.subscriber.private_identities.iter().map(|device| device.impi.clone()));
        }
        let states = &mut self.subscriber.public_identities[at].state;
        let common = states.get(EVERY_DEVICE).copied().unwrap_or(RegistrationState::NotRegistered);
        let mut spelt_out: BTreeMap<_, _> = impis.into_iter().map(|impi| (impi, common)).collect();
        if !spelt_out.is_empty() {
            states.remove(EVERY_DEVICE);
        }
        spelt_out.append(states);
        *states = spelt_out;
    }

    /// The positions of the identities that an entry belongs with.
    fn identities_at(&self, node: usize) -> Vec<usize> {
        let mut related = HashMap::<usize, Vec<usize>>::new();
        let mut is_related = |place: &Place<'_>| {
            related
                .entry(place.entity.kind)
                .or_insert_with(|| self.nodes.related(node, place.entity.kind))
                .contains(&place.node)
        };
        (0..self.publics.len()).filter(|&at| is_related(&self.publics[at])).collect()
    }

    fn add_dsais(&mut self, entity: &'a Entity) {
        for node in self.nodes.of_kind(entity.kind).collect::<Vec<_>>() {
            let place = Place { entity, node };
            let (dsais, identities) = (self.parts_at::<Dsai>(place, |_| true), self.identities_at(node));
            for (at, dsai) in identities.into_iter().flat_map(|at| dsais.iter().map(move |dsai| (at, dsai))) {
                if let std::collections::hash_map::Entry::Vacant(free) = self.dsais.entry((at, dsai.tag.clone())) {
                    free.insert(place);
                    self.subscriber.public_identities[at].dsai.push(dsai.clone());
                }
            }
        }
    }

    /// Data goes to the first identity of each alias set that its entry belongs with.
    fn add_data(&mut self, entity: &'a Entity) -> Result<(), LdapError> {
        for node in self.nodes.of_kind(entity.kind).collect::<Vec<_>>() {
            let (place, known_problems) = (Place { entity, node }, self.problems.len());
            let found = self.parts_at::<Data>(place, |_| true);
            if let Some(problem) = self.problems.get(known_problems) {
                return Err(LdapError::BadEntry {
                    dn: self.nodes.all[node].entry.dn.clone(),
                    problem: problem.clone(),
                });
            }
            // An entry of its own is data even without content. Attributes of another entry may just be unset.
            let exists = |data: &Data| data.data.is_some() || data.sequence.is_some() || entity.create.is_some();
            for data in found.into_iter().filter(exists) {
                for at in self.identities_at(node) {
                    let public = &self.subscriber.public_identities[at];
                    let is_named = entity.field("identity").is_none()
                        || data.identities.iter().any(|uri| uri == public.uri.as_str());
                    if is_named && self.subscriber.repository_data(public, &data.service).is_none() {
                        let (service, sequence) = (data.service.clone(), data.sequence.unwrap_or(0));
                        self.data.insert((at, service.clone()), place);
                        let data = RepositoryData { service, sequence, data: data.data.clone().unwrap_or_default() };
                        self.subscriber.public_identities[at].repository_data.push(data);
                    }
                }
            }
        }
        Ok(())
    }
}
