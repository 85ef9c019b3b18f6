//! Reads a mapping file, and refuses what could not work.

use std::collections::BTreeMap;
use std::path::Path;

use regex::Regex;
use toml::{Table, Value};

use super::codec::{Codec, Spelling};
use super::matcher::Matcher;
use super::model::{By, Create, Entity, EntryKind, Field, Find, Link, MappingFile, ROOT, Way};
use super::source::{Origin, Source, VALUE};
use super::syntax::{
    self, CreateTable, EntryTable, FindTable, KeyError, SourceTable, attribute, invalid, texts, typed,
};
use super::targets::{Data, Part, field_names};
use super::template::Template;
use crate::ldap::Dn;
use crate::subscriber::{Device, Dsai, PublicProfile, Subscriber};
use crate::support::text;

impl MappingFile {
    /// The error names the file and the key.
    pub fn load(path: &Path) -> Result<Self, String> {
        let text = text::read_to_string(path).map_err(|error| error.to_string())?;
        Self::parse(&text).map_err(|error| format!("{}: {error}", path.display()))
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let table: Table = text.parse().map_err(|error: toml::de::Error| error.to_string().trim_end().to_owned())?;
        Self::from_table(table, text).map_err(|error| error.to_string().trim_start_matches(": ").to_owned())
    }

    fn from_table(mut table: Table, text: &str) -> Result<Self, KeyError> {
        // One of a list may be written with single brackets.
        for key in ["find", "private-identity", "public-identity", "dsai", "repository-data"] {
            if let Some(value @ Value::Table(_)) = table.get_mut(key) {
                *value = Value::Array(vec![value.clone()]);
            }
        }
        let mut file: syntax::File = typed("", table.into())?;
        let kinds = Kinds::new(&mut file.subscriber, file.entry)?;
        let subscriber = kinds.entity::<Subscriber>("subscriber", file.subscriber)?;
        let mut finds = file
            .find
            .into_iter()
            .enumerate()
            .map(|(at, find)| kinds.find(&format!("find[{at}]"), find))
            .collect::<Result<Vec<_>, _>>()?;
        if finds.iter().all(|find| find.by != By::PublicIdentity) {
            return Err(invalid("find", "no user could be found; add a [[find]] with by = \"public-identity\""));
        }
        if finds.iter().all(|find| find.by != By::Id) {
            finds.extend(kinds.find_by_id(&subscriber)?);
        }
        let devices = kinds.entities::<Device>("private-identity", file.private_identity)?;
        let publics = kinds.entities::<PublicProfile>("public-identity", file.public_identity)?;
        let dsais = kinds.entities::<Dsai>("dsai", file.dsai)?;
        let data = kinds.entities::<Data>("repository-data", file.repository_data)?;
        Ok(Self { text: text.to_owned(), kinds: kinds.0, finds, subscriber, devices, publics, dsais, data })
    }
}

struct Kinds(Vec<EntryKind>);

impl Kinds {
    /// Takes `base` and `filter` out of `subscriber`.
    fn new(subscriber: &mut Table, mut entries: BTreeMap<String, EntryTable>) -> Result<Self, KeyError> {
        let mut take = |name: &str, example: &str| {
            let key = format!("subscriber.{name}");
            typed::<String>(
                &key,
                subscriber.remove(name).ok_or_else(|| invalid(&key, format!("it is missing; give {example}")))?,
            )
        };
        let base = take("base", "the DN that all subscribers are below")?;
        let filter = take("filter", "the filter that a subscriber's entry matches")?;
        let mut kinds = Self(vec![EntryKind {
            name: "subscriber".to_owned(),
            parent: ROOT,
            link: Link::Root,
            matcher: Matcher::parse(&filter).map_err(|problem| invalid("subscriber.filter", problem))?,
            base: base.parse().map_err(|error| invalid("subscriber.base", error))?,
        }]);
        if entries.contains_key("subscriber") {
            return Err(invalid("entry.subscriber", "that name stands for the subscriber's own entry; choose another"));
        }
        let parent_of =
            |table: &EntryTable| table.child_of.clone().or(table.named_by.clone()).or(table.refers_to.clone());
        while let Some(first) = entries.keys().next().cloned() {
            let is_ready = |table: &EntryTable| {
                parent_of(table).is_some_and(|parent| kinds.0.iter().any(|kind| kind.name == parent))
            };
            // If none is ready, the first one's parent is unknown or leads in a circle, and the error says so.
            let name = entries.iter().find(|(_, table)| is_ready(table)).map_or(first, |(name, _)| name.clone());
            let kind = entries.remove(&name).map(|table| kinds.entry(name, table)).transpose()?;
            kinds.0.extend(kind);
        }
        Ok(kinds)
    }

    fn named(&self, key: &str, name: &str) -> Result<usize, KeyError> {
        self.0.iter().position(|kind| kind.name == name).ok_or_else(|| {
            let known: Vec<&str> = self.0.iter().map(|kind| kind.name.as_str()).collect();
            invalid(
                key,
                format!(
                    "no entry {name:?} leads to the subscriber; declare [entry.{name}], or use one of {}",
                    known.join(", ")
                ),
            )
        })
    }

    fn entry(&self, name: String, table: EntryTable) -> Result<EntryKind, KeyError> {
        let key = |part: &str| format!("entry.{name}.{part}");
        let dn_attribute = || {
            let missing = || invalid(&key("attribute"), "it is missing; name the attribute that holds the DN");
            attribute(&key("attribute"), table.attribute.as_deref().ok_or_else(missing)?)
        };
        let (parent, link) = match (&table.child_of, &table.named_by, &table.refers_to) {
            (Some(parent), None, None) => (self.named(&key("child-of"), parent)?, Link::Child),
            (None, Some(parent), None) => (self.named(&key("named-by"), parent)?, Link::NamedBy(dn_attribute()?)),
            (None, None, Some(parent)) => (self.named(&key("refers-to"), parent)?, Link::RefersTo(dn_attribute()?)),
            _ => return Err(invalid(&format!("entry.{name}"), "give exactly one of child-of, named-by and refers-to")),
        };
        let base = match (link, table.base) {
            (Link::Child, None) if table.attribute.is_none() => self.0[parent].base.clone(),
            (Link::Child, _) => {
                return Err(invalid(&key("child-of"), "a child is found by its place; remove base and attribute"));
            }
            (_, base) => {
                base.ok_or_else(|| invalid(&key("base"), "it is missing; give the DN that all such entries are below"))?
            }
        };
        let filter = table.filter.or((link != Link::Child).then(|| "(objectClass=*)".to_owned()));
        let filter = filter.ok_or_else(|| {
            invalid(&key("filter"), "it is missing; give the filter that tells this child from others")
        })?;
        let matcher = Matcher::parse(&filter).map_err(|problem| invalid(&key("filter"), problem))?;
        Ok(EntryKind { name, parent, link, matcher, base })
    }

    fn find(&self, key: &str, table: FindTable) -> Result<Find, KeyError> {
        let at = |part: &str| format!("{key}.{part}");
        let template = |part: &str, text: &str| {
            let template = Template::parse_with(text, &[VALUE]).map_err(|problem| invalid(&at(part), problem))?;
            match (template.names.is_empty(), table.by == By::Wildcard) {
                (true, false) => Err(invalid(&at(part), "it would find the same for every user; put {value} in it")),
                (false, true) => Err(invalid(&at(part), "it is to find all wildcards; take {value} out of it")),
                _ => Ok((template.fill(|_| Some("0")).unwrap_or_default(), template)),
            }
        };
        let way = match (&table.filter, &table.dn) {
            (Some(_), None) if table.follow_alias => {
                return Err(invalid(
                    &at("follow-alias"),
                    "an alias is followed only with dn; use that, or find the alias as an entry that refers-to the subscriber",
                ));
            }
            (Some(filter), None) => {
                let (sample, template) =
                    template("filter", &if filter.starts_with('(') { filter.clone() } else { format!("({filter})") })?;
                Way::Filter {
                    template,
                    sample: Matcher::parse(&sample).map_err(|problem| invalid(&at("filter"), problem))?,
                }
            }
            (None, Some(dn)) => {
                let (sample, template) = template("dn", dn)?;
                sample.parse::<Dn>().map_err(|error| invalid(&at("dn"), error))?;
                let fixed =
                    dn.rsplit("{value}").next().and_then(|rest| rest.split_once(',')).map_or("", |(_, base)| base);
                let base = fixed.parse::<Dn>().ok().filter(|base| base.rdn().is_some());
                Way::Dn {
                    template,
                    follows_alias: table.follow_alias,
                    base: base.ok_or_else(|| invalid(&at("dn"), "end it with a fixed base"))?,
                }
            }
            _ => return Err(invalid(key, "give either filter or dn")),
        };
        Ok(Find {
            by: table.by,
            kind: table.entry.map_or(Ok(ROOT), |name| self.named(&at("entry"), &name))?,
            regex: regex(key, table.regex)?,
            codec: codec(key, table.codec, table.country)?,
            way,
        })
    }

    /// Where the id is an attribute's value, it needs no `[[find]]`.
    fn find_by_id(&self, subscriber: &Entity) -> Result<Option<Find>, KeyError> {
        let Some(field) = subscriber.field("id") else { return Ok(None) };
        let Some(name) = field.sources[0].plain_attribute() else {
            return Err(invalid(
                "subscriber.id",
                "a subscriber could not be found by this; add a [[find]] with by = \"id\"",
            ));
        };
        let table = toml::toml! { by = "id" };
        let table = FindTable { filter: Some(format!("({name}={{value}})")), ..typed("subscriber.id", table.into())? };
        Ok(Some(Find { kind: field.sources[0].kind, ..self.find("subscriber.id", table)? }))
    }

    fn entities<P: Part>(&self, key: &str, tables: Vec<Table>) -> Result<Vec<Entity>, KeyError> {
        tables.into_iter().enumerate().map(|(at, table)| self.entity::<P>(&format!("{key}[{at}]"), table)).collect()
    }

    fn entity<P: Part>(&self, key: &str, mut table: Table) -> Result<Entity, KeyError> {
        let at = |part: &str| format!("{key}.{part}");
        let name = table.remove("entry").map(|name| typed::<String>(&at("entry"), name)).transpose()?;
        let kind = name.map_or(Ok(ROOT), |name| self.named(&at("entry"), &name))?;
        let is_data = P::REQUIRED == Data::REQUIRED;
        let writable =
            is_data.then(|| table.remove("writable")).flatten().map(|flag| typed(&at("writable"), flag)).transpose()?;
        let create =
            is_data.then(|| table.remove("create")).flatten().map(|table| create(&at("create"), table)).transpose()?;
        let (names, mut fields) = (field_names::<P>(), Vec::new());
        for (name, value) in flattened("", table, &names) {
            if !names.contains(&name) {
                return Err(invalid(&at(&name), format!("there is no such field; use one of {}", names.join(", "))));
            }
            let is_written = writable == Some(true) && ["sequence", "data"].contains(&name.as_str());
            let values = if let Value::Array(values) = value { values } else { vec![value] };
            let sources = values
                .into_iter()
                .map(|value| self.source(&at(&name), value, kind, is_written))
                .collect::<Result<Vec<_>, _>>()?;
            if sources.is_empty() || (sources.len() > 1 && sources.iter().any(|source| source.writable)) {
                return Err(invalid(&at(&name), "give it one source, or several of which none is writable"));
            }
            for value in sources.iter().flat_map(fixed_values) {
                P::check(&name, value).map_err(|problem| invalid(&at(&name), problem))?;
            }
            fields.push(Field { name, sources });
        }
        let entity = Entity { kind, fields, create };
        if let Some(missing) = P::REQUIRED.iter().find(|name| entity.field(name).is_none()) {
            return Err(invalid(&at(missing), "it is missing; name the attribute that holds it"));
        }
        if entity.create.is_some() && (kind == ROOT || writable != Some(true)) {
            return Err(invalid(&at("create"), "it needs writable = true, and an entry other than the subscriber's"));
        }
        Ok(entity)
    }

    fn source(&self, key: &str, value: Value, kind: usize, is_written: bool) -> Result<Source, KeyError> {
        let table = match value {
            Value::String(name) => SourceTable { attribute: Some(name), ..SourceTable::default() },
            value @ Value::Table(_) => typed(key, value)?,
            value => SourceTable { constant: Some(value), ..SourceTable::default() },
        };
        let template =
            table.template.as_deref().map(Template::parse).transpose().map_err(|problem| invalid(key, problem))?;
        let mut own = VALUE.to_owned();
        let origin = match (table.attribute.map(|name| vec![name]), table.attributes, &table.constant, table.present) {
            (Some(names), None, None, None) | (None, Some(names), None, None) => {
                Origin::Attributes(names.iter().map(|name| attribute(key, name)).collect::<Result<_, _>>()?)
            }
            (None, None, Some(constant), None) => Origin::Constant(texts(constant)),
            (None, None, None, Some(name)) => Origin::Present(attribute(key, &name)?),
            (None, None, None, None)
                if let Some(first) = template.as_ref().and_then(|template| template.names.first())
                    && first != VALUE =>
            {
                own.clone_from(first);
                Origin::Attributes(vec![attribute(key, first)?])
            }
            _ => {
                return Err(invalid(
                    key,
                    "give exactly one of attribute, attributes, constant and present, or a template that names an attribute",
                ));
            }
        };
        for name in template.iter().flat_map(|template| &template.names) {
            attribute(key, name)?;
        }
        let source = Source {
            kind: table.entry.map_or(Ok(kind), |name| self.named(&format!("{key}.entry"), &name))?,
            origin,
            regex: regex(key, table.regex)?,
            codec: codec(key, table.codec, table.country)?,
            table: table.table.iter().map(|(stored, value)| (stored.clone(), texts(value).concat())).collect(),
            template: template.map(|template| (template, own)),
            default: table.default.iter().flat_map(texts).collect(),
            writable: table.writable.unwrap_or(is_written),
        };
        if source.writable && !source.is_reversible() {
            return Err(invalid(
                key,
                "it cannot be written; use one attribute, no regex, and no second name in a template",
            ));
        }
        Ok(source)
    }
}

/// Turns `sms = { ip-sm-gw = … }` into `sms.ip-sm-gw`.
fn flattened(prefix: &str, table: Table, names: &[String]) -> Vec<(String, Value)> {
    let flatten = |(name, value): (String, Value)| {
        let group = format!("{prefix}{name}.");
        match value {
            Value::Table(inner) if names.iter().any(|own| own.starts_with(&group)) => flattened(&group, inner, names),
            value => vec![(format!("{prefix}{name}"), value)],
        }
    };
    table.into_iter().flat_map(flatten).collect()
}

/// The values that the file itself gives a field.
fn fixed_values(source: &Source) -> impl Iterator<Item = &String> {
    let constants = match &source.origin {
        Origin::Constant(values) if source.table.is_empty() && source.codec.spelling == Spelling::Text => &values[..],
        _ => &[],
    };
    let final_values = constants.iter().chain(source.table.iter().map(|(_, value)| value));
    final_values.filter(|_| source.template.is_none()).chain(&source.default)
}

fn regex(key: &str, pattern: Option<String>) -> Result<Option<Regex>, KeyError> {
    pattern.as_deref().map(Regex::new).transpose().map_err(|error| invalid(&format!("{key}.regex"), error))
}

fn codec(key: &str, spelling: Spelling, country: Option<String>) -> Result<Codec, KeyError> {
    let parse = |code: String| code.to_ascii_uppercase().parse().ok().filter(|_| spelling == Spelling::Phone);
    let problem = || invalid(&format!("{key}.country"), "use two letters, such as GB, together with codec = \"phone\"");
    // The numbering plans are loaded on first use, which would otherwise hold up a request.
    if let Some(code) = &country {
        phonenumber::metadata::DATABASE.by_id(code.to_ascii_uppercase().as_str()).ok_or_else(problem)?;
    }
    Ok(Codec { spelling, country: country.map(|code| parse(code).ok_or_else(problem)).transpose()? })
}

fn create(key: &str, value: Value) -> Result<Create, KeyError> {
    let table: CreateTable = typed(key, value)?;
    let pair = |name: &str, text: &str| {
        let template = Template::parse_with(text, &["service", "identity", "id", "random"])
            .map_err(|problem| invalid(key, problem))?;
        Ok((attribute(key, name.trim())?, template))
    };
    let (name, value) =
        table.rdn.split_once('=').ok_or_else(|| invalid(&format!("{key}.rdn"), "write it as cn={service}"))?;
    let attributes = table.attributes.iter().map(|(name, text)| pair(name, text)).collect::<Result<_, _>>()?;
    Ok(Create { rdn: pair(name, value)?, classes: table.classes, attributes })
}
