//! The indexes, access rules and overlays that a mapping needs, as slapd.conf has them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use crate::ldap::Dn;
use crate::repository::MappingFile;
use crate::repository::schema::Tree;
use crate::repository::schema::attribute::MAPPED_ENTRY;

/// These have their index already, and slapd refuses a second one.
const ALWAYS_INDEXED: [&str; 3] = ["objectclass", "entrycsn", "entryuuid"];
/// Leaves all other clients to the rules that follow.
const OTHERS: &str = "  by * break\n";

/// To follow those of indexes.conf.
pub fn indexes(mapping: &MappingFile) -> String {
    format!("{}index {MAPPED_ENTRY} eq\n", lookup_indexes(mapping))
}

/// All that the mapped tree's database needs, when the tree at `base` is in another.
pub fn database_alone(mapping: &MappingFile, base: &Dn) -> String {
    format!(
        "# For the database of the mapped tree, when {base} is in another. Leave out what it has already.\n\n\
         index entryCSN,entryUUID eq\n{}\n\
         limits dn.children={} size=unlimited time=unlimited\n{}\n\
         # Content sync, for the agent.\noverlay syncprov\n",
        lookup_indexes(mapping),
        quoted(base.child("ou", "accounts")),
        access_to_mapped_tree(mapping, base),
    )
}

fn lookup_indexes(mapping: &MappingFile) -> String {
    let mut kinds = BTreeMap::<String, (&str, BTreeSet<&str>)>::new();
    for (attribute, kind) in mapping.indexes() {
        kinds.entry(attribute.to_ascii_lowercase()).or_insert((attribute, BTreeSet::new())).1.insert(kind);
    }
    kinds.retain(|name, _| !ALWAYS_INDEXED.contains(&name.as_str()));
    let line =
        |(attribute, kinds): (&str, BTreeSet<&str>)| format!("index {attribute} {}\n", Vec::from_iter(kinds).join(","));
    "\n# For the lookups of the mapping.\n".to_owned() + &kinds.into_values().map(line).collect::<String>()
}

/// As one word of slapd.conf.
pub fn quoted(text: impl ToString) -> String {
    format!("\"{}\"", text.to_string().replace('\\', "\\\\").replace('"', "\\\""))
}

/// `own`, which is access.conf for the tree at `base`, with the rules for the mapped tree around it.
pub fn access(mapping: &MappingFile, base: &Dn, own: &str) -> String {
    format!(
        "# With a mapping, front ends keep here what the mapped tree has no place for.\n\
         access to dn.subtree={}\n{}{OTHERS}\n{own}{}",
        quoted(Tree::new(base).subscribers),
        may_write(base, "front-end"),
        access_to_mapped_tree(mapping, base),
    )
}

fn may_write(base: &Dn, account: &str) -> String {
    format!("  by dn.subtree={} write\n", quoted(base.child("ou", "accounts").child("cn", account)))
}

fn access_to_mapped_tree(mapping: &MappingFile, base: &Dn) -> String {
    let writers = may_write(base, "front-end") + &may_write(base, "provisioning");
    let readers = format!("  by dn.children={} read\n{OTHERS}", quoted(base.child("ou", "accounts")));
    let mut rules =
        String::from("\n# What the mapping marks writable. Put these rules, and the next, ahead of your own.\n");
    for kind in mapping.kind_needs() {
        let entries = format!("access to dn.subtree={} filter={}", quoted(kind.base), quoted(kind.filter));
        let attributes: Vec<&str> =
            kind.written.iter().copied().chain(kind.gets_children.then_some("children")).collect();
        if kind.is_created {
            _ = write!(rules, "{entries}\n{writers}{OTHERS}");
        } else if !attributes.is_empty() {
            // Replacing hssTouch with nothing rewrites an entry as it is, which corrects a replica after a rollback.
            _ = write!(rules, "{entries} attrs={},hssTouch\n{writers}{OTHERS}", attributes.join(","));
        }
        if kind.is_created_below_base {
            _ = write!(rules, "access to dn.base={} attrs=children\n{writers}{OTHERS}", quoted(kind.base));
        }
    }
    rules += "\n# What it reads, and the entries above, one of which tells how far the database has come.\n";
    let mut attributes = mapping.attributes();
    attributes.extend(["entry", "objectClass", "modifiersName", "contextCSN", "aliasedObjectName"].map(str::to_owned));
    let attributes = Vec::from_iter(attributes).join(",");
    let mut above = BTreeSet::new();
    for branch in mapping.bases() {
        _ = write!(rules, "access to dn.subtree={}\n    attrs={attributes}\n{readers}", quoted(&branch));
        above.extend(branch.ancestors().chain(base.ancestors()).filter(|dn| dn != base).map(|dn| dn.to_string()));
    }
    for dn in above {
        _ = write!(rules, "access to dn.base={} attrs=entry,objectClass,contextCSN\n{readers}", quoted(dn));
    }
    rules
}

/// `own`, which is overlays.conf, without `unique`: the entry of a deleted subscriber would keep its identities taken.
pub fn overlays(own: &str) -> String {
    own.split_inclusive("\n\n").filter(|block| !block.contains("overlay unique")).collect()
}
