//! Wildcarded identities (TS 23.003 §13.4A, §13.5): matching in linear time, and keys to find them by.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use percent_encoding::percent_decode_str;
use regex::{Regex, RegexBuilder};

use super::identity::{IdentityError, PublicIdentity, ascii, split_expression};

/// Keys hold at most this many characters of the user part, which bounds the terms of a search.
const MAX_KEY_CHARS: usize = 32;
const MAX_COMPILED: usize = 256;

/// The parts of a wildcarded identity: literal text on both sides of one expression.
#[derive(Clone, Copy, Debug)]
pub struct Wildcard<'a> {
    identity: &'a PublicIdentity,
    before: &'a str,
    expression: &'a str,
    after: &'a str,
}

impl<'a> Wildcard<'a> {
    pub fn new(identity: &'a PublicIdentity) -> Result<Self, IdentityError> {
        let (before, delimited, after) = split_expression(&identity.as_str()[identity.user_part()])
            .ok_or_else(|| IdentityError::NoExpression(identity.to_string()))?;
        Ok(Self { identity, before, expression: &delimited[1..delimited.len() - 1], after })
    }

    pub fn check_expression(&self) -> Result<(), IdentityError> {
        compiled(self.expression).map(drop).ok_or_else(|| IdentityError::Expression(self.identity.to_string()))
    }

    pub fn matches(&self, candidate: &PublicIdentity) -> bool {
        candidate.stored_forms().any(|form| self.matches_exactly(&form))
    }

    fn matches_exactly(&self, candidate: &PublicIdentity) -> bool {
        let (scheme, user, host) = parts(candidate);
        let (own_scheme, _, own_host) = parts(self.identity);
        let middle = user.strip_prefix(self.before).and_then(|rest| rest.strip_suffix(self.after));
        let Some(middle) = middle.filter(|_| (scheme, host) == (own_scheme, own_host)) else { return false };
        compiled(self.expression).is_some_and(|regex| regex.is_match(&percent_decode_str(middle).decode_utf8_lossy()))
    }

    /// Of two wildcards that match, the greater wins: the longer literal start, then the longer literal end,
    /// of which a phone-context is part.
    pub fn specificity(&self) -> (usize, usize) {
        let (_, _, host) = parts(self.identity);
        (self.before.len() + literal_start(self.expression).len(), self.after.len() + host.len())
    }

    /// The index key: the literal start of the user part, or without one its literal end.
    pub fn key(&self) -> String {
        let (scheme, _, host) = parts(self.identity);
        let start: String =
            self.before.chars().chain(literal_start(self.expression).chars()).take(MAX_KEY_CHARS).collect();
        if start.is_empty() {
            key(scheme, "", ends(self.after).last().unwrap_or(""), host)
        } else {
            key(scheme, &start, "", host)
        }
    }
}

/// Every key that a wildcard matching `identity` can have: those by start, then those by end.
pub fn wildcard_keys(identity: &PublicIdentity) -> [Vec<String>; 2] {
    let (mut by_start, mut by_end) = (Vec::new(), Vec::new());
    for form in identity.stored_forms() {
        let (scheme, user, host) = parts(&form);
        let starts = user.char_indices().take(MAX_KEY_CHARS).map(|(at, c)| &user[..at + c.len_utf8()]);
        by_start.extend(starts.map(|start| key(scheme, start, "", host)));
        by_end.extend([""].into_iter().chain(ends(user)).map(|end| key(scheme, "", end, host)));
    }
    [by_start, by_end]
}

fn ends(text: &str) -> impl Iterator<Item = &str> {
    text.char_indices().rev().take(MAX_KEY_CHARS).map(|(at, _)| &text[at..])
}

fn key(scheme: &str, start: &str, end: &str, host: &str) -> String {
    let key = [scheme, start, "!", end, host].concat();
    if key.is_ascii() { key } else { ascii(&key).into_owned() }
}

/// The scheme, the user part and the host. In a tel URI, the phone-context takes the place of the host.
fn parts(identity: &PublicIdentity) -> (&str, &str, &str) {
    let (text, user) = (identity.as_str(), identity.user_part());
    (&text[..user.start], &text[user.clone()], &text[user.end..])
}

/// What every match of `expression` begins with.
fn literal_start(expression: &str) -> &str {
    if expression.contains('|') {
        return "";
    }
    let expression = expression.strip_prefix('^').unwrap_or(expression);
    let end = expression.find(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_').unwrap_or(expression.len());
    let last_is_optional = expression[end..].starts_with(['*', '?', '{', '+']);
    &expression[..end.saturating_sub(last_is_optional.into())]
}

fn compiled(expression: &str) -> Option<Arc<Regex>> {
    static COMPILED: LazyLock<Mutex<HashMap<String, Arc<Regex>>>> = LazyLock::new(Mutex::default);
    let cache = || COMPILED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(regex) = cache().get(expression) {
        return Some(regex.clone());
    }
    let pattern = format!("^(?:{})$", from_posix(&percent_decode_str(expression).decode_utf8().ok()?)?);
    let regex = Arc::new(RegexBuilder::new(&pattern).size_limit(1 << 18).dfa_size_limit(1 << 16).build().ok()?);
    let mut cache = cache();
    if cache.len() == MAX_COMPILED {
        cache.clear();
    }
    cache.insert(expression.to_owned(), regex.clone());
    Some(regex)
}

/// Rewrites what the regex crate reads otherwise: in POSIX brackets, '\\', '[', '&' and '~' are plain characters.
fn from_posix(expression: &str) -> Option<String> {
    let (mut pattern, mut rest, mut depth) = (String::new(), expression, 0_usize);
    while let Some(c) = take(&mut rest) {
        pattern.push(c);
        match c {
            '\\' => pattern.push(take(&mut rest)?),
            '(' if rest.starts_with('?') => return None,
            '(' => depth += 1,
            ')' => depth = depth.checked_sub(1)?,
            '[' => push_bracket(&mut rest, &mut pattern)?,
            _ => {}
        }
    }
    Some(pattern)
}

fn push_bracket(rest: &mut &str, pattern: &mut String) -> Option<()> {
    if rest.starts_with('^') {
        pattern.push(take(rest)?);
    }
    let start = pattern.len();
    loop {
        if rest.starts_with("[:") {
            let (class, after) = rest.split_at(rest.find(":]")? + 2);
            pattern.push_str(class);
            *rest = after;
            continue;
        }
        match take(rest)? {
            ']' if pattern.len() > start => break,
            c @ ('\\' | '[' | ']' | '&' | '~') => pattern.extend(['\\', c]),
            c => pattern.push(c),
        }
    }
    pattern.push(']');
    Some(())
}

fn take(rest: &mut &str) -> Option<char> {
    let c = rest.chars().next()?;
    *rest = &rest[c.len_utf8()..];
    Some(c)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_whole_identity_must_match_and_its_keys_find_the_wildcard() {
        let cases = [
            ("sip:room-!.*!@example.org", "sip:room-42@example.org", true),
            ("sip:room-!.*!@example.org", "sip:room-@example.org", true),
            ("sip:room-!.*!@example.org", "sip:room-42@example.org.evil", false),
            ("sip:room-!.*!@example.org", "sips:room-42@example.org", false),
            ("sip:a.b!1|2!@example.org", "sip:a.b2@example.org", true),
            ("sip:a.b!1|2!@example.org", "sip:axb2@example.org", false),
            ("sip:a.b!1|2!@example.org", "sip:a.b12@example.org", false),
            ("sip:!conf1?[[:digit:]]!@example.org", "sip:conf7@example.org", true),
            ("sip:![]\\]+!-desk@example.org", "sip:%5C%5D-desk@example.org", true),
            ("sip:!.+!@example.org", "sip:é@example.org", true),
            ("tel:+1555![0-9]{3}!", "tel:+1-555-010", true),
            ("tel:12!..!;phone-context=a", "tel:1234;phone-context=a", true),
            ("tel:12!..!;phone-context=a", "tel:1234;phone-context=b", false),
            ("tel:12!.*!;phone-context=a", "tel:1234", false),
            ("tel:12!..!", "tel:1234;phone-context=b", true),
            ("sip:!..!34@example.org", "sip:1234;phone-context=b@example.org", true),
            ("sip:12!..!@example.org;user=phone;phone-context=a", "sip:1234;phone-context=a@example.org", true),
            ("sip:!(a*)*b!@example.org", "sip:aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa@example.org", false),
        ];
        for (wildcard, identity, expected) in cases {
            let (stored, identity) = (wildcard.parse().unwrap(), identity.parse().unwrap());
            let wildcard = Wildcard::new(&stored).unwrap();
            assert_eq!(wildcard.matches(&identity), expected, "{stored} {identity}");
            assert!(!expected || wildcard_keys(&identity).concat().contains(&wildcard.key()), "{stored}");
        }
    }

    #[test]
    fn broken_expressions_are_refused() {
        for text in ["sip:a!(!@h", "sip:a![a!@h", "sip:a!x)|(y!@h", "sip:a!(?i)x!@h"] {
            assert!(Wildcard::new(&text.parse().unwrap()).unwrap().check_expression().is_err(), "{text}");
        }
    }
}
