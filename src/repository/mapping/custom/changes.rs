//! The updates that turn a mapped subscriber into what is wanted, as far as the mapping allows them.

use std::collections::BTreeMap;

use super::combined::{Combined, IN_THE_TREE};
use super::companion::{DEVICE_FIELDS, PUBLIC_FIELDS, kept_part_of};
use super::decode::{Decoded, Place};
use super::model::{Create, Entity, Link, MappingFile};
use super::source::Origin;
use super::targets::{Data, Part, field_names};
use crate::ldap::{Dn, Edit, Entry, LdapError, Update};
use crate::repository::schema::attribute::OBJECT_CLASS;
use crate::repository::schema::{child_of, unchanged};
use crate::subscriber::{PublicProfile, RegistrationState, RepositoryData, Subscriber};
use crate::support::digest::nonce;

struct Changes<'a> {
    file: &'a MappingFile,
    before: &'a Decoded<'a>,
    /// By DN.
    edits: BTreeMap<&'a str, (&'a Entry, Vec<Edit>)>,
    additions: Vec<Update>,
    deletions: Vec<&'a Entry>,
    /// What the companion is to hold.
    kept: Subscriber,
    refused: Vec<String>,
}

/// The updates below the companion, then those of the operator's entries, each of which asserts what was read.
pub fn updates(file: &MappingFile, combined: &Combined<'_>, after: &Subscriber) -> Result<Vec<Update>, LdapError> {
    let Combined { decoded: before, companion, kept } = combined;
    let (edits, additions, deletions, refused) = Default::default();
    let mut changes =
        Changes { file, before, edits, additions, deletions, kept: companion.outline(&before.subscriber), refused };
    changes.compare(Place { entity: &file.subscriber, node: 0 }, &before.subscriber, after, &[], "");
    changes.compare_devices(after);
    changes.compare_publics(after);
    if !changes.refused.is_empty() {
        return Err(LdapError::NotWritable(changes.refused.join("; ")));
    }
    let nothing = kept.is_none().then(|| companion.read(&before.subscriber)).transpose()?;
    let mut updates: Vec<Update> =
        kept.iter().chain(&nothing).flat_map(|kept| companion.updates(kept, &changes.kept)).collect();
    // Additions go before deletions, since a transaction cannot delete a last child.
    updates.extend(changes.additions);
    let is_deleted = |entry: &Entry| changes.deletions.iter().any(|deleted| deleted.dn == entry.dn);
    for (entry, edits) in changes.edits.into_values().filter(|(entry, _)| !is_deleted(entry)) {
        updates.push(Update::Modify { dn: entry.dn.clone(), edits, assertion: Some(unchanged(entry)) });
    }
    updates.extend(
        changes
            .deletions
            .iter()
            .map(|entry| Update::Delete { dn: entry.dn.clone(), assertion: Some(unchanged(entry)) }),
    );
    Ok(updates)
}

fn sorted(mut values: Vec<String>) -> Vec<String> {
    values.sort();
    values
}

impl<'a> Changes<'a> {
    /// Writes each field that differs. Those in `keepable` go to the companion unless they are mapped.
    fn compare<P: Part>(&mut self, place: Place<'_>, before: &P, after: &P, keepable: &[&str], whose: &str) {
        for name in field_names::<P>() {
            let (values, is_kept) =
                (after.get(&name), keepable.contains(&name.as_str()) && place.entity.field(&name).is_none());
            if !is_kept && sorted(before.get(&name)) != sorted(values.clone()) {
                self.write(place, &name, &values, whose);
            }
        }
    }

    fn write(&mut self, place: Place<'_>, name: &str, values: &[String], whose: &str) {
        if let Err(cause) = self.edit(place, name, values) {
            self.refused.push(format!("{name}{whose}: {cause}"));
        }
    }

    fn edit(&mut self, place: Place<'_>, name: &str, values: &[String]) -> Result<(), String> {
        let source = &place.entity.field(name).ok_or("it is not mapped")?.sources[0];
        if !source.writable {
            return Err("it is not marked writable".to_owned());
        }
        let [node] = self.before.nodes.related(place.node, source.kind)[..] else {
            return Err(format!("the subscriber has no single {} entry to hold it", self.file.kinds[source.kind].name));
        };
        self.add_edit(node, source.encode(values)?);
        Ok(())
    }

    fn add_edit(&mut self, node: usize, edit: Edit) {
        let entry = self.before.nodes.all[node].entry;
        let edits = &mut self.edits.entry(&entry.dn).or_insert((entry, Vec::new())).1;
        if !edits.contains(&edit) {
            edits.push(edit);
        }
    }

    fn refuse_unless_same(&mut self, what: &str, before: Vec<String>, after: Vec<String>) {
        let added =
            after.iter().filter(|name| !before.contains(name)).map(|name| format!("{what}: {name} cannot be added"));
        let removed =
            before.iter().filter(|name| !after.contains(name)).map(|name| format!("{what}: {name} cannot be removed"));
        self.refused.extend(added.chain(removed));
    }

    fn compare_devices(&mut self, after: &Subscriber) {
        let (before, impis) =
            (self.before, |of: &Subscriber| of.private_identities.iter().map(|device| device.impi.clone()).collect());
        self.refuse_unless_same("private-identities", impis(&before.subscriber), impis(after));
        for (old, place) in before.subscriber.private_identities.iter().zip(&before.devices) {
            let Some(new) = after.private_identities.iter().find(|new| new.impi == old.impi) else { continue };
            self.compare(*place, old, new, &DEVICE_FIELDS, &format!(" of {}", old.impi));
            self.kept.private_identities.extend(kept_part_of(new, |name| place.entity.field(name).is_some()));
        }
    }

    fn compare_publics(&mut self, after: &Subscriber) {
        let (before, uris) =
            (self.before, |of: &Subscriber| of.public_identities.iter().map(|public| public.uri.to_string()).collect());
        self.refuse_unless_same("public-identities", uris(&before.subscriber), uris(after));
        for (at, (old, place)) in before.subscriber.public_identities.iter().zip(&before.publics).enumerate() {
            let Some(new) = after.public(&old.uri) else { continue };
            let whose = format!(" of {}", old.uri);
            if new != old {
                self.compare(*place, old, &with_states(new, after), &PUBLIC_FIELDS, &whose);
                self.compare_dsais(at, old, new, &whose);
            }
            self.kept.public_identities[at].active =
                new.active.filter(|_| place.entity.field(PUBLIC_FIELDS[0]).is_none());
            for data in &old.repository_data {
                self.change_data(at, data, after.repository_data(new, &data.service), &whose);
            }
            for data in new
                .repository_data
                .iter()
                .filter(|data| before.subscriber.repository_data(old, &data.service).is_none())
            {
                self.add_data(at, data, &whose);
            }
        }
    }

    fn compare_dsais(&mut self, at: usize, old: &PublicProfile, new: &PublicProfile, whose: &str) {
        let tags = |of: &PublicProfile| of.dsai.iter().map(|dsai| dsai.tag.clone()).collect();
        self.refuse_unless_same(&format!("dsai{whose}"), tags(old), tags(new));
        for dsai in &old.dsai {
            let place = self.before.dsais.get(&(at, dsai.tag.clone()));
            if let Some((place, changed)) = place.zip(new.dsai.iter().find(|changed| changed.tag == dsai.tag)) {
                self.compare(*place, dsai, changed, &[], &format!(" of the DSAI {:?}{whose}", dsai.tag));
            }
        }
    }

    fn change_data(&mut self, at: usize, old: &RepositoryData, new: Option<&RepositoryData>, whose: &str) {
        let Some(&place) = self.before.data.get(&(at, old.service.clone())) else {
            return self.kept.public_identities[at].repository_data.extend(new.cloned());
        };
        let whose = format!(" of the repository data {:?}{whose}", old.service);
        match new {
            Some(new) if new == old => self.keep_sequence(at, place.entity, new),
            None if place.entity.create.is_some() => self.delete(place.node),
            _ => self.write_data(at, place, new, &whose),
        }
    }

    /// Into attributes of an entry that exists. Without `data`, they are removed.
    fn write_data(&mut self, at: usize, place: Place<'_>, data: Option<&RepositoryData>, whose: &str) {
        self.write(place, "data", &Vec::from_iter(data.map(|data| data.data.clone())), whose);
        if place.entity.field("sequence").is_some() {
            self.write(place, "sequence", &Vec::from_iter(data.map(|data| data.sequence.to_string())), whose);
        }
        data.into_iter().for_each(|data| self.keep_sequence(at, place.entity, data));
    }

    fn keep_sequence(&mut self, at: usize, entity: &Entity, data: &RepositoryData) {
        if entity.field("sequence").is_none() && data.sequence != 0 {
            let sequence_alone = RepositoryData { data: IN_THE_TREE.to_owned(), ..data.clone() };
            self.kept.public_identities[at].repository_data.push(sequence_alone);
        }
    }

    fn delete(&mut self, node: usize) {
        let own = &self.before.nodes.all[node];
        if let Link::NamedBy(attribute) = self.file.kinds[own.kind].link {
            self.add_edit(own.parent, Edit::DeleteValue(attribute, own.entry.dn.clone()));
        }
        self.deletions.push(own.entry);
    }

    /// Under the first rule that takes its service, or else into the companion.
    fn add_data(&mut self, at: usize, data: &RepositoryData, whose: &str) {
        let takes = |entity: &&Entity| match entity.field("service").map(|field| &field.sources[0].origin) {
            Some(Origin::Constant(services)) => services.contains(&data.service),
            _ => entity.create.is_some(),
        };
        let Some(entity) = self.file.data.iter().find(takes) else {
            return self.kept.public_identities[at].repository_data.push(data.clone());
        };
        let (whose, from) =
            (format!(" of the repository data {:?}{whose}", data.service), self.before.publics[at].node);
        match &entity.create {
            None => self.write_data(at, Place { entity, node: from }, Some(data), &whose),
            Some(create) => match self.create(at, entity, create, data) {
                Ok(()) => self.keep_sequence(at, entity, data),
                Err(cause) => self.refused.push(format!("the entry{whose}: {cause}")),
            },
        }
    }

    fn create(&mut self, at: usize, entity: &Entity, create: &Create, data: &RepositoryData) -> Result<(), String> {
        let (kind, subscriber) = (&self.file.kinds[entity.kind], &self.before.subscriber);
        let parents = self.before.nodes.related(self.before.publics[at].node, kind.parent);
        let &parent = parents
            .first()
            .ok_or_else(|| format!("the subscriber has no {} entry for it", self.file.kinds[kind.parent].name))?;
        let (uri, random, parent_dn) =
            (subscriber.public_identities[at].uri.to_string(), nonce(), &self.before.nodes.all[parent].entry.dn);
        let fill = |template: &super::template::Template| {
            template.fill(|name| match name {
                "service" => Some(&data.service),
                "identity" => Some(&uri),
                "id" => Some(&subscriber.id),
                _ => Some(&random),
            })
        };
        let name = fill(&create.rdn.1).unwrap_or_default();
        let place = if kind.link == Link::Child { parent_dn.clone() } else { Dn::to_string(&kind.base) };
        let mut entry = Entry { dn: child_of(&place, create.rdn.0, &name), ..Entry::default() };
        entry.set(OBJECT_CLASS, &create.classes);
        entry.set(create.rdn.0, [name]);
        create.attributes.iter().for_each(|(name, template)| entry.set(name, fill(template)));
        let part = Data {
            service: data.service.clone(),
            sequence: Some(data.sequence),
            data: Some(data.data.clone()),
            identities: vec![uri.clone()],
        };
        for field in entity
            .fields
            .iter()
            .filter(|field| field.sources[0].kind == entity.kind && field.sources[0].is_reversible())
        {
            if let Edit::ReplaceOctets(name, values) = field.sources[0].encode(&part.get(&field.name))? {
                entry.set(name, values.iter().map(|value| String::from_utf8_lossy(value)));
            }
        }
        match kind.link {
            Link::RefersTo(attribute) => entry.set(attribute, [parent_dn]),
            Link::NamedBy(attribute) => self.add_edit(parent, Edit::AddValue(attribute, entry.dn.clone())),
            Link::Root | Link::Child => {}
        }
        self.additions.push(Update::Add(entry));
        Ok(())
    }
}

/// A document may leave out states that are all "not registered".
fn with_states(public: &PublicProfile, subscriber: &Subscriber) -> PublicProfile {
    let mut public = public.clone();
    if public.state.is_empty() {
        let devices = subscriber.private_identities.iter();
        public.state = devices.map(|device| (device.impi.clone(), RegistrationState::NotRegistered)).collect();
    }
    public
}
