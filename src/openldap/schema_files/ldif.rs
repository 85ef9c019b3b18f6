//! Turns the directives of slapd.conf into LDIF that adds the same to a running cn=config.

use super::directives::Directive;

#[derive(Debug, thiserror::Error)]
#[error("the directive `{0}` of ldap-schema/ has no known form in cn=config")]
pub struct UnknownDirective(String);

const WIDTH: usize = 116;
/// Debian has its own database at {1}. Where {2} is taken too, slapd moves the others up.
const DATABASE: &str = "olcDatabase={2}mdb,cn=config";

const SCHEMA_DIRECTIVES: &[(&str, &str)] = &[
    ("objectidentifier", "olcObjectIdentifier"),
    ("attributetype", "olcAttributeTypes"),
    ("objectclass", "olcObjectClasses"),
];
const GLOBAL_DIRECTIVES: &[(&str, &str)] =
    &[("threads", "olcThreads"), ("sockbuf_max_incoming_auth", "olcSockbufMaxIncomingAuth")];
/// Of a database or an overlay.
const SECTION_DIRECTIVES: &[(&str, &str)] = &[
    ("suffix", "olcSuffix"),
    ("rootdn", "olcRootDN"),
    ("directory", "olcDbDirectory"),
    ("maxsize", "olcDbMaxSize"),
    ("checkpoint", "olcDbCheckpoint"),
    ("envflags", "olcDbEnvFlags"),
    ("maxreaders", "olcDbMaxReaders"),
    ("multival", "olcDbMultival"),
    ("rtxnsize", "olcDbRtxnSize"),
    ("searchstack", "olcDbSearchStack"),
    ("index", "olcDbIndex"),
    ("limits", "olcLimits"),
    ("add_content_acl", "olcAddContentAcl"),
    ("access", "olcAccess"),
    ("syncprov-sessionlog", "olcSpSessionlog"),
    ("unique_uri", "olcUniqueURI"),
    ("constraint_attribute", "olcConstraintAttribute"),
];
/// slapd.conf quotes these values, and cn=config does not.
const UNQUOTED: &[&str] = &["olcSuffix", "olcRootDN", "olcDbDirectory", "olcUniqueURI"];
const OVERLAY_CLASSES: &[(&str, &str)] =
    &[("syncprov", "olcSyncProvConfig"), ("unique", "olcUniqueConfig"), ("constraint", "olcConstraintConfig")];

struct Record {
    dn: String,
    /// How a modify changes each attribute. Without it, the entry is added.
    change: Option<&'static str>,
    values: Vec<(&'static str, String)>,
}

impl Record {
    fn add(dn: &str, values: &[(&'static str, &str)]) -> Self {
        let values = values.iter().map(|(name, value)| (*name, (*value).to_owned())).collect();
        Self { dn: dn.to_owned(), change: None, values }
    }

    fn modify(dn: &str, change: &'static str) -> Self {
        Self { change: Some(change), ..Self::add(dn, &[]) }
    }

    /// The entry that a `database` or `overlay` directive opens.
    fn section(directive: &str, kind: &str) -> Option<Self> {
        let database = ("objectClass", "olcDatabaseConfig");
        Some(match (directive, kind) {
            ("database", "mdb") => {
                Self::add(DATABASE, &[database, ("objectClass", "olcMdbConfig"), ("olcDatabase", "{2}mdb")])
            }
            ("database", "monitor") => Self::add("olcDatabase=monitor,cn=config", &[database, ("olcDatabase", kind)]),
            ("database", "config") => Self::modify("olcDatabase={0}config,cn=config", "add"),
            ("overlay", _) => {
                let classes = ["olcOverlayConfig", look_up(OVERLAY_CLASSES, kind)?].map(|name| ("objectClass", name));
                Self::add(&format!("olcOverlay={kind},{DATABASE}"), &[classes[0], classes[1], ("olcOverlay", kind)])
            }
            _ => return None,
        })
    }

    fn push(&mut self, attribute: &'static str, value: &str) {
        let value = match value {
            "on" => "TRUE",
            "off" => "FALSE",
            _ if UNQUOTED.contains(&attribute) => value.trim_matches('"'),
            _ => value,
        };
        // slapd wants the values of one attribute side by side.
        let behind = self.values.iter().rposition(|(name, _)| *name == attribute);
        self.values.insert(behind.map_or(self.values.len(), |at| at + 1), (attribute, value.to_owned()));
    }

    fn to_ldif(&self) -> String {
        let kind = if self.change.is_some() { "modify" } else { "add" };
        let line = |(name, value): &(&str, String)| match self.change {
            Some(change) => format!("{change}: {name}\n{}-\n", fold(name, value)),
            None => fold(name, value),
        };
        format!("\ndn: {}\nchangetype: {kind}\n{}", self.dn, self.values.iter().map(line).collect::<String>())
    }
}

fn look_up(table: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    table.iter().find(|(own, _)| *own == name).map(|(_, value)| *value)
}

/// Breaks between words, and before each clause of an access rule. LDIF drops the first space of the next line.
fn fold(attribute: &str, value: &str) -> String {
    let mut lines = vec![format!("{attribute}:")];
    for word in value.split(' ') {
        let starts_clause = attribute == "olcAccess" && word == "by";
        match lines.last_mut().filter(|line| !starts_clause && line.len() + word.len() < WIDTH) {
            Some(line) => *line = format!("{line} {word}"),
            None => lines.push(format!("  {word}")),
        }
    }
    lines.join("\n") + "\n"
}

pub fn generate(directives: &[Directive]) -> Result<[(&'static str, String); 5], UnknownDirective> {
    let mut schema = Record::add("cn=hss,cn=schema,cn=config", &[("objectClass", "olcSchemaConfig"), ("cn", "hss")]);
    let mut modules = Record::add("cn=module,cn=config", &[("objectClass", "olcModuleList"), ("cn", "module")]);
    let (mut global, mut sections) = (Record::modify("cn=config", "replace"), Vec::new());
    for Directive { name, value } in directives {
        if let Some(section) = Record::section(name, value) {
            sections.push(section);
        } else if let Some(attribute) = look_up(SCHEMA_DIRECTIVES, name) {
            schema.push(attribute, value);
        } else if let Some(attribute) = look_up(GLOBAL_DIRECTIVES, name) {
            global.push(attribute, value);
        } else if name == "moduleload" {
            modules.push("olcModuleLoad", value);
        } else if let Some((attribute, section)) = look_up(SECTION_DIRECTIVES, name).zip(sections.last_mut()) {
            section.push(attribute, value);
        } else {
            return Err(UnknownDirective(format!("{name} {value}")));
        }
    }
    let (database, monitor): (Vec<_>, Vec<_>) = sections.into_iter().partition(|record| record.dn.ends_with(DATABASE));
    let file = |purpose: &str, records: &[Record]| {
        let records: String = records.iter().map(Record::to_ldif).collect();
        format!(
            "# For cn=config: {purpose}.\n# Generated by `hss-fe schema` from slapd.conf and its includes.\n{records}"
        )
    };
    let upgrade = upgrade(&schema, &database);
    Ok([
        ("1-schema.ldif", file("the schema", &[schema])),
        ("2-server.ldif", file("threads and modules, which hold for the whole server", &[global, modules])),
        ("3-database.ldif", file("the database, with its indexes, access rules and overlays", &database)),
        ("4-monitor.ldif", file("what the accounts may learn of the server", &monitor)),
        ("upgrade.ldif", file("brings the files 1 and 3 of an earlier release up to date", &[]) + &upgrade),
    ])
}

fn upgrade(schema: &Record, database: &[Record]) -> String {
    let replace = |record: &Record, attribute: &str| {
        let values = record.values.iter().filter(|(name, _)| *name == attribute);
        let lines: String = values.map(|(name, value)| fold(name, value)).collect();
        if lines.is_empty() { lines } else { format!("replace: {attribute}\n{lines}-\n") }
    };
    let of_database = |attribute: &str| database.iter().map(|record| replace(record, attribute)).collect::<String>();
    let mut text =
        "\n# Debian has four schemas of its own.\ndn: cn={4}hss,cn=schema,cn=config\nchangetype: modify\n".to_owned();
    text += &(replace(schema, "olcAttributeTypes") + &replace(schema, "olcObjectClasses"));
    text += &format!("\n# The deletion fails on any other database than ours.\ndn: {DATABASE}\nchangetype: modify\n");
    text += "delete: olcDbIndex\nolcDbIndex: hssPendingFor eq,pres\n-\n";
    text += &(of_database("olcDbIndex") + &of_database("olcAccess"));
    let unique = of_database("olcUniqueURI");
    if !unique.is_empty() {
        text += &format!("\ndn: olcOverlay={{1}}unique,{DATABASE}\nchangetype: modify\n{unique}");
    }
    text
}

/// LDIF that adds indexes, limits, access rules and overlays to a database that exists. The rules go ahead of its own.
pub fn modify_database(directives: &[Directive], number: u16, purpose: &str) -> Result<String, UnknownDirective> {
    let dn = format!("olcDatabase={{{number}}}mdb,cn=config");
    let mut database = Record::modify(&dn, "add");
    let mut overlays: Vec<Record> = Vec::new();
    for Directive { name, value } in directives {
        let unknown = || UnknownDirective(format!("{name} {value}"));
        if name == "overlay" {
            let overlay = Record::section(name, value).ok_or_else(unknown)?;
            overlays.push(Record { dn: overlay.dn.replace(DATABASE, &dn), ..overlay });
            continue;
        }
        let attribute = look_up(SECTION_DIRECTIVES, name).ok_or_else(unknown)?;
        match (overlays.last_mut(), name.as_str()) {
            (Some(overlay), _) => overlay.push(attribute, value),
            // It would change what the database's present clients may add.
            (None, "add_content_acl") => {}
            (None, "index") => {
                let (names, kinds) = value.split_once(' ').ok_or_else(unknown)?;
                // Every database has an index on objectClass, and slapd refuses a second one.
                for name in names.split(',').filter(|name| *name != "objectClass") {
                    database.push(attribute, &format!("{name} {kinds}"));
                }
            }
            (None, _) => {
                let place = database.values.iter().filter(|(own, _)| *own == attribute).count();
                database.push(attribute, &format!("{{{place}}}{value}"));
            }
        }
    }
    let records: String = [database].iter().chain(&overlays).map(Record::to_ldif).collect();
    Ok(format!(
        "# For cn=config: what an existing database needs that {purpose}.\n\
         # Leave out each index and overlay that it has already.\n{records}"
    ))
}
