//! What a subscriber must satisfy before anything of it is written.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;
use std::net::Ipv6Addr;
use std::ops::RangeInclusive;

use icu_normalizer::ComposingNormalizerBorrowed;
use jiff::Timestamp;

use super::cells::international;
use super::{DocumentError, invalid};
use crate::ldap::Dn;
use crate::subscriber::{Device, PublicProfile, RepositoryData, Subscriber, Wildcard};
use crate::{sh, xml};

/// These stand in the names of entries, whose length a directory limits.
const MAX_ID_BYTES: usize = 128;
const MAX_IDENTITY_BYTES: usize = 200;
/// With three bytes for each character that a DN escapes. LMDB fails a longer name as an internal error.
const MAX_ESCAPED_BYTES: usize = 220;
const LOWEST_PRIORITY_LEVEL: u8 = 4;

type Checked = Result<(), DocumentError>;

/// Brings `subscriber` into its normal form, or names the first field that is wrong.
pub fn validate(subscriber: &mut Subscriber) -> Checked {
    let Subscriber { id, private_identities, public_identities, scscf, charging } = subscriber;
    compose(id);
    name("id", id)?;
    at_most("id", id, MAX_ID_BYTES)?;
    let spaced_plainly = id.split(' ').all(|word| !word.is_empty() && !word.contains(char::is_whitespace));
    require(spaced_plainly, "id", format_args!("{id:?} may have only single spaces, and only between words"))?;
    tidy("scscf", scscf)?;
    tidy("charging.primary-event", &mut charging.primary_event)?;
    tidy("charging.secondary-event", &mut charging.secondary_event)?;
    tidy("charging.primary-collection", &mut charging.primary_collection)?;
    tidy("charging.secondary-collection", &mut charging.secondary_collection)?;
    require(!private_identities.is_empty(), "private-identities", "at least one is required")?;
    require(!public_identities.is_empty(), "public-identities", "at least one is required")?;

    let (mut impis, mut imsis) = (HashSet::new(), HashSet::new());
    each("private-identities", private_identities, |private| {
        check_private(private)?;
        once("impi", &mut impis, &private.impi)?;
        private.imsi.iter().try_for_each(|imsi| once("imsi", &mut imsis, imsi))
    })?;
    let (mut uris, mut alias_sets) = (HashSet::new(), HashMap::<String, AliasSet>::new());
    each("public-identities", public_identities, |public| {
        check_public(public, &impis)?;
        once("uri", &mut uris, public.uri.as_str())?;
        match &public.alias_set {
            Some(name) => alias_sets.entry(name.clone()).or_default().admit(public),
            None => AliasSet::default().admit(public),
        }
    })
}

fn check_private(private: &mut Device) -> Checked {
    let impi = &private.impi;
    name("impi", impi)?;
    at_most("impi", impi, MAX_IDENTITY_BYTES)?;
    require(!impi.contains(char::is_whitespace), "impi", format_args!("{impi:?} holds white space"))?;
    // TS 23.003 §2.2 and §6.2.2.
    shaped("imsi", &mut private.imsi, "6 to 15 digits", |text| is_digits(text, 6..=15))?;
    shaped("imeisv", &mut private.imeisv, "16 digits", |text| is_digits(text, 16..=16))?;
    shaped("ipv6-prefix", &mut private.ipv6_prefix, "a prefix such as 2001:db8::/64", is_ipv6_prefix)?;
    shaped("ipv6-interface-id", &mut private.ipv6_interface_id, "an identifier such as ::1:2:3:4", is_interface_id)?;
    for msisdn in private.msisdn.iter_mut().chain(&mut private.additional_msisdns) {
        *msisdn = international(msisdn.clone());
    }
    let mut msisdns = HashSet::new();
    private.msisdns().try_for_each(|msisdn| once("additional-msisdns", &mut msisdns, msisdn.as_str()))?;
    tidy("stn-sr", &mut private.stn_sr)?;
    tidy("csrn", &mut private.csrn)?;
    tidy("sms.ip-sm-gw", &mut private.sms.ip_sm_gw)?;
    tidy("sms.service-centre", &mut private.sms.service_centre)?;
    tidy("reference-location.access-type", &mut private.reference_location.access_type)?;
    tidy("reference-location.access-info", &mut private.reference_location.access_info)?;
    tidy("reference-location.access-value", &mut private.reference_location.access_value)?;
    time("tads.last-activity", &mut private.tads.last_activity)?;
    location("cs.location", "CSLocationInformation", &mut private.cs.location)?;
    location("ps.location", "PSLocationInformation", &mut private.ps.location)?;
    location("eps.location", "EPSLocationInformation", &mut private.eps.location)
}

fn check_public(public: &mut PublicProfile, impis: &HashSet<String>) -> Checked {
    at_most("uri", &public.uri.to_ascii(), MAX_IDENTITY_BYTES)?;
    if public.kind.is_wildcarded() {
        let expression = Wildcard::new(&public.uri).and_then(|wildcard| wildcard.check_expression());
        expression.map_err(|error| invalid("uri", error))?;
    }
    for (field, set) in [("implicit-set", &mut public.implicit_set), ("alias-set", &mut public.alias_set)] {
        tidy(field, set)?;
        set.iter_mut().for_each(compose);
        set.iter().try_for_each(|set| name(field, set))?;
    }
    for impi in public.state.keys() {
        require(impis.contains(impi), "state", format_args!("{impi:?} is not one of the private identities"))?;
    }
    let level = public.priority_level.unwrap_or(0);
    require(
        level <= LOWEST_PRIORITY_LEVEL,
        "priority-level",
        format_args!("{level} is not 0 to {LOWEST_PRIORITY_LEVEL}"),
    )?;
    let mut levels = HashSet::new();
    each("extended-priority", &mut public.extended_priority, |priority| {
        name("namespace", &priority.namespace)?;
        name("level", &priority.level)?;
        once("level", &mut levels, &format!("{} {}", priority.namespace, priority.level))
    })?;
    tidy("trace", &mut public.trace)?;
    let (priorities, mut tags) = (ifc_priorities(&mut public.ifcs)?, HashSet::new());
    each("dsai", &mut public.dsai, |dsai| {
        name("tag", &dsai.tag)?;
        once("tag", &mut tags, &dsai.tag)?;
        let unknown = dsai.ifc_priorities.iter().find(|priority| !priorities.contains(priority));
        unknown.map_or(Ok(()), |priority| Err(invalid("ifc-priorities", format!("no iFC has the priority {priority}"))))
    })?;
    each("repository-data", &mut public.repository_data, |datum| {
        characters("service", &datum.service)?;
        xml::check_content(&datum.data).map_err(|error| invalid("data", error))
    })
}

fn ifc_priorities(ifcs: &mut [String]) -> Result<HashSet<u32>, DocumentError> {
    let mut priorities = HashSet::new();
    for (index, ifc) in ifcs.iter_mut().enumerate() {
        let field = format!("ifcs[{index}]");
        *ifc = ifc.trim().to_owned();
        let priority = sh::check_ifc(ifc).map_err(|error| invalid(&field, error))?;
        require(priorities.insert(priority), &field, format_args!("another iFC has the priority {priority}"))?;
    }
    Ok(priorities)
}

/// What the members seen so far have settled.
#[derive(Default)]
struct AliasSet {
    implicit_set: Option<String>,
    data: HashMap<String, RepositoryData>,
}

impl AliasSet {
    /// Takes from `public` the repository data that the set has already.
    fn admit(&mut self, public: &mut PublicProfile) -> Checked {
        if let Some(own) = &public.implicit_set {
            let settled = self.implicit_set.get_or_insert_with(|| own.clone());
            require(settled == own, "implicit-set", format_args!("its aliases are in the implicit set {settled:?}"))?;
        }
        let mut kept = Vec::new();
        each("repository-data", &mut public.repository_data, |datum| {
            let Some(earlier) = self.data.insert(datum.service.clone(), datum.clone()) else {
                kept.push(datum.clone());
                return Ok(());
            };
            let problem = format_args!("this identity or an alias already has other data for {:?}", datum.service);
            require(earlier == *datum, "service", problem)
        })?;
        public.repository_data = kept;
        Ok(())
    }
}

fn require(holds: bool, field: &str, problem: impl Display) -> Checked {
    if holds { Ok(()) } else { Err(invalid(field, problem)) }
}

fn each<T>(field: &str, items: &mut [T], mut check: impl FnMut(&mut T) -> Checked) -> Checked {
    let mut indexed = items.iter_mut().enumerate();
    indexed.try_for_each(|(index, item)| check(item).map_err(|error| error.within(format_args!("{field}[{index}]"))))
}

fn once(field: &str, seen: &mut HashSet<String>, value: &str) -> Checked {
    require(seen.insert(value.to_owned()), field, format_args!("{value:?} appears twice"))
}

fn at_most(field: &str, text: &str, bytes: usize) -> Checked {
    require(text.len() <= bytes, field, format_args!("it has {} bytes, and the limit is {bytes}", text.len()))?;
    let escaped = Dn::default().child("", text).to_string().len() - "=".len();
    let problem = format_args!("it has {escaped} bytes as an entry's name, and the limit is {MAX_ESCAPED_BYTES}");
    require(escaped <= MAX_ESCAPED_BYTES, field, problem)
}

fn characters(field: &str, text: &str) -> Checked {
    let foreign = text.chars().find(|&c| !xml::is_char(c));
    foreign.map_or(Ok(()), |c| Err(invalid(field, format!("it holds {c:?}, which XML cannot carry"))))
}

fn name(field: &str, text: &str) -> Checked {
    require(!text.trim().is_empty(), field, "it is empty")?;
    require(!text.contains(char::is_control), field, format_args!("{text:?} holds a control character"))?;
    characters(field, text)
}

/// Some systems save "é" as two characters. A name that people choose must not depend on that.
fn compose(name: &mut String) {
    if !name.is_ascii() {
        *name = ComposingNormalizerBorrowed::new_nfc().normalize(name).into_owned();
    }
}

/// Drops padding, and a value that is nothing else.
fn tidy(field: &str, value: &mut Option<String>) -> Checked {
    *value = value.as_deref().map(str::trim).filter(|text| !text.is_empty()).map(str::to_owned);
    value.iter().try_for_each(|text| characters(field, text))
}

fn shaped(field: &str, value: &mut Option<String>, shape: &str, fits: fn(&str) -> bool) -> Checked {
    tidy(field, value)?;
    value.iter().try_for_each(|text| require(fits(text), field, format_args!("{text:?} is not {shape}")))
}

/// Rewrites the time in UTC, a form that `xs:dateTime` shares.
fn time(field: &str, value: &mut Option<String>) -> Checked {
    tidy(field, value)?;
    let Some(text) = value else { return Ok(()) };
    let not_a_time = |_| invalid(field, format!("{text:?} is not an RFC 3339 time such as 2026-01-05T10:00:00Z"));
    *text = text.parse::<Timestamp>().map_err(not_a_time)?.to_string();
    Ok(())
}

fn location(field: &str, element: &str, value: &mut Option<String>) -> Checked {
    tidy(field, value)?;
    value.iter().try_for_each(|xml| sh::check_location(element, xml).map_err(|error| invalid(field, error)))
}

fn is_digits(text: &str, length: RangeInclusive<usize>) -> bool {
    length.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_ipv6_prefix(text: &str) -> bool {
    text.parse::<ipnet::Ipv6Net>().is_ok() || text.parse::<Ipv6Addr>().is_ok()
}

/// As an address, as its last groups, or as bare hexadecimal digits.
fn is_interface_id(text: &str) -> bool {
    [text, &format!("::{text}")].iter().any(|form| form.parse::<Ipv6Addr>().is_ok())
        || u64::from_str_radix(text, 16).is_ok()
}
