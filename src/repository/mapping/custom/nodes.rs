//! A subscriber's entries, each in its place in the mapping.

use std::collections::HashMap;
use std::ops::Range;

use super::model::{Link, MappingFile, ROOT};
use crate::ldap::{Dn, Entry, parent_of};

/// An entry that several others name, such as a shared profile, is one node below each of them.
pub struct Node<'a> {
    pub kind: usize,
    pub entry: &'a Entry,
    pub parent: usize,
    children: Range<usize>,
}

pub struct Nodes<'a> {
    file: &'a MappingFile,
    /// The root comes first.
    pub all: Vec<Node<'a>>,
}

/// One spelling for each name. Most naming attributes have no case.
pub fn normalized(dn: &str) -> String {
    dn.parse::<Dn>().map_or_else(|_| dn.to_owned(), |dn| dn.to_string()).to_lowercase()
}

impl<'a> Nodes<'a> {
    /// `entries` begins with the subscriber's own.
    pub fn new(file: &'a MappingFile, entries: &'a [Entry]) -> Self {
        let mut all = vec![Node { kind: ROOT, entry: &entries[0], parent: 0, children: 0..0 }];
        if entries.len() == 1 && file.kinds.iter().all(|kind| matches!(kind.link, Link::Root | Link::Child)) {
            return Self { file, all };
        }
        let by_link: Vec<_> = (0..file.kinds.len()).map(|kind| Self::by_link(file, kind, entries)).collect();
        let mut at = 0;
        while let Some(&Node { kind: parent, entry, .. }) = all.get(at) {
            let first_child = all.len();
            for (kind, own) in
                file.kinds.iter().enumerate().filter(|(kind, own)| own.parent == parent && !by_link[*kind].is_empty())
            {
                let mut add = |key: &str| {
                    let found = by_link[kind].get(key).into_iter().flatten();
                    all.extend(found.map(|&entry| Node { kind, entry, parent: at, children: 0..0 }));
                };
                match own.link {
                    Link::Root => {}
                    Link::Child => add(&entry.dn),
                    Link::NamedBy(attribute) => entry.values(attribute).iter().for_each(|dn| add(&normalized(dn))),
                    Link::RefersTo(_) => add(&normalized(&entry.dn)),
                }
            }
            all[at].children = first_child..all.len();
            at += 1;
        }
        Self { file, all }
    }

    /// The entries that may be of `kind`, by the DN that joins them to a parent.
    fn by_link(
        file: &MappingFile,
        kind: usize,
        entries: &'a [Entry],
    ) -> HashMap<std::borrow::Cow<'a, str>, Vec<&'a Entry>> {
        let (own, mut found) = (&file.kinds[kind], HashMap::<_, Vec<_>>::new());
        let is_in_base = |entry: &Entry| entry.dn.parse::<Dn>().is_ok_and(|dn| dn.below(&own.base).is_some());
        for entry in entries.iter().filter(|entry| kind != ROOT && own.matcher.matches(entry)) {
            let mut add = |key| found.entry(key).or_default().push(entry);
            match own.link {
                Link::Child => add(parent_of(&entry.dn).into()),
                Link::NamedBy(_) if is_in_base(entry) => add(normalized(&entry.dn).into()),
                Link::RefersTo(attribute) if is_in_base(entry) => {
                    entry.values(attribute).iter().for_each(|dn| add(normalized(dn).into()))
                }
                _ => {}
            }
        }
        found
    }

    pub fn of_kind(&self, kind: usize) -> impl Iterator<Item = usize> {
        (0..self.all.len()).filter(move |&at| self.all[at].kind == kind)
    }

    /// The nodes of `kind` that belong with the node `from`: up to where their ways meet, and down from there.
    pub fn related(&self, mut from: usize, kind: usize) -> Vec<usize> {
        if self.all[from].kind == kind {
            return vec![from];
        }
        let lineage: Vec<usize> = self.file.lineage(kind).collect();
        while !lineage.contains(&self.all[from].kind) {
            from = self.all[from].parent;
        }
        let way_down = lineage.iter().rev().skip_while(|&&each| each != self.all[from].kind).skip(1);
        way_down.fold(vec![from], |nodes, &kind| {
            nodes.iter().flat_map(|&at| self.all[at].children.clone()).filter(|&at| self.all[at].kind == kind).collect()
        })
    }
}
