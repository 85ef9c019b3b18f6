//! One subscriber, from the operator's entries and from its companion together.

use super::companion::{Companion, PUBLIC_FIELDS, copy_kept_fields};
use super::decode::{Decoded, decode};
use super::model::MappingFile;
use super::selection::Wanted;
use crate::ldap::{ENTRY_UUID, Entry, LdapError, is_within};
use crate::repository::mapping::stored::Stored;
use crate::repository::schema::Tree;

pub struct Combined<'a> {
    /// With what the companion adds.
    pub decoded: Decoded<'a>,
    pub companion: Companion<'a>,
    /// What the companion holds, if it holds any data.
    pub kept: Option<Stored>,
}

/// `entries` has the operator's entries, beginning with the subscriber's own, and then the companion's.
pub fn combine<'a>(
    file: &'a MappingFile,
    tree: &Tree,
    entries: &'a [Entry],
    wanted: Wanted,
) -> Result<Combined<'a>, LdapError> {
    let key = entries[0].text(ENTRY_UUID).unwrap_or_default();
    let first_own =
        entries.iter().position(|entry| is_within(&entry.dn.to_lowercase(), &tree.subscribers.to_lowercase()));
    let (mapped, own) = entries.split_at(first_own.unwrap_or(entries.len()).max(1));
    let companion = Companion {
        key,
        dn: own.first().map_or_else(|| tree.subscriber(key), |own| own.dn.clone()),
        entries: own.iter().collect(),
    };
    let mut decoded = decode(file, mapped, wanted)?;
    let kept = (own.len() > 1).then(|| companion.read(&decoded.subscriber)).transpose()?;
    if let Some(kept) = &kept {
        add_kept(&mut decoded, kept);
    }
    Ok(Combined { decoded, companion, kept })
}

fn add_kept(decoded: &mut Decoded<'_>, kept: &Stored) {
    decoded.problems.extend(kept.problems.iter().cloned());
    for (device, place) in decoded.subscriber.private_identities.iter_mut().zip(&decoded.devices) {
        let Some(own) = kept.subscriber.private_identities.iter().find(|own| own.impi == device.impi) else { continue };
        copy_kept_fields(own, device, |name| place.entity.field(name).is_some());
    }
    for (at, own) in kept.subscriber.public_identities.iter().enumerate() {
        let publics = &mut decoded.subscriber.public_identities;
        if decoded.publics[at].entity.field(PUBLIC_FIELDS[0]).is_none() {
            publics[at].active = own.active;
        }
        for data in &own.repository_data {
            let is_holder = |other: &usize| {
                publics[*other].is_alias_of(&publics[at]) && decoded.data.contains_key(&(*other, data.service.clone()))
            };
            match (0..publics.len()).find(is_holder) {
                None if !is_sequence_alone(data) => publics[at].repository_data.push(data.clone()),
                // The tree has the data, and no place for its sequence number.
                Some(holder) if decoded.data[&(holder, data.service.clone())].entity.field("sequence").is_none() => {
                    let mapped =
                        publics[holder].repository_data.iter_mut().filter(|mapped| mapped.service == data.service);
                    mapped.for_each(|mapped| mapped.sequence = data.sequence);
                }
                _ => {}
            }
        }
    }
}

/// Stands for the content of data whose sequence number alone is kept. It is no XML, so no PUR can store it.
pub const IN_THE_TREE: &str = "<in the mapped tree";

fn is_sequence_alone(data: &crate::subscriber::RepositoryData) -> bool {
    data.data == IN_THE_TREE
}
