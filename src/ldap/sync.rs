//! Content synchronisation (RFC 4533) in refreshAndPersist mode, reduced to which entries changed.

use ldap3::asn1::{StructureTag, parse_tag};
use ldap3::controls::{MakeCritical, RefreshMode, SyncRequest};
use ldap3::{ResultEntry, SearchStream};

use super::{ENTRY_CSN, ENTRY_UUID, Entry, Filter, LdapError, Link, MODIFIERS_NAME, Scope};

const SYNC_STATE: &str = "1.3.6.1.4.1.4203.1.9.1.2";
const BOOLEAN: u64 = 1;
const OCTET_STRING: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyncChange {
    Add,
    Modify,
    Delete,
}

/// Not proof of a change: syncprov also reports the updates of a transaction that is then rolled back.
#[derive(Debug, Default)]
pub struct SyncMessage {
    /// The entry comes with its `entryUUID`, its `entryCSN`, its `modifiersName` and the attributes that were asked for.
    pub change: Option<(SyncChange, Entry)>,
    pub cookie: Option<String>,
    /// From here on, changes come as they happen.
    pub refresh_done: bool,
}

pub struct SyncSession {
    stream: SearchStream<'static, String, Vec<String>>,
    _link: Link,
}

impl SyncSession {
    pub async fn start(link: Link, base: &str, cookie: &str, attributes: &[String]) -> Result<Self, LdapError> {
        let cookie = Some(cookie.as_bytes().to_vec());
        let request = SyncRequest { mode: RefreshMode::RefreshAndPersist, cookie, reload_hint: false };
        let (mut ldap, filter) = (link.handle(), Filter::everything());
        let search = ldap.with_controls(request.critical()).streaming_search(
            base,
            Scope::Subtree,
            filter.as_str(),
            [ENTRY_CSN, MODIFIERS_NAME].into_iter().map(str::to_owned).chain(attributes.iter().cloned()).collect(),
        );
        Ok(Self { stream: search.await?, _link: link })
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Result<SyncMessage, LdapError> {
        match self.stream.next().await? {
            Some(item) if item.is_intermediate() => Ok(info(item.0).unwrap_or_default()),
            Some(item) => Ok(state(item).unwrap_or_default()),
            None => {
                LdapError::check(self.stream.finish().await)?;
                Err(LdapError::Lost("the server ended the synchronisation".to_owned()))
            }
        }
    }
}

/// An entry with its Sync State Control (RFC 4533 §2.3).
fn state(item: ResultEntry) -> Option<SyncMessage> {
    let value = item.1.into_iter().find(|control| control.1.ctype == SYNC_STATE)?.1.val?;
    let mut members = parse_tag(&value).ok()?.1.expect_constructed()?.into_iter();
    let change = match members.next()?.expect_primitive()?[..] {
        [1] => Some(SyncChange::Add),
        [2] => Some(SyncChange::Modify),
        [3] => Some(SyncChange::Delete),
        _ => None,
    };
    // That of a deleted entry comes only here.
    let uuid = members.next().and_then(StructureTag::expect_primitive).and_then(|octets| uuid_text(&octets));
    let cookie = members.next().and_then(text);
    let entry = Entry::decode(item.0).map(|entry| entry.with(ENTRY_UUID, uuid));
    Some(SyncMessage { change: change.zip(entry), cookie, refresh_done: false })
}

/// A Sync Info Message (RFC 4533 §2.5). Its sets of UUIDs name no entry, and are left to the agent's audit.
fn info(message: StructureTag) -> Option<SyncMessage> {
    let value = message.expect_constructed()?.into_iter().find(|member| member.id == 1)?.expect_primitive()?;
    let choice = parse_tag(&value).ok()?.1;
    if choice.id == 0 {
        return Some(SyncMessage { cookie: text(choice), ..SyncMessage::default() });
    }
    let ends_a_phase = matches!(choice.id, 1 | 2);
    let members = choice.expect_constructed()?;
    let member = |id: u64| members.iter().find(|member| member.id == id).cloned();
    let is_last = member(BOOLEAN).and_then(StructureTag::expect_primitive).is_none_or(|flag| flag != [0]);
    Some(SyncMessage {
        change: None,
        cookie: member(OCTET_STRING).and_then(text),
        refresh_done: ends_a_phase && is_last,
    })
}

/// RFC 4530 §2.1.
fn uuid_text(octets: &[u8]) -> Option<String> {
    let digits = format!("{:032x}", u128::from_be_bytes(octets.try_into().ok()?));
    Some([0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-"))
}

fn text(tag: StructureTag) -> Option<String> {
    String::from_utf8(tag.expect_primitive()?).ok()
}
