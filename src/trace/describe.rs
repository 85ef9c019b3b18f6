//! Diameter messages and LDAP operations as text.

use std::fmt::Write;

use super::event::{Direction, Event, Protocol, REPOSITORY};
use crate::diameter::{Avp, AvpDef, AvpList, AvpType, Message, ResultCode, dictionary as base};
use crate::ldap::{Edit, LdapError, Operation, Update};
use crate::sh::{self, Reference};
use crate::subscriber::Msisdn;
use crate::{s6a, xml};

const DICTIONARIES: [&[AvpDef]; 3] = [base::ALL, sh::dictionary::ALL, s6a::dictionary::ALL];
/// The first two letters of each request and its answer.
const COMMANDS: [(u32, &str); 6] = [
    (sh::UDR, "UD"),
    (sh::PUR, "PU"),
    (sh::SNR, "SN"),
    (sh::PNR, "PN"),
    (s6a::dictionary::IDR, "ID"),
    (s6a::NOR, "NO"),
];
/// Groups that are nested deeper are shown as octets.
const MAX_DEPTH: usize = 8;
const MAX_OCTETS_SHOWN: usize = 256;

pub fn diameter(message: &Message) -> Event {
    let name = match COMMANDS.iter().find(|(command, _)| *command == message.command) {
        Some((_, letters)) => format!("{letters}{}", if message.is_request() { 'R' } else { 'A' }),
        None => format!("Command {}", message.command),
    };
    let mut detail = String::new();
    write_avps(&message.avps, 0, &mut detail);
    let result = message.result().filter(|_| !message.is_request());
    Event {
        name,
        summary: summary(message),
        result: result.map(result_name),
        is_failure: !message.is_request() && !result.is_some_and(ResultCode::is_success),
        detail,
        ..Event::default()
    }
}

fn result_name(result: ResultCode) -> String {
    sh::results::name(result).map_or_else(|| result.to_string(), |name| format!("{} {name}", result.code))
}

/// The user and the data of a request, or the reason of a refusal.
fn summary(message: &Message) -> String {
    if !message.is_request() {
        return message.text(&base::ERROR_MESSAGE).unwrap_or_default().to_owned();
    }
    let user = sh::client::user_identity(message).map(|user| user.to_string());
    let keys = [&base::USER_NAME, &sh::dictionary::DATA_REFERENCE, &sh::dictionary::SERVICE_INDICATION];
    let keys = keys.into_iter().flat_map(|def| message.avps.all(def).map(|avp| value(avp, def)));
    user.into_iter().chain(keys).collect::<Vec<_>>().join(", ")
}

fn write_avps(avps: &[Avp], depth: usize, out: &mut String) {
    let indent = "  ".repeat(depth);
    for avp in avps {
        let Some(def) = DICTIONARIES.into_iter().flatten().find(|def| avp.is(def)) else {
            _ = writeln!(out, "{indent}AVP {} of vendor {}: {}", avp.code, avp.vendor, octets(&avp.data));
            continue;
        };
        _ = write!(out, "{indent}{}:", def.name);
        if let Some(Ok(members)) = (def.kind == AvpType::Grouped && depth < MAX_DEPTH).then(|| avp.as_group()) {
            out.push('\n');
            write_avps(&members, depth + 1, out);
        } else if avp.is(&sh::dictionary::USER_DATA) {
            out.push('\n');
            xml(&avp.data).lines().for_each(|line| _ = writeln!(out, "{indent}  {line}"));
        } else {
            _ = writeln!(out, " {}", value(avp, def));
        }
    }
}

fn value(avp: &Avp, def: &AvpDef) -> String {
    let is_number = avp.is(&sh::dictionary::MSISDN) || avp.is(&s6a::dictionary::STN_SR);
    let decoded = match def.kind {
        _ if is_number => Msisdn::from_tbcd(&avp.data).ok().map(|number| number.to_string()),
        AvpType::Unsigned32 | AvpType::Enumerated => avp.as_u32().ok().map(|number| {
            match Reference::from_number(number).filter(|_| avp.is(&sh::dictionary::DATA_REFERENCE)) {
                Some(reference) => format!("{} ({number})", reference.name()),
                None => number.to_string(),
            }
        }),
        AvpType::Unsigned64 => avp.data[..].try_into().ok().map(|octets| u64::from_be_bytes(octets).to_string()),
        AvpType::Time => {
            avp.as_time().ok().and_then(|seconds| Some(jiff::Timestamp::from_second(seconds).ok()?.to_string()))
        }
        AvpType::OctetString | AvpType::Utf8String | AvpType::Identity => {
            avp.as_str().ok().filter(|text| !text.contains(char::is_control)).map(str::to_owned)
        }
        AvpType::Address | AvpType::Grouped => None,
    };
    decoded.unwrap_or_else(|| octets(&avp.data))
}

fn octets(data: &[u8]) -> String {
    let shown: String = data.iter().take(MAX_OCTETS_SHOWN).map(|octet| format!("{octet:02x}")).collect();
    format!("0x{shown}{}", if data.len() > MAX_OCTETS_SHOWN { "..." } else { "" })
}

pub fn xml(document: &[u8]) -> String {
    let text = String::from_utf8_lossy(document);
    xml::indented(&text, 0).unwrap_or_else(|_| text.into_owned())
}

pub fn ldap(operation: &Operation<'_>) -> Event {
    let (name, summary, detail, result): (_, _, _, Result<String, &LdapError>) = match operation {
        // The values stay out: an operator's entries may hold the secrets of other front ends.
        Operation::Search(search, found) => {
            let entries = found.map_or(&[][..], |found| &found.entries);
            let names: String = entries.iter().map(|entry| format!("\nfound: {}", entry.dn)).collect();
            let detail = format!("{search}\nattributes: {}\n{names}", search.attributes.join(" "));
            ("Search", search.to_string(), detail, found.map(|found| format!("{} found", found.entries.len())))
        }
        Operation::Write { updates, is_transaction, outcome } => {
            let name = updates.first().filter(|_| !is_transaction).map_or("Transaction", kind_of);
            let summary = match updates {
                [first, others @ ..] if !others.is_empty() => format!("{} and {} more", first.dn(), others.len()),
                _ => updates.iter().map(Update::dn).collect(),
            };
            let detail = updates.iter().map(update).collect::<Vec<_>>().join("\n");
            (name, summary, detail, outcome.map(|()| "committed".to_owned()))
        }
    };
    Event {
        peer: REPOSITORY.to_owned(),
        protocol: Protocol::Ldap,
        direction: Direction::Sent,
        name: name.to_owned(),
        summary,
        is_failure: result.is_err(),
        result: Some(result.unwrap_or_else(ToString::to_string)),
        detail,
        ..Event::default()
    }
}

fn kind_of(update: &Update) -> &'static str {
    match update {
        Update::Add(_) => "Add",
        Update::Modify { .. } => "Modify",
        Update::Delete { .. } => "Delete",
    }
}

fn update(update: &Update) -> String {
    let mut lines = vec![format!("{} {}", kind_of(update), update.dn())];
    if let Update::Modify { assertion: Some(filter), .. } | Update::Delete { assertion: Some(filter), .. } = update {
        lines.push(format!("assert {filter}"));
    }
    match update {
        Update::Add(entry) => {
            lines.extend(entry.attributes.iter().map(|(name, values)| format!("{name}: {}", values.join(" | "))))
        }
        Update::Modify { edits, .. } => lines.extend(edits.iter().map(|edit| match edit {
            Edit::Replace(name, values) if values.is_empty() => format!("remove {name}"),
            Edit::Replace(name, values) => format!("replace {name}: {}", values.join(" | ")),
            Edit::ReplaceOctets(name, values) => format!("replace {name}: {}", octets(&values.concat())),
            Edit::AddValue(name, value) => format!("add {name}: {value}"),
            Edit::DeleteValue(name, value) => format!("delete {name}: {value}"),
        })),
        Update::Delete { .. } => {}
    }
    lines.join("\n  ") + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sh::dictionary::{DATA_REFERENCE, MSISDN, USER_DATA, USER_IDENTITY};

    #[test]
    fn a_request_is_shown_avp_by_avp() {
        let avps = vec![
            USER_IDENTITY.group(&[MSISDN.bytes(vec![0x21, 0xf3])]),
            DATA_REFERENCE.u32(0),
            USER_DATA.text("<a><b>1</b></a>"),
            DATA_REFERENCE.bytes(vec![1]),
            AvpDef::new(7, 9, "", AvpType::OctetString).text("\n"),
        ];
        let event = diameter(&Message::request(sh::PUR, sh::APPLICATION_ID, avps));
        assert_eq!((&*event.name, &*event.summary), ("PUR", "123, RepositoryData (0), 0x01"));
        let expected = "User-Identity:\n  MSISDN: 123\nData-Reference: RepositoryData (0)\n\
            User-Data:\n  <a>\n    <b>1</b>\n  </a>\nData-Reference: 0x01\nAVP 9 of vendor 7: 0x0a\n";
        assert_eq!(event.detail, expected);
    }

    #[test]
    fn deep_groups_are_not_followed() {
        let nested = (0..1000).fold(base::PROXY_STATE.text("x"), |inner, _| base::PROXY_INFO.group(&[inner]));
        assert_eq!(diameter(&Message::request(1, 1, vec![nested])).detail.lines().count(), MAX_DEPTH + 1);
    }
}
