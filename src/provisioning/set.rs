//! `FIELD=VALUE` as typed on a command line, where a field of a device or an identity may be given by its name alone.

use super::edit::Edit;
use super::fields::{DEVICES, FieldPath, IDENTITIES, find_outside_brackets, has_field};
use super::formats::{Country, read_msisdn};
use super::search::values_meant_by;
use crate::repository::UniqueValue;
use crate::subscriber::{Device, PublicProfile, Subscriber};

/// The edit, and its warnings. `name` is what `subscriber` was found by, and so chooses among its devices or identities.
pub fn set_edit(
    subscriber: &Subscriber,
    name: &str,
    assignments: &[String],
    removals: &[String],
    country: Option<Country>,
) -> Result<(Edit, Vec<String>), String> {
    let mut fields = Vec::new();
    let mut warnings = Vec::new();
    for field in removals {
        fields.push((full_path(subscriber, name, field)?, None));
    }
    for assignment in assignments {
        let at = find_outside_brackets(assignment, '=').ok_or_else(|| format!("{assignment:?} is not FIELD=VALUE"))?;
        let path = full_path(subscriber, name, &assignment[..at])?;
        let mut value = assignment[at + 1..].to_owned();
        // As from a shell variable that is not set.
        if value.trim().is_empty() && path.last_name() != "data" {
            return Err(format!("{path}: the value is empty; to remove the field, give --remove"));
        }
        let mut read_number = |typed: &str| {
            let number = read_msisdn(typed, country).map_err(|error| format!("{path}: {error}"))?;
            warnings.extend(number.warning.map(|warning| format!("{path}: {warning}")));
            Ok::<_, String>(number.msisdn.to_string())
        };
        if ["msisdn", "additional-msisdns"].contains(&path.last_name()) {
            value = match serde_json::from_str::<Vec<String>>(&value) {
                Ok(list) => {
                    format!("{:?}", list.iter().map(|typed| read_number(typed)).collect::<Result<Vec<_>, _>>()?)
                }
                Err(_) => read_number(&value)?,
            };
        }
        fields.push((path, Some(value)));
    }
    Ok((Edit::Set { id: subscriber.id.clone(), fields }, warnings))
}

fn full_path(subscriber: &Subscriber, name: &str, field: &str) -> Result<FieldPath, String> {
    let path: FieldPath = field.parse()?;
    let first = path.names().next().unwrap_or_default();
    let meant = values_meant_by(name.trim());
    let is_meant = |part: Subscriber| UniqueValue::all_of(&part).iter().any(|value| meant.contains(value));
    let (list, items): (&str, Vec<(&str, bool)>) = if has_field::<Subscriber>(first) {
        return Ok(path);
    } else if has_field::<Device>(first) {
        let alone = |device: &Device| Subscriber { private_identities: vec![device.clone()], ..Subscriber::default() };
        let devices = subscriber.private_identities.iter();
        (DEVICES, devices.map(|device| (device.impi.as_str(), is_meant(alone(device)))).collect())
    } else if has_field::<PublicProfile>(first) {
        let alone =
            |public: &PublicProfile| Subscriber { public_identities: vec![public.clone()], ..Subscriber::default() };
        let identities = subscriber.public_identities.iter();
        (IDENTITIES, identities.map(|public| (public.uri.as_str(), is_meant(alone(public)))).collect())
    } else {
        return Err(format!("{first:?} is no field of a subscriber, a private identity or a public identity"));
    };
    let chosen: Vec<&str> =
        items.iter().filter(|(_, is_meant)| *is_meant || items.len() == 1).map(|(key, _)| *key).collect();
    match chosen[..] {
        [key] => Ok(FieldPath([FieldPath::item(list, key).0, path.0].concat())),
        _ => {
            let keys: Vec<&str> = items.iter().map(|(key, _)| *key).collect();
            Err(format!("{path}: write {list}[ONE].{path}, with one of {}", keys.join(", ")))
        }
    }
}
