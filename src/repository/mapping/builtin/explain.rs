//! Which attribute of the built-in model each field of a subscriber came from.

use crate::ldap::Entry;
use crate::repository::mapping::fields::Fields;
use crate::repository::mapping::interface::FieldSource;
use crate::repository::schema::attribute::*;
use crate::subscriber::{Device, PublicProfile, Subscriber};

/// Those that [`Fields`] does not list.
const OTHER_FIELDS: &[(&str, &str)] = &[
    ("id", SUBSCRIBER_ID),
    ("uri", PUBLIC_IDENTITY),
    ("kind", SERVICE_IDENTITY),
    ("kind", WILDCARDED_IDENTITY),
    ("barred", BARRED_IDENTITY),
    ("implicit-set", IMPLICIT_SET),
    ("alias-set", ALIAS_SET),
    ("state", REGISTRATION),
    ("impi", PRIVATE_IDENTITY),
    ("dsai", ACTIVE_DSAI),
    ("dsai", INACTIVE_DSAI),
    ("repository-data service", SERVICE_INDICATION),
    ("repository-data sequence", SEQUENCE_NUMBER),
    ("repository-data data", SERVICE_DATA),
];

fn table<T: Fields>() -> impl Iterator<Item = (&'static str, &'static str)> {
    T::names().iter().copied().zip(T::ATTRIBUTES.iter().copied())
}

pub fn field_sources(entry: &Entry) -> Vec<FieldSource> {
    let all = OTHER_FIELDS
        .iter()
        .copied()
        .chain(table::<Subscriber>())
        .chain(table::<Device>())
        .chain(table::<PublicProfile>());
    let whose = [PRIVATE_IDENTITY, PROFILE_OF, DATA_OWNER].into_iter().find_map(|name| entry.text(name));
    let source = |(field, attribute): (&str, &str)| FieldSource {
        field: whose.map_or_else(|| field.to_owned(), |whose| format!("{whose} {field}")),
        attributes: vec![attribute.to_owned()],
        dn: entry.dn.clone(),
    };
    all.filter(|(_, attribute)| !entry.values(attribute).is_empty()).map(source).collect()
}
