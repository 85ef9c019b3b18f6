//! Content synchronisation (RFC 4533) in refreshAndPersist mode, reduced to which entries changed.

use ldap3::asn1::{StructureTag, parse_tag};
use ldap3::controls::{MakeCritical, RefreshMode, SyncRequest};
use ldap3::{ResultEntry, SearchStream};
use tokio::time::Instant;

use super::monitor::started_before;
use super::{ENTRY_CSN, ENTRY_UUID, Entry, Filter, LdapError, Link, MODIFIERS_NAME, Scope, csn_time};

const SYNC_STATE: &str = "1.3.6.1.4.1.4203.1.9.1.2";
const BOOLEAN: u64 = 1;
const OCTET_STRING: u64 = 4;
const SET: u64 = 17;
const REFRESH_DELETE: u64 = 1;
const REFRESH_PRESENT: u64 = 2;
const SYNC_ID_SET: u64 = 3;
const MAX_REFRESHED: usize = 100_000;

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
    /// The `entryUUID` of entries that were deleted, or changed outside the branch.
    gone: Vec<String>,
    /// The server lists what is present, since it cannot tell what was deleted.
    is_present_phase: bool,
}

pub struct SyncSession {
    stream: SearchStream<'static, String, Vec<String>>,
    _link: Link,
    refreshed: Option<Vec<String>>,
    /// The newest CSN of the cookie that it began with.
    began_at: Option<String>,
    has_advanced: bool,
    has_listed_gone: bool,
    /// Whether slapd may have started after the last change of the cookie.
    pub has_restarted: bool,
}

impl SyncSession {
    pub async fn start(
        link: Link,
        base: &str,
        cookie: &str,
        attributes: &[String],
        deadline: Instant,
    ) -> Result<Self, LdapError> {
        // After a crash, slapd's session log hides the deletions from before it.
        let began_at = newest_csn(cookie).map(str::to_owned);
        let reached = began_at.as_deref().and_then(csn_time).unwrap_or_default();
        let has_restarted = !started_before(&link, reached, deadline).await?;
        let cookie = Some(cookie.as_bytes().to_vec());
        let request = SyncRequest { mode: RefreshMode::RefreshAndPersist, cookie, reload_hint: false };
        let (mut ldap, filter) = (link.handle(), Filter::everything());
        let search = ldap.with_controls(request.critical()).streaming_search(
            base,
            Scope::Subtree,
            filter.as_str(),
            [ENTRY_CSN, MODIFIERS_NAME].into_iter().map(str::to_owned).chain(attributes.iter().cloned()).collect(),
        );
        let (stream, refreshed) = (search.await?, (!has_restarted).then(Vec::new));
        Ok(Self {
            stream,
            _link: link,
            refreshed,
            began_at,
            has_advanced: false,
            has_listed_gone: false,
            has_restarted,
        })
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Result<SyncMessage, LdapError> {
        let mut message = match self.stream.next().await? {
            Some(item) if item.is_intermediate() => info(item.0).unwrap_or_default(),
            Some(item) => state(item).unwrap_or_default(),
            None => {
                LdapError::check(self.stream.finish().await)?;
                return Err(LdapError::Lost("the server ended the synchronisation".to_owned()));
            }
        };
        self.refreshed.take_if(|uuids| message.is_present_phase || uuids.len() > MAX_REFRESHED);
        if let Some(uuids) = &mut self.refreshed {
            self.has_advanced |= message.cookie.as_deref().and_then(newest_csn) > self.began_at.as_deref();
            self.has_listed_gone |= !message.gone.is_empty();
            uuids.append(&mut message.gone);
            uuids.extend(message.change.as_ref().and_then(|(_, entry)| entry.parsed(ENTRY_UUID)));
        }
        Ok(message)
    }

    /// Once the refresh is done: the `entryUUID` of every entry that has changed since the cookie, also of those that
    /// were deleted. `None` if the server cannot tell them.
    pub fn take_refreshed(&mut self) -> Option<Vec<String>> {
        // With `syncprov-nopresent`, a server whose session log falls short says nothing of deletions.
        self.refreshed.take().filter(|_| self.has_listed_gone || !self.has_advanced)
    }
}

/// In a cookie of OpenLDAP.
pub fn newest_csn(cookie: &str) -> Option<&str> {
    cookie.split_once("csn=")?.1.split(',').next()?.split(';').max()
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
    Some(SyncMessage { change: change.zip(entry), cookie, ..SyncMessage::default() })
}

/// A Sync Info Message (RFC 4533 §2.5).
fn info(message: StructureTag) -> Option<SyncMessage> {
    let value = message.expect_constructed()?.into_iter().find(|member| member.id == 1)?.expect_primitive()?;
    let choice = parse_tag(&value).ok()?.1;
    if choice.id == 0 {
        return Some(SyncMessage { cookie: text(choice), ..SyncMessage::default() });
    }
    let kind = choice.id;
    let members = choice.expect_constructed()?;
    let member = |id: u64| members.iter().find(|member| member.id == id).cloned();
    // It is refreshDone at the end of a phase, and refreshDeletes in a set.
    let flag = member(BOOLEAN).and_then(StructureTag::expect_primitive).map(|flag| flag != [0]);
    let is_present_phase = kind == REFRESH_PRESENT || (kind == SYNC_ID_SET && flag != Some(true));
    let set = member(SET).filter(|_| !is_present_phase).and_then(StructureTag::expect_constructed).unwrap_or_default();
    Some(SyncMessage {
        change: None,
        cookie: member(OCTET_STRING).and_then(text),
        refresh_done: matches!(kind, REFRESH_DELETE | REFRESH_PRESENT) && flag != Some(false),
        gone: set.into_iter().filter_map(|uuid| uuid_text(&uuid.expect_primitive()?)).collect(),
        is_present_phase,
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
