//! The searches that find a subscriber in the operator's tree and fetch its entries. Each uses an index or a base.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use futures_util::future::try_join_all;
use tokio::time::Instant;

use super::model::{By, Find, Link, MappingFile, ROOT, Way};
use super::nodes::Nodes;
use super::selection::Selection;
use super::source::captured;
use crate::ldap::{Directory, Dn, ENTRY_UUID, Entry, Filter, LdapError, Scope, Search, Source, code, parent_of};
use crate::repository::mapping::batch::{Batcher, Lookup};
use crate::repository::mapping::interface::Services;

/// More wildcards than this cannot be tried for each unknown user.
const MAX_CANDIDATES: usize = 256;

/// What one read is for.
#[derive(Clone, Copy)]
pub struct Read<'a> {
    pub source: Source,
    pub selection: &'a Selection,
    pub services: Services<'a>,
    /// The one public identity that matters, if the others do not.
    pub only: Option<&'a str>,
    pub deadline: Instant,
}

pub struct Reader {
    directory: Arc<Directory>,
    file: Arc<MappingFile>,
    /// By kind of entry.
    bases: Vec<String>,
    batcher: Batcher<RootLookup>,
}

/// A filter for subscribers' own entries, which may share its search with others.
struct RootLookup {
    term: [Filter; 1],
    attributes: Arc<[&'static str]>,
    /// The letters and digits of the value that is looked for.
    wanted: String,
}

fn letters_and_digits(text: &str) -> String {
    text.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Lookup for RootLookup {
    fn terms(&self) -> &[Filter] {
        &self.term
    }

    fn attributes(&self) -> &[&'static str] {
        &self.attributes
    }

    /// The server's matching rule is not known, so this takes too much rather than too little.
    fn takes(&self, entries: &[Entry]) -> Vec<bool> {
        let has_value = |value: &String| letters_and_digits(value).contains(&self.wanted);
        let is_searched = |name: &str| self.term[0].tests(name);
        entries
            .iter()
            .map(|entry| {
                entry.attributes.iter().any(|(name, values)| is_searched(name) && values.iter().any(has_value))
            })
            .collect()
    }
}

impl Reader {
    pub fn new(directory: Arc<Directory>, file: Arc<MappingFile>) -> Self {
        let bases: Vec<String> = file.kinds.iter().map(|kind| kind.base.to_string()).collect();
        Self { batcher: Batcher::new(directory.clone(), bases[ROOT].clone()), directory, file, bases }
    }

    pub fn all_subscribers(&self) -> Search<'_> {
        Search::below(&self.bases[ROOT], self.file.kinds[ROOT].matcher.filter.clone()).only(&[ENTRY_UUID])
    }

    async fn search(&self, search: Search<'_>, read: Read<'_>) -> Result<Vec<Entry>, LdapError> {
        let search = search.only(&read.selection.attributes);
        let found = match read.selection.spans_several_entries(read.services) {
            true => self.directory.snapshot(read.source, &search, read.deadline).await,
            false => self.directory.search(read.source, &search, read.deadline).await,
        };
        match found {
            // A name that cannot exist, or an alias that leads nowhere.
            Err(LdapError::Refused { code: code::INVALID_DN_SYNTAX | code::ALIAS_PROBLEM, .. }) => Ok(Vec::new()),
            found => found,
        }
    }

    /// The entries of the subscriber whose own entry has this `entryUUID`.
    pub async fn by_key(&self, key: &str, read: Read<'_>) -> Result<Option<Vec<Entry>>, LdapError> {
        let found = self.search(Search::below(&self.bases[ROOT], Filter::equal(ENTRY_UUID, key)), read).await?;
        Ok(self.complete_each(found, read).await?.pop())
    }

    /// The entries of each subscriber that `find` leads to. It remains to be seen which of them has `value`.
    pub async fn by_rule(&self, find: &Find, value: &str, read: Read<'_>) -> Result<Vec<Vec<Entry>>, LdapError> {
        let Some(value) = find.regex.as_ref().map_or(Some(value), |regex| captured(regex, value)) else {
            return Ok(Vec::new());
        };
        let Ok(value) = find.codec.encode(value) else { return Ok(Vec::new()) };
        let found = match &find.way {
            Way::Dn { template, follows_alias, .. } => {
                let dn = template.fill(|_| Some(Dn::escape(&value))).unwrap_or_default();
                if find.kind == ROOT {
                    let entries = self.subtree(&dn, ROOT, *follows_alias, read).await?;
                    return Ok(Vec::from_iter(self.add_linked(entries, read).await?));
                }
                self.search(Search { follows_alias: *follows_alias, ..Search::entry(&dn) }, read).await?
            }
            Way::Filter { template, .. } => {
                let filter = Filter::filled(template.fill(|_| Some(Filter::escape(&value))).unwrap_or_default());
                match str::from_utf8(&value)
                    .ok()
                    .filter(|_| find.kind == ROOT && find.by != By::Wildcard && read.source == Source::Any)
                {
                    Some(text) if !text.contains(char::is_control) => {
                        let (attributes, wanted) = (read.selection.attributes.clone(), letters_and_digits(text));
                        self.batcher.search(RootLookup { term: [filter], attributes, wanted }, read.deadline).await?
                    }
                    _ => self.candidates(find.kind, filter, read).await?,
                }
            }
        };
        if find.kind == ROOT {
            return self.complete_each(found, read).await;
        }
        let mut subscribers = Vec::new();
        for root in self.climb(find.kind, found, read).await? {
            subscribers.extend(self.add_linked(self.subtree(&root, ROOT, false, read).await?, read).await?);
        }
        Ok(subscribers)
    }

    async fn candidates(&self, kind: usize, filter: Filter, read: Read<'_>) -> Result<Vec<Entry>, LdapError> {
        let found = self.search(Search::below(&self.bases[kind], filter).at_most(MAX_CANDIDATES + 1), read).await?;
        if found.len() > MAX_CANDIDATES {
            let problem = format!("a [[find]] of the mapping matches over {MAX_CANDIDATES} entries below it");
            return Err(LdapError::BadEntry { dn: self.bases[kind].clone(), problem });
        }
        Ok(found)
    }

    /// From entries of `kind` to the names of their subscribers' own entries.
    async fn climb(&self, kind: usize, mut entries: Vec<Entry>, read: Read<'_>) -> Result<BTreeSet<String>, LdapError> {
        let mut names: BTreeSet<String> = entries.iter().map(|entry| entry.dn.clone()).collect();
        for own in self.file.lineage(kind).map(|kind| &self.file.kinds[kind]) {
            names = match own.link {
                Link::Root => names,
                Link::Child => names.iter().map(|dn| parent_of(dn).to_owned()).collect(),
                Link::NamedBy(_) if names.is_empty() => names,
                Link::NamedBy(attribute) => {
                    let parents = self.candidates(own.parent, Filter::one_of(attribute, &names), read).await?;
                    parents.into_iter().map(|parent| parent.dn).collect()
                }
                Link::RefersTo(attribute) => {
                    if entries.is_empty() {
                        entries =
                            try_join_all(names.iter().map(|dn| self.search(Search::entry(dn), read))).await?.concat();
                    }
                    entries.iter().flat_map(|entry| entry.values(attribute)).cloned().collect()
                }
            };
            entries.clear();
        }
        Ok(names)
    }

    async fn complete_each(&self, roots: Vec<Entry>, read: Read<'_>) -> Result<Vec<Vec<Entry>>, LdapError> {
        let mut subscribers = Vec::new();
        for root in roots.into_iter().filter(|root| self.file.kinds[ROOT].matcher.matches(root)) {
            let entries = match self.has_children(ROOT, read) {
                true => self.subtree(&root.dn, ROOT, false, read).await?,
                false => vec![root],
            };
            subscribers.extend(self.add_linked(entries, read).await?);
        }
        Ok(subscribers)
    }

    fn has_children(&self, kind: usize, read: Read<'_>) -> bool {
        self.file.subtree(kind).skip(1).any(|child| read.selection.kinds[child])
    }

    /// The entry at `dn`, if it is of `kind`, and then what is wanted below it.
    async fn subtree(
        &self,
        dn: &str,
        kind: usize,
        follows_alias: bool,
        read: Read<'_>,
    ) -> Result<Vec<Entry>, LdapError> {
        let terms =
            self.file.subtree(kind).filter(|each| read.selection.kinds[*each]).map(|each| self.term(each, read));
        // slapd uses no index for a negation. It then walks the few entries below the base, and not an index of millions.
        let filter = Filter::any(terms).negated().negated();
        let scope = if self.has_children(kind, read) { Scope::Subtree } else { Scope::Base };
        let mut entries = self.search(Search { scope, follows_alias, ..Search::below(dn, filter) }, read).await?;
        let top = (0..entries.len()).min_by_key(|&at| entries[at].dn.len());
        let own = &self.file.kinds[kind];
        let is_in_base = |dn: &str| {
            dn.ends_with(&self.bases[kind]) || dn.parse::<Dn>().is_ok_and(|dn| dn.below(&own.base).is_some())
        };
        match top.filter(|&top| own.matcher.matches(&entries[top]) && is_in_base(&entries[top].dn)) {
            Some(top) => entries[..=top].rotate_right(1),
            None => entries.clear(),
        }
        Ok(entries)
    }

    /// Matches the entries of `kind` that the read needs.
    fn term(&self, kind: usize, read: Read<'_>) -> Filter {
        let narrowing = match (read.services, read.only) {
            (Services::Only(services), _) if let Some(attribute) = read.selection.service_attributes[kind] => {
                Filter::one_of(attribute, services)
            }
            (_, Some(uri)) if let Some(attribute) = read.selection.identity_attributes[kind] => {
                Filter::equal(attribute, uri)
            }
            _ => return self.file.kinds[kind].matcher.filter.clone(),
        };
        Filter::all([narrowing, self.file.kinds[kind].matcher.filter.clone()])
    }

    /// Adds the entries that are joined to a subscriber by a DN. `None` without a subscriber.
    async fn add_linked(&self, mut entries: Vec<Entry>, read: Read<'_>) -> Result<Option<Vec<Entry>>, LdapError> {
        if entries.is_empty() {
            return Ok(None);
        }
        for (kind, own) in self.file.kinds.iter().enumerate().filter(|(kind, _)| read.selection.kinds[*kind]) {
            let (Link::NamedBy(attribute) | Link::RefersTo(attribute)) = own.link else { continue };
            let nodes = Nodes::new(&self.file, &entries);
            let parents: Vec<&Entry> = nodes.of_kind(own.parent).map(|at| nodes.all[at].entry).collect();
            let (mut found, mut names) = (Vec::new(), BTreeSet::new());
            if own.link == Link::NamedBy(attribute) {
                names.extend(parents.iter().flat_map(|parent| parent.values(attribute)).cloned());
            } else if !parents.is_empty() {
                let filter = Filter::one_of(attribute, parents.iter().map(|parent| &parent.dn));
                found = self.search(Search::below(&self.bases[kind], filter), read).await?;
                if self.has_children(kind, read) {
                    names.extend(found.drain(..).map(|entry| entry.dn));
                }
            }
            found.extend(
                try_join_all(names.iter().map(|dn| self.subtree(dn, kind, false, read))).await?.into_iter().flatten(),
            );
            let mut known: HashSet<String> = entries.iter().map(|entry| entry.dn.clone()).collect();
            entries.extend(found.into_iter().filter(|entry| known.insert(entry.dn.clone())));
        }
        Ok(Some(entries))
    }
}
