//! The store's view of a mapped tree. A subscriber's key is the `entryUUID` of its own entry.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::time::Instant;

use super::changes;
use super::combined::{Combined, combine};
use super::companion::{PUBLIC_FIELDS, PULLED_DEVICE_FIELDS, name_token, tokens};
use super::decode::Place;
use super::model::{By, Link, MappingFile};
use super::reader::{Read, Reader};
use super::selection::{Selections, Wanted};
use crate::ldap::{Directory, Dn, ENTRY_UUID, Entry, LdapError, Search, Source, Update, code, parent_of};
use crate::repository::mapping::interface::{
    Dependents, FieldSource, Mapping, Services, Side, SubscriptionChanges, UniqueValue,
};
use crate::repository::mapping::owners::{most_specific, several_owners};
use crate::repository::mapping::recent_writes::WriteToken;
use crate::repository::mapping::stored::Stored;
use crate::repository::mapping::{builtin, overlay};
use crate::repository::schema::attribute::MAPPED_ENTRY;
use crate::repository::schema::{Tree, is_own_attribute};
use crate::soap::Object;
use crate::subscriber::{Parts, Subscriber, UserIdentity};

pub struct MappedTree {
    directory: Arc<Directory>,
    tree: Arc<Tree>,
    file: Arc<MappingFile>,
    selections: Selections,
    reader: Reader,
}

impl MappedTree {
    pub fn new(directory: Arc<Directory>, tree: Arc<Tree>, file: Arc<MappingFile>) -> Self {
        Self {
            selections: Selections::new(&file),
            reader: Reader::new(directory.clone(), file.clone()),
            directory,
            tree,
            file,
        }
    }

    fn read<'a>(&'a self, source: Source, wanted: Wanted, services: Services<'a>, deadline: Instant) -> Read<'a> {
        Read { source, selection: self.selections.get(wanted), services, only: None, deadline }
    }

    fn combine<'a>(&'a self, entries: &'a [Entry]) -> Result<Combined<'a>, LdapError> {
        combine(&self.file, &self.tree, entries, Wanted::ALL)
    }

    fn stored(&self, entries: Vec<Entry>, wanted: Wanted) -> Result<Stored, LdapError> {
        let key = self.key_of(&entries[0])?;
        let decoded = combine(&self.file, &self.tree, &entries, wanted)?.decoded;
        let (subscriber, problems) = (decoded.subscriber, decoded.problems);
        Ok(Stored { key, subscriber, problems, entries, is_emptied: false })
    }

    async fn companion(&self, key: &str, read: Read<'_>) -> Result<Vec<Entry>, LdapError> {
        let dn = self.tree.subscriber(key);
        let search = Search::below(&dn, builtin::with_services(read.services));
        let mut entries = self.directory.snapshot(read.source, &search, read.deadline).await?;
        entries.sort_by_key(|entry| entry.dn.len());
        Ok(entries)
    }

    /// Whether anything that is wanted may be in the companion.
    fn needs_companion(&self, wanted: Wanted) -> bool {
        let file = &self.file;
        (wanted.data && !file.holds_all_data())
            || (wanted.devices
                && file
                    .devices
                    .iter()
                    .any(|device| PULLED_DEVICE_FIELDS.iter().any(|name| device.field(name).is_none())))
            || (wanted.profile
                && file
                    .publics
                    .iter()
                    .any(|public| public.field("kind").is_some() && public.field(PUBLIC_FIELDS[0]).is_none()))
    }

    /// The subscribers that the first successful rule for `by` finds, and of which `has_it` holds.
    async fn found_by(
        &self,
        by: By,
        value: &str,
        read: Read<'_>,
        has_it: &(dyn Fn(&Subscriber) -> bool + Sync),
    ) -> Result<Vec<Stored>, LdapError> {
        let (mut found, wanted) = (Vec::new(), read.selection.wanted);
        for find in self.file.finds.iter().filter(|find| find.by == by) {
            for mut entries in self.reader.by_rule(find, value, read).await? {
                if read.source == Source::Any && self.needs_companion(wanted) {
                    entries.extend(self.companion(&self.key_of(&entries[0])?, read).await?);
                }
                let stored = self.stored(entries, wanted)?;
                found.extend(has_it(&stored.subscriber).then_some(stored));
            }
            if !found.is_empty() {
                break;
            }
        }
        Ok(found)
    }

    async fn sole_owner(
        &self,
        by: By,
        value: &str,
        read: Read<'_>,
        has_it: &(dyn Fn(&Subscriber) -> bool + Sync),
    ) -> Result<Option<Stored>, LdapError> {
        let mut found = self.found_by(by, value, read, has_it).await?;
        match &found[..] {
            [one, other, ..] => Err(several_owners(value, &one.root().dn, &other.root().dn)),
            _ => Ok(found.pop()),
        }
    }

    async fn look_up(&self, user: &UserIdentity, read: Read<'_>) -> Result<Option<Stored>, LdapError> {
        let uri = match user {
            UserIdentity::Public(uri) => uri,
            UserIdentity::External(identifier) => {
                let has_it = |found: &Subscriber| found.private_identities.iter().any(|device| device.has(user));
                return self.sole_owner(By::ExternalIdentifier, identifier.as_str(), read, &has_it).await;
            }
            UserIdentity::Msisdn(number) => {
                return self
                    .sole_owner(By::Msisdn, number.as_str(), read, &|found| found.devices_with(number).next().is_some())
                    .await;
            }
        };
        // The first attempt asks for the entry of just this identity, which fails if that spells it otherwise.
        let is_narrowed = read.selection.identity_attributes.iter().any(Option::is_some);
        for form in uri.stored_forms() {
            for only in [Some(form.as_str()), None].into_iter().skip(usize::from(!is_narrowed)) {
                let found = self
                    .sole_owner(By::PublicIdentity, form.as_str(), Read { only, ..read }, &|found| {
                        found.public(&form).is_some()
                    })
                    .await?;
                if found.is_some() {
                    return Ok(found);
                }
            }
        }
        most_specific(uri, Box::pin(self.found_by(By::Wildcard, "", read, &|_| true)).await?.into_iter())
    }

    fn updates(
        &self,
        stored: &Stored,
        after: &Subscriber,
        request: Option<&WriteToken>,
    ) -> Result<Vec<Update>, LdapError> {
        let combined = self.combine(&stored.entries)?;
        let opening = combined.companion.new_version(&tokens(&self.file, &combined.decoded.nodes), request);
        let updates =
            if stored.subscriber == *after { Vec::new() } else { changes::updates(&self.file, &combined, after)? };
        Ok([opening].into_iter().chain(updates).collect())
    }

    async fn uuid_of(&self, dn: &str, deadline: Instant) -> Result<Option<String>, LdapError> {
        let found = self.directory.search(Source::Writer, &Search::entry(dn).only(&[ENTRY_UUID]), deadline).await?;
        Ok(found.first().and_then(|entry| entry.parsed(ENTRY_UUID)))
    }

    fn referring_attributes(&self) -> impl Iterator<Item = &'static str> {
        self.file
            .kinds
            .iter()
            .filter_map(|kind| if let Link::RefersTo(attribute) = kind.link { Some(attribute) } else { None })
    }
}

fn is_uuid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-')
}

#[async_trait]
impl Mapping for MappedTree {
    async fn find(
        &self,
        user: &UserIdentity,
        parts: &Parts,
        deadline: Instant,
    ) -> Result<Option<Subscriber>, LdapError> {
        let wanted = Wanted::of(parts, !matches!(user, UserIdentity::Public(_)));
        let found =
            self.look_up(user, self.read(Source::Any, wanted, Services::Only(&parts.services), deadline)).await?;
        Ok(found.inspect(Stored::log_problems).map(|stored| stored.subscriber))
    }

    async fn identify(&self, user: &UserIdentity, deadline: Instant) -> Result<Option<String>, LdapError> {
        let wanted = Wanted::of(&Parts::default(), !matches!(user, UserIdentity::Public(_)));
        Ok(self
            .look_up(user, self.read(Source::Writer, wanted, Services::Only(&[]), deadline))
            .await?
            .map(|stored| stored.key))
    }

    async fn owners(&self, values: &[UniqueValue], deadline: Instant) -> Result<Vec<(UniqueValue, String)>, LdapError> {
        let read = self.read(Source::Writer, Wanted::of(&Parts::default(), true), Services::Only(&[]), deadline);
        let mut owners = Vec::new();
        for value in values {
            let (by, text) = By::of(value);
            let found = self.found_by(by, text, read, &|found| UniqueValue::all_of(found).contains(value)).await?;
            owners.extend(found.into_iter().map(|stored| (value.clone(), stored.subscriber.id)));
        }
        Ok(owners)
    }

    fn can_find_imsis(&self) -> bool {
        self.file.finds.iter().any(|find| find.by == By::Imsi)
    }

    async fn entries(&self, name: &str, services: Services<'_>, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        let read = self.read(Source::Writer, Wanted::ALL, services, deadline);
        let by_key = async |key: &str| {
            // The companion first: a commit between the two reads then fails the assertion on its version.
            let companion = self.companion(key, read).await?;
            Ok::<_, LdapError>(self.reader.by_key(key, read).await?.map(|mapped| [mapped, companion].concat()))
        };
        if is_uuid(name)
            && let Some(entries) = by_key(name).await?
        {
            return Ok(entries);
        }
        let basics = self.read(
            Source::Writer,
            Wanted::of(&Parts { basics: true, ..Parts::default() }, false),
            services,
            deadline,
        );
        match self.sole_owner(By::Id, name, basics, &|found| found.id == name).await? {
            Some(stored) => Ok(by_key(&stored.key).await?.unwrap_or_default()),
            None => Ok(Vec::new()),
        }
    }

    fn decode(&self, entries: Vec<Entry>) -> Result<Option<Stored>, LdapError> {
        let has_root = entries.first().is_some_and(|root| self.file.kinds[0].matcher.matches(root));
        has_root.then(|| self.stored(entries, Wanted::ALL)).transpose()
    }

    fn all_subscribers(&self) -> Search<'_> {
        self.reader.all_subscribers()
    }

    fn key_of(&self, entry: &Entry) -> Result<String, LdapError> {
        let hidden = || LdapError::BadEntry {
            dn: entry.dn.clone(),
            problem: format!("this account cannot read its {ENTRY_UUID}"),
        };
        entry.parsed(ENTRY_UUID).ok_or_else(hidden)
    }

    fn reachability_attributes(&self) -> Vec<String> {
        let fields = self
            .file
            .devices
            .iter()
            .flat_map(|device| &device.fields)
            .filter(|field| field.name.ends_with(".reachable"));
        fields.flat_map(|field| &field.sources).flat_map(|source| source.attributes()).map(str::to_owned).collect()
    }

    fn new_version(&self, stored: &Stored) -> Result<Update, LdapError> {
        Ok(self.updates(stored, &stored.subscriber, None)?.remove(0))
    }

    fn update(
        &self,
        stored: &Stored,
        after: &Subscriber,
        token: &WriteToken,
        _: SubscriptionChanges<'_>,
    ) -> Result<Vec<Update>, LdapError> {
        self.updates(stored, after, Some(token))
    }

    fn replacement(&self, stored: Option<&Stored>, wanted: &Subscriber) -> Result<Vec<Update>, LdapError> {
        let refusal =
            || LdapError::NotWritable(format!("the new subscriber {:?}; add it to the tree by LDAP", wanted.id));
        let updates = self.updates(stored.ok_or_else(refusal)?, wanted, None)?;
        Ok(if updates.len() > 1 { updates } else { Vec::new() })
    }

    fn deletion(&self, stored: &Stored) -> Result<Vec<Vec<Update>>, LdapError> {
        Err(LdapError::NotWritable(format!("the deletion of {:?}; delete its entry by LDAP", stored.subscriber.id)))
    }

    fn lay_over(&self, entries: &mut Vec<Entry>, dn: &Dn, object: &Object, side: Side) {
        let at = entries.iter().position(|entry| dn.names(&entry.dn));
        let count = entries.len();
        overlay::lay_over(entries, at, overlay::described(dn, object), object, side);
        // The operator's entries stand before the companion's.
        if count > 0 && entries.len() > count && self.tree.locate(dn).is_none() {
            entries[1..].rotate_right(1);
        }
    }

    fn is_reported(&self, attribute: &str) -> bool {
        let mut mapped = self.selections.get(Wanted::ALL).attributes.iter().filter(|name| **name != ENTRY_UUID);
        is_own_attribute(attribute) || mapped.any(|name| name.eq_ignore_ascii_case(attribute))
    }

    fn followed_branches(&self) -> Vec<String> {
        self.file.bases().iter().map(Dn::to_string).collect()
    }

    async fn mapped_entries(&self, key: &str, deadline: Instant) -> Result<Vec<Entry>, LdapError> {
        let read = self.read(Source::Writer, Wanted::ALL, Services::All, deadline);
        match self.reader.by_key(key, read).await {
            // No front end can read it either, and the change that mends it is notified.
            Err(
                LdapError::Referral(_)
                | LdapError::BadEntry { .. }
                | LdapError::Refused { code: code::SIZE_LIMIT_EXCEEDED, .. },
            ) => Ok(Vec::new()),
            found => Ok(found?.unwrap_or_default()),
        }
    }

    fn definition(&self) -> &str {
        &self.file.text
    }

    fn linking_attributes(&self) -> Vec<String> {
        self.referring_attributes().map(str::to_owned).collect()
    }

    async fn dependents(
        &self,
        entry: &Entry,
        is_new: bool,
        deadline: Instant,
    ) -> Result<Option<Dependents>, LdapError> {
        let is_mapped =
            entry.dn.parse::<Dn>().is_ok_and(|dn| self.file.bases().iter().any(|base| dn.below(base).is_some()));
        if !is_mapped {
            return Ok(None);
        }
        // A new entry is not listed yet, but its parent is, or the entry that it refers to.
        let referred = self.referring_attributes().flat_map(|attribute| entry.values(attribute)).map(String::as_str);
        let has_children = self.file.kinds.iter().any(|kind| kind.link == Link::Child);
        let neighbours: Vec<&str> = referred.chain(has_children.then(|| parent_of(&entry.dn))).collect();
        let mut values: Vec<String> = neighbours.iter().copied().chain([&*entry.dn]).map(name_token).collect();
        values.extend(entry.parsed::<String>(ENTRY_UUID));
        // A name is out of date once a branch above it has been renamed.
        for dn in neighbours.iter().filter(|_| is_new) {
            values.extend(self.uuid_of(dn, deadline).await?);
        }
        Ok(Some(Dependents { attribute: MAPPED_ENTRY, values }))
    }

    fn tracking(&self, stored: &Stored) -> Result<Option<Update>, LdapError> {
        let Combined { decoded, companion, .. } = self.combine(&stored.entries)?;
        let tokens = tokens(&self.file, &decoded.nodes);
        Ok((!companion.lists(&tokens)).then(|| companion.new_version(&tokens, None)))
    }

    fn explain(&self, stored: &Stored) -> Result<Vec<FieldSource>, LdapError> {
        let Combined { decoded, companion, .. } = self.combine(&stored.entries)?;
        let mut sources = Vec::new();
        let mut add = |whose: String, place: Place<'_>| {
            for (field, source) in
                place.entity.fields.iter().flat_map(|field| field.sources.iter().map(move |source| (field, source)))
            {
                let entries =
                    decoded.nodes.related(place.node, source.kind).into_iter().map(|at| decoded.nodes.all[at].entry);
                for entry in entries {
                    let attributes = source.attributes().into_iter().map(str::to_owned).collect();
                    sources.push(FieldSource {
                        field: format!("{whose}{}", field.name),
                        attributes,
                        dn: entry.dn.clone(),
                    });
                }
            }
        };
        add(String::new(), Place { entity: &self.file.subscriber, node: 0 });
        for (device, place) in decoded.subscriber.private_identities.iter().zip(&decoded.devices) {
            add(format!("{} ", device.impi), *place);
        }
        for (at, (public, place)) in decoded.subscriber.public_identities.iter().zip(&decoded.publics).enumerate() {
            add(format!("{} ", public.uri), *place);
            for (part, places) in [("dsai", &decoded.dsais), ("repository-data", &decoded.data)] {
                let mut own: Vec<_> = places.iter().filter(|((holder, _), _)| *holder == at).collect();
                own.sort_by_key(|(key, _)| *key);
                own.into_iter().for_each(|((_, name), place)| add(format!("{} {part} {name:?} ", public.uri), *place));
            }
        }
        sources.extend(companion.entries.into_iter().skip(1).flat_map(builtin::field_sources));
        Ok(sources)
    }
}
