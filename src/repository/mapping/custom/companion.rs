//! What the operator's tree has no place for. It is kept below `ud.base`, in an entry of the built-in model that is
//! named by the `entryUUID` of the subscriber's own entry. So a rename loses nothing, and a new entry inherits nothing.

use std::collections::BTreeSet;

use super::model::{Link, MappingFile};
use super::nodes::{Nodes, normalized};
use crate::ldap::{ENTRY_UUID, Edit, Entry, LdapError, Update};
use crate::repository::mapping::builtin;
use crate::repository::mapping::fields::Fields;
use crate::repository::mapping::recent_writes::WriteToken;
use crate::repository::mapping::stored::Stored;
use crate::repository::schema::attribute::{
    DATA_IDENTITY, DATA_OWNER, MAPPED_ENTRY, RECENT_WRITES, SUBSCRIBER_ID, VERSION,
};
use crate::repository::schema::{class, placeholder};
use crate::subscriber::{Device, PublicProfile, Subscriber};
use crate::support::digest::digest;

/// The fields that Sh can update from nothing, and that are therefore kept here unless they are mapped.
pub const DEVICE_FIELDS: [&str; 8] = [
    "sms.ip-sm-gw",
    "sms.preconfigured",
    "sms.ip-sm-gw-host",
    "sms.ip-sm-gw-realm",
    "eps.urrp",
    "eps.reachable",
    "ps.urrp",
    "ps.reachable",
];
/// Those of them that a pull can give.
pub const PULLED_DEVICE_FIELDS: &[&str] = DEVICE_FIELDS.split_at(2).0;
pub const PUBLIC_FIELDS: [&str; 1] = ["active"];

pub struct Companion<'a> {
    pub key: &'a str,
    pub dn: String,
    /// Its own entry first. None before the first write.
    pub entries: Vec<&'a Entry>,
}

/// How an entry is listed in `hssMappedEntry` by its name, for where its `entryUUID` is not known.
pub fn name_token(dn: &str) -> String {
    digest([normalized(dn).as_bytes()])
}

/// What is listed in `hssMappedEntry`: the entries whose change may change this subscriber.
/// A child of repository data is known by its parent, since a read has only some of them.
pub fn tokens(file: &MappingFile, nodes: &Nodes<'_>) -> BTreeSet<String> {
    let mut tokens = BTreeSet::new();
    for node in nodes.all.iter().filter(|node| {
        !file.lineage(node.kind).any(|kind| file.kinds[kind].link == Link::Child && file.holds_only_data(kind))
    }) {
        tokens.insert(name_token(&node.entry.dn));
        tokens.extend(node.entry.parsed::<String>(ENTRY_UUID));
        // Also those that are named, and do not exist yet.
        for kind in file.kinds.iter().filter(|kind| kind.parent == node.kind) {
            if let Link::NamedBy(attribute) = kind.link {
                tokens.extend(node.entry.values(attribute).iter().map(|dn| name_token(dn)));
            }
        }
    }
    tokens
}

impl Companion<'_> {
    /// The identities of `subscriber`, with nothing but their alias sets.
    pub fn outline(&self, subscriber: &Subscriber) -> Subscriber {
        let bare = |public: &PublicProfile| PublicProfile {
            alias_set: public.alias_set.clone(),
            ..PublicProfile::new(public.uri.clone())
        };
        let public_identities = subscriber.public_identities.iter().map(bare).collect();
        Subscriber { id: self.key.to_owned(), public_identities, ..Subscriber::default() }
    }

    /// What is kept here, as a subscriber with the identities of `mapped`.
    pub fn read(&self, mapped: &Subscriber) -> Result<Stored, LdapError> {
        let mut entries = vec![builtin::entries(&self.dn, &self.outline(mapped)).swap_remove(0)];
        entries.extend(self.entries.iter().skip(1).map(|&entry| entry.clone()));
        // Where all identities are aliases, the data stays with them even if each has been renamed.
        if let [first, others @ ..] = &mapped.public_identities[..]
            && others.iter().all(|other| other.is_alias_of(first))
            && first.alias_set.is_some()
        {
            for data in entries.iter_mut().filter(|entry| entry.text(DATA_OWNER).is_some()) {
                let holders = data.values(DATA_IDENTITY).iter().cloned().chain([first.uri.to_ascii().into_owned()]);
                data.set(DATA_IDENTITY, holders.collect::<Vec<_>>());
            }
        }
        builtin::decode(entries)?.ok_or_else(|| LdapError::NoTree(self.dn.clone()))
    }

    /// The update that opens every transaction on the subscriber.
    pub fn new_version(&self, tokens: &BTreeSet<String>, request: Option<&WriteToken>) -> Update {
        let Some(own) = self.entries.first() else {
            let entry = Entry::new(&self.dn, class::SUBSCRIBER).with(SUBSCRIBER_ID, [self.key]).with(VERSION, [1]);
            let recent_writes = request.map(|token| token.add_to([].into_iter()));
            return Update::Add(entry.with(MAPPED_ENTRY, tokens).with(RECENT_WRITES, recent_writes));
        };
        let mut edits = Vec::from_iter((!self.lists(tokens)).then(|| Edit::replace(MAPPED_ENTRY, tokens)));
        edits.extend(
            request.map(|token| Edit::replace(RECENT_WRITES, [token.add_to(own.text(RECENT_WRITES).into_iter())])),
        );
        builtin::new_version(own, edits)
    }

    pub fn lists(&self, tokens: &BTreeSet<String>) -> bool {
        self.entries.first().is_some_and(|own| own.values(MAPPED_ENTRY).iter().eq(tokens))
    }

    /// The updates below its own entry that make it hold `wanted`.
    pub fn updates(&self, kept: &Stored, wanted: &Subscriber) -> Vec<Update> {
        let before = builtin::entries(&self.dn, &kept.subscriber);
        let (_, mut updates) = builtin::differences(kept, &before, &builtin::entries(&self.dn, wanted));
        // A transaction cannot delete a last child.
        let deletions = updates.iter().filter(|update| matches!(update, Update::Delete { .. })).count();
        if deletions > 0 && deletions + 1 == self.entries.len() {
            updates.insert(0, Update::Add(placeholder(&self.dn)));
        }
        updates
    }
}

/// A device with only the fields that are kept here, if it has any.
pub fn kept_part_of(device: &Device, is_mapped: impl Fn(&str) -> bool) -> Option<Device> {
    let blank = Device { impi: device.impi.clone(), ..Device::default() };
    let mut kept = blank.clone();
    copy_kept_fields(device, &mut kept, is_mapped);
    (kept != blank).then_some(kept)
}

pub fn copy_kept_fields(from: &Device, to: &mut Device, is_mapped: impl Fn(&str) -> bool) {
    for name in DEVICE_FIELDS.into_iter().filter(|name| !is_mapped(name)) {
        // A field takes any value that the same field gave.
        from.field(name).iter().for_each(|value| _ = to.set_field(name, value));
    }
}
