//! One JSON document of a subscriber, whole or in part.

use serde_json::{Value, json};

use super::error::{DocumentError, invalid};
use super::json::Object;
use super::numbers::{Country, read_msisdn};
use super::record::{ReadOptions, Record};
use crate::provisioning::edit::Edit;
use crate::provisioning::fields::{DEVICES, IDENTITIES};
use crate::subscriber::{Subscriber, validate, validate_id};

/// Where an integer means exactly its digits. An IMSI is not among them: it may have had leading zeros.
const DIGIT_FIELDS: [&str; 8] =
    ["id", "msisdn", "additional-msisdns", "stn-sr", "csrn", "ip-sm-gw", "service-centre", "level"];
/// Optional fields whose types have no empty value.
const TYPED_FIELDS: [&str; 5] = ["msisdn", "ipv4", "kind", "state", "voice-over-ps"];

/// `subscriber show` adds this. Only application servers make subscriptions.
const SUBSCRIPTIONS: &str = "subscriptions";

type JsonError = serde_path_to_error::Error<serde_json::Error>;

pub(super) fn read(object: &Object, options: &ReadOptions) -> Result<Record, DocumentError> {
    let mut warnings = Vec::new();
    let edit = read_edit(object, options, &mut warnings).map_err(|error| error.at(object.line))?;
    Ok(Record { line: object.line, edit, warnings })
}

/// One whole document, with the warnings about it.
pub fn read_subscriber(text: String) -> Result<(Subscriber, Vec<String>), DocumentError> {
    let record = read(&Object { line: 1, text }, &ReadOptions::default())?;
    Ok((record.edit.named(), record.warnings))
}

fn read_edit(object: &Object, options: &ReadOptions, warnings: &mut Vec<String>) -> Result<Edit, DocumentError> {
    // Only this reading sees a repeated key, and only its error knows a line.
    let strict: Result<Subscriber, JsonError> =
        serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(&object.text));
    let strict_error = strict.err();
    let mut document: Value = match (serde_json::from_str(&object.text), &strict_error) {
        (_, Some(error)) if error.inner().to_string().starts_with("duplicate field") => {
            return Err(describe(error, object.line));
        }
        (Ok(document), _) => document,
        (Err(_), Some(error)) if !error.inner().is_data() => return Err(describe(error, object.line)),
        (Err(error), _) => return Err(syntax_error(&error, object.line)),
    };
    if document.get("imsi").is_some() && document.get(DEVICES).is_none() {
        return Err(invalid("", "this is no subscriber document; if another HSS wrote it, give --format and --domain"));
    }
    document.as_object_mut().map(|members| members.remove(SUBSCRIPTIONS));
    read_numbers(&mut document, options.country, warnings)?;
    tidy("", &mut document);
    let mut typed = without_nulls(&document);
    for list in [DEVICES, IDENTITIES].into_iter().filter(|_| options.merge) {
        typed.as_object_mut().map(|members| members.entry(list).or_insert(json!([])));
    }
    let mut subscriber: Subscriber = serde_path_to_error::deserialize(typed).map_err(|error| {
        let located = strict_error.filter(|strict| strict.path().to_string() == error.path().to_string());
        describe(located.filter(|_| error.path().iter().next().is_some()).as_ref().unwrap_or(&error), object.line)
    })?;
    if options.merge {
        validate_id(&mut subscriber.id)?;
        return Ok(Edit::Merge { named: subscriber, document });
    }
    validate(&mut subscriber)?;
    Ok(Edit::Replace(subscriber))
}

/// Rewrites each number that is typed as text into its digits.
fn read_numbers(
    document: &mut Value,
    country: Option<Country>,
    warnings: &mut Vec<String>,
) -> Result<(), DocumentError> {
    let devices = document.get_mut(DEVICES).and_then(Value::as_array_mut).into_iter().flatten();
    for (index, device) in devices.enumerate() {
        for name in ["msisdn", "additional-msisdns"] {
            let numbers = match device.get_mut(name) {
                Some(Value::Array(numbers)) => &mut numbers[..],
                other => other.map(std::slice::from_mut).unwrap_or_default(),
            };
            for number in numbers {
                let Some(text) = number.as_str().filter(|text| !text.trim().is_empty()) else { continue };
                let field = format!("{DEVICES}[{index}].{name}");
                match read_msisdn(text, country) {
                    Ok(read) => {
                        warnings.extend(read.warning.map(|warning| format!("{field}: {warning}")));
                        *number = json!(read.msisdn);
                    }
                    // Release 0.1 stored such digits as they were, and its exports must import.
                    Err(error) if text.bytes().all(|byte| byte.is_ascii_digit()) => {
                        warnings.push(format!("{field}: {error}"));
                    }
                    Err(error) => return Err(invalid(&field, error)),
                }
            }
        }
    }
    Ok(())
}

/// Accepts what other programs write for numbers and for absent values.
fn tidy(name: &str, value: &mut Value) {
    match value {
        Value::Number(number) if number.is_u64() && DIGIT_FIELDS.contains(&name) => *value = number.to_string().into(),
        // Data frames write 20 as 20.0. In a telephone number that may hide lost digits.
        Value::Number(number) if !DIGIT_FIELDS.contains(&name) => {
            if let Some(whole) = number.to_string().strip_suffix(".0").and_then(|whole| whole.parse::<u32>().ok()) {
                *value = whole.into();
            }
        }
        Value::Array(items) => items.iter_mut().for_each(|item| tidy(name, item)),
        Value::String(text) if text.trim().is_empty() && TYPED_FIELDS.contains(&name) => *value = Value::Null,
        Value::Object(members) if name != "state" => members.iter_mut().for_each(|(name, value)| tidy(name, value)),
        _ => {}
    }
}

fn without_nulls(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().map(without_nulls).collect(),
        Value::Object(members) => {
            let given = members.iter().filter(|(_, value)| !value.is_null());
            // In `state`, a key says something by being there.
            given
                .map(|(name, value)| (name, if name == "state" { value.clone() } else { without_nulls(value) }))
                .collect()
        }
        other => other.clone(),
    }
}

fn describe(error: &JsonError, first_line: u64) -> DocumentError {
    located(error.path().to_string().trim_end_matches(['.', '?']), error.inner(), first_line)
}

/// The parser's message for bad syntax quotes nothing of the file.
pub(super) fn syntax_error(cause: &serde_json::Error, first_line: u64) -> DocumentError {
    located("", cause, first_line)
}

fn located(path: &str, cause: &serde_json::Error, first_line: u64) -> DocumentError {
    let message = cause.to_string();
    let message =
        message.strip_suffix(&format!(" at line {} column {}", cause.line(), cause.column())).unwrap_or(&message);
    let problem = match message {
        _ if cause.is_eof() => "the object is cut short".to_owned(),
        _ if message.ends_with("expected a string") => format!("{message}; write it in quotes, with any leading zeros"),
        _ => message.to_owned(),
    };
    invalid(path, problem).at(first_line + (cause.line() as u64).saturating_sub(1))
}
