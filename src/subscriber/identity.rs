//! Public identities, MSISDNs and External Identifiers, always in canonical form (TS 29.328 clause 6).

use std::borrow::Cow;
use std::fmt::{self, Write};
use std::ops::Range;
use std::str::FromStr;

use percent_encoding::{AsciiSet, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};

const CONTEXT: &str = ";phone-context=";
/// As in a GPSI of TS 29.571, it tells an External Identifier from the other identities.
const EXTERNAL_PREFIX: &str = "extid-";
const MAX_EXTERNAL_BYTES: usize = 200;
const MAX_URI_BYTES: usize = 2048;
/// ITU-T E.164 allows 15; MAP's address string holds 16.
const MAX_MSISDN_DIGITS: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum IdentityError {
    #[error("{0:?} is not a sip:, sips: or tel: URI")]
    Scheme(String),
    #[error("{0:?} has no valid host")]
    Host(String),
    #[error("{0:?} is not a telephone number")]
    Number(String),
    #[error("an identity of {0} bytes is longer than {MAX_URI_BYTES}")]
    TooLong(usize),
    #[error("{0:?} has no expression between two '!' in its user part")]
    NoExpression(String),
    #[error("{0:?} does not hold a valid POSIX extended expression")]
    Expression(String),
    #[error("{0:?} is not an External Identifier: NAME@DOMAIN, in up to {MAX_EXTERNAL_BYTES} ASCII characters")]
    External(String),
}

/// A SIP or tel URI, distinct or wildcarded. It holds no space and no control character.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "String")]
pub struct PublicIdentity(String);

impl PublicIdentity {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// An equivalent spelling in printable ASCII. A directory may fold or normalise other characters.
    pub fn to_ascii(&self) -> Cow<'_, str> {
        ascii(&self.0)
    }

    /// For a local number with a phone-context, the same identity without it.
    pub fn without_context(&self) -> Option<Self> {
        let (start, rest) = self.0.split_once(CONTEXT)?;
        let (scheme, number) = start.split_once(':')?;
        match scheme {
            "tel" => Some(Self(start.to_owned())),
            _ if is_local_number(number) => Some(Self(format!("{start}{}", &rest[rest.find([';', '@'])?..]))),
            _ => None,
        }
    }

    /// What this identity may be stored as, best first. One that is stored without a context matches any context.
    pub fn stored_forms(&self) -> impl Iterator<Item = Cow<'_, Self>> {
        [Cow::Borrowed(self)].into_iter().chain(self.without_context().map(Cow::Owned))
    }

    /// The digits of a global number: a tel URI's, or the user part of a SIP URI that is '+' and digits.
    pub fn global_number(&self) -> Option<Msisdn> {
        let user = &self.0[self.user_part()];
        user.split(';').next().filter(|number| number.starts_with('+'))?.parse().ok()
    }

    /// The host of a SIP URI, without its port.
    pub fn domain(&self) -> Option<&str> {
        let (_, rest) = self.0.split_once(':').filter(|&(scheme, _)| scheme != "tel")?;
        rest.rsplit('@').next()?.split(':').next()
    }

    /// The position of the user part, or of a tel URI's number.
    pub(super) fn user_part(&self) -> Range<usize> {
        let start = self.0.find(':').map_or(0, |colon| colon + 1);
        let end = match self.0.starts_with("tel:") {
            true => self.0.find(CONTEXT).unwrap_or(self.0.len()),
            false => self.0.rfind('@').unwrap_or(start),
        };
        start..end
    }
}

pub(super) fn ascii(text: &str) -> Cow<'_, str> {
    const ONLY_NON_ASCII: &AsciiSet = &AsciiSet::EMPTY;
    if text.is_ascii() { text.into() } else { utf8_percent_encode(text, ONLY_NON_ASCII).into() }
}

/// Splits around the text from the first to the last '!', both included.
pub(super) fn split_expression(user: &str) -> Option<(&str, &str, &str)> {
    let (first, last) = (user.find('!')?, user.rfind('!')?);
    (first < last).then(|| (&user[..first], &user[first..=last], &user[last + 1..]))
}

impl FromStr for PublicIdentity {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        if is_plainly_canonical(text) { Ok(Self(text.to_owned())) } else { Self::canonical(text) }
    }
}

/// A shortcut for the usual identity, since each pull parses several.
fn is_plainly_canonical(text: &str) -> bool {
    let all = |part: &[u8], allowed: fn(&u8) -> bool| !part.is_empty() && part.iter().all(allowed);
    match text.as_bytes() {
        bytes if bytes.len() > MAX_URI_BYTES => false,
        [b't', b'e', b'l', b':', b'+', digits @ ..] => all(digits, u8::is_ascii_digit),
        [b's', b'i', b'p', b':', rest @ ..] => rest.iter().position(|byte| *byte == b'@').is_some_and(|at| {
            all(&rest[..at], |byte| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.' | b'_'))
                && all(&rest[at + 1..], |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.'))
        }),
        _ => false,
    }
}

impl PublicIdentity {
    fn canonical(text: &str) -> Result<Self, IdentityError> {
        let uri = text.trim();
        if uri.len() > MAX_URI_BYTES {
            return Err(IdentityError::TooLong(uri.len()));
        }
        let uri = uri.strip_prefix('<').and_then(|rest| rest.strip_suffix('>')).unwrap_or(uri);
        let (scheme, rest) = uri.split_once(':').unwrap_or_default();
        let mut canonical = String::with_capacity(uri.len());
        canonical.push_str(scheme);
        canonical.make_ascii_lowercase();
        canonical.push(':');
        match canonical.as_str() {
            "sip:" | "sips:" => push_sip(rest, &mut canonical).ok_or_else(|| IdentityError::Host(text.to_owned()))?,
            "tel:" => push_tel(rest, &mut canonical).ok_or_else(|| IdentityError::Number(text.to_owned()))?,
            _ => return Err(IdentityError::Scheme(text.to_owned())),
        }
        // The ASCII spelling is the longer one, and has to be read back from the directory.
        match ascii(&canonical).len() {
            length if length > MAX_URI_BYTES => Err(IdentityError::TooLong(length)),
            _ => Ok(Self(canonical)),
        }
    }
}

/// RFC 3261 §10.3: no parameters, no headers, no needless escapes.
fn push_sip(rest: &str, out: &mut String) -> Option<()> {
    // An expression may itself hold '@', as in "![^@]*!".
    let (user, host) = rest
        .rsplit_once('@')
        .filter(|(user, _)| split_expression(user).is_some())
        .or(rest.split_once('@'))
        .unwrap_or(("", rest));
    let without_headers = host.split('?').next()?;
    let (host, parameters) = without_headers.split_once(';').unwrap_or((without_headers, ""));
    let host = percent_decode_str(host).decode_utf8().ok()?;
    if host.is_empty() || !host.chars().all(|c| c.is_alphanumeric() || "-._:[]".contains(c)) {
        return None;
    }
    if !user.is_empty() {
        let start = out.len();
        push_unescaped(user, out);
        if out[start..].contains('@') && split_expression(&out[start..]).is_none() {
            let escaped = out.split_off(start).replace('@', "%40");
            out.push_str(&escaped);
        }
        // RFC 3261 §19.1.6 puts the context in the user part, but some stacks write it after the host.
        if is_local_number(&out[start..])
            && parameter(parameters, "user").is_some_and(|user| user.eq_ignore_ascii_case("phone"))
        {
            push_context(&percent_decode_str(parameters).decode_utf8_lossy(), out)?;
        }
        out.push('@');
    }
    out.extend(host.chars().map(|c| c.to_ascii_lowercase()));
    Some(())
}

/// TS 29.328 clause 6 drops the parameters of a global number. A local one means nothing without its context.
fn push_tel(rest: &str, out: &mut String) -> Option<()> {
    let start = out.len();
    let rest = percent_decode_str(rest).decode_utf8().ok()?;
    let (number, parameters) = rest.split_once(';').unwrap_or((&rest, ""));
    let (before, expression, after) = split_expression(number).unwrap_or((number, "", ""));
    let push_digits = |digits: &str, out: &mut String| {
        for c in digits.chars().filter(|c| !is_visual_separator(*c)) {
            (c.is_ascii_hexdigit() || c == '*' || c == '#' || (c == '+' && out.len() == start)).then_some(())?;
            out.push(c.to_ascii_lowercase());
        }
        Some(())
    };
    push_digits(before, out)?;
    push_unescaped(&expression.replace('%', "%25"), out);
    push_digits(after, out)?;
    match &out[start..] {
        "" | "+" => None,
        number if number.starts_with('+') => Some(()),
        _ => push_context(parameters, out),
    }
}

/// RFC 3966 §4: a context is a domain, which has no case, or the first digits of a global number.
fn push_context(parameters: &str, out: &mut String) -> Option<()> {
    let Some(context) = parameter(parameters, "phone-context").filter(|context| !context.is_empty()) else {
        return Some(());
    };
    let context = match context.starts_with('+') {
        true => context.replace(is_visual_separator, ""),
        false => context.trim_end_matches('.').to_ascii_lowercase(),
    };
    let is_valid = !context.is_empty() && context.chars().all(|c| c.is_alphanumeric() || "+-._".contains(c));
    is_valid.then(|| out.extend([CONTEXT, &context]))
}

fn parameter<'a>(parameters: &'a str, name: &str) -> Option<&'a str> {
    let mut pairs = parameters.split(';').filter_map(|parameter| parameter.split_once('='));
    pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

fn is_visual_separator(c: char) -> bool {
    "-.() ".contains(c)
}

/// Whether a SIP user part is a local number of RFC 3966, or a wildcard for such numbers.
fn is_local_number(user: &str) -> bool {
    let (before, _, after) = split_expression(user).unwrap_or((user, "", ""));
    let is_dialled = |c: char| c.is_ascii_hexdigit() || c == '*' || c == '#' || is_visual_separator(c);
    !user.is_empty() && before.chars().chain(after.chars()).all(is_dialled)
}

/// Undoes every %-escape but those of '%', of white space and of what is not printable text.
fn push_unescaped(text: &str, out: &mut String) {
    let escape = |bytes: &[u8], out: &mut String| bytes.iter().for_each(|byte| _ = write!(out, "%{byte:02X}"));
    for chunk in Cow::from(percent_decode_str(text)).utf8_chunks() {
        for c in chunk.valid().chars() {
            if c == '%' || c.is_whitespace() || c.is_control() || !crate::xml::is_char(c) {
                escape(c.encode_utf8(&mut [0; 4]).as_bytes(), out);
            } else {
                out.push(c);
            }
        }
        escape(chunk.invalid(), out);
    }
}

/// An international number: digits only, without '+'.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "String")]
pub struct Msisdn(String);

impl Msisdn {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Drops the international prefix 00. No country code begins with 0, so it can be nothing else.
    pub fn without_international_prefix(&self) -> Self {
        let rest = self.0.strip_prefix("00").filter(|rest| !rest.is_empty() && !rest.starts_with('0'));
        Self(rest.unwrap_or(&self.0).to_owned())
    }

    /// TS 29.329 §6.3.2: the low nibble first, and 0xF to fill the last octet.
    pub fn from_tbcd(octets: &[u8]) -> Result<Self, IdentityError> {
        let nibbles = octets.iter().take(MAX_MSISDN_DIGITS).flat_map(|octet| [octet & 0xF, octet >> 4]);
        let digits: String = nibbles.filter_map(|nibble| char::from_digit(nibble.into(), 16)).collect();
        digits.strip_suffix('f').unwrap_or(&digits).parse()
    }

    /// The usual mistake, if any, that would explain why these octets are no number or nobody's.
    pub fn encoding_mistake(octets: &[u8]) -> Option<&'static str> {
        // TS 29.002, AddressString: the numbering plan is E.164, and the number unknown, international or national.
        let is_type = |octet: u8| matches!(octet, 0x81 | 0x91 | 0xA1);
        match *octets {
            _ if str::from_utf8(octets).is_ok_and(|text| text.trim_start_matches("tel:").parse::<Self>().is_ok()) => {
                Some("the MSISDN looks like ASCII text; send TBCD, with two digits in each octet")
            }
            [first, _, ..] if is_type(first) => {
                Some("if the MSISDN begins with a type-of-number octet, leave that out and send only the TBCD digits")
            }
            [length, second, ..] if usize::from(length) == octets.len() - 1 && is_type(second) => {
                Some("if the MSISDN begins with a length and a type-of-number octet, send only the TBCD digits")
            }
            _ => None,
        }
    }

    pub fn to_tbcd(&self) -> Vec<u8> {
        let pairs = self.0.as_bytes().chunks(2);
        pairs.map(|pair| pair.get(1).map_or(0xF0, |high| high << 4) | pair[0] & 0xF).collect()
    }
}

/// Takes a number as people type it: with '+', spaces, dashes, dots or brackets.
impl FromStr for Msisdn {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        let separator = |c: char| c.is_whitespace() || "-.()/\u{2010}\u{2011}\u{2013}".contains(c);
        let joined: String = text.chars().filter(|&c| !separator(c)).collect();
        let digits = joined.strip_prefix('+').unwrap_or(&joined);
        if (1..=MAX_MSISDN_DIGITS).contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            Ok(Self(digits.to_owned()))
        } else {
            Err(IdentityError::Number(text.to_owned()))
        }
    }
}

/// TS 23.003 §19.7.2. The domain is in lower case. It is kept with [`EXTERNAL_PREFIX`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, utoipa::ToSchema)]
#[serde(try_from = "String")]
pub struct ExternalIdentifier(String);

impl ExternalIdentifier {
    pub fn as_str(&self) -> &str {
        &self.0[EXTERNAL_PREFIX.len()..]
    }
}

impl FromStr for ExternalIdentifier {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        let is_part = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'@');
        match text.trim().split_once('@') {
            Some((name, domain)) if is_part(name) && is_part(domain) && text.len() <= MAX_EXTERNAL_BYTES => {
                Ok(Self(format!("{EXTERNAL_PREFIX}{name}@{}", domain.to_ascii_lowercase())))
            }
            _ => Err(IdentityError::External(text.to_owned())),
        }
    }
}

impl Serialize for ExternalIdentifier {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

/// What a request names its user by (TS 29.328 §7.1).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum UserIdentity {
    Public(PublicIdentity),
    Msisdn(Msisdn),
    /// As text it is `extid-NAME@DOMAIN`.
    External(ExternalIdentifier),
}

impl UserIdentity {
    pub fn as_str(&self) -> &str {
        match self {
            Self::Public(identity) => identity.as_str(),
            Self::Msisdn(msisdn) => msisdn.as_str(),
            Self::External(identifier) => &identifier.0,
        }
    }
}

impl FromStr for UserIdentity {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        if let Some(identifier) = text.trim().strip_prefix(EXTERNAL_PREFIX) {
            identifier.parse().map(Self::External)
        } else if text.contains(|c: char| c == ':' || c.is_alphabetic()) {
            text.parse().map(Self::Public)
        } else {
            text.parse().map(Self::Msisdn)
        }
    }
}

macro_rules! as_text {
    ($($identity:ty),*) => {$(
        impl fmt::Display for $identity {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.as_str())
            }
        }

        impl TryFrom<String> for $identity {
            type Error = IdentityError;

            fn try_from(text: String) -> Result<Self, IdentityError> {
                text.parse()
            }
        }
    )*};
}
as_text!(PublicIdentity, Msisdn, ExternalIdentifier, UserIdentity);

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn spellings_reach_one_canonical_form() {
        let cases = [
            ("SIP:%61lice@IMS.example.org;transport=tcp?subject=x", "sip:alice@ims.example.org"),
            ("sip:Alice@example.org:5060", "sip:Alice@example.org:5060"),
            ("sip:+1555@example.org;user=phone", "sip:+1555@example.org"),
            ("sip:caf%c3%a9%20x%40y@example.org", "sip:café%20x%40y@example.org"),
            ("sip:AS.example.org;lr", "sip:as.example.org"),
            ("sip:room-![^@;?]*!@Example.org", "sip:room-![^@;?]*!@example.org"),
            ("TEL:+1-(555)-010.0001;cpc=ordinary", "tel:+15550100001"),
            ("tel:15550100001", "tel:15550100001"),
            ("tel:+1-555![0-9].*!", "tel:+1555![0-9].*!"),
            ("tel:+1555;phone-context=a.example", "tel:+1555"),
            ("tel:12-34;cpc=ordinary;Phone-Context=A.Example.", "tel:1234;phone-context=a.example"),
            ("tel:1234;phone-context=%2B1-555", "tel:1234;phone-context=+1555"),
            ("sip:1234;phone-context=a@h;user=phone", "sip:1234;phone-context=a@h"),
            ("sip:1234@h;phone-context=A;user=phone", "sip:1234;phone-context=a@h"),
            ("sip:+1234@h;user=phone;phone-context=a", "sip:+1234@h"),
            ("sip:1234@h;phone-context=a", "sip:1234@h"),
        ];
        for (written, canonical) in cases {
            assert_eq!(written.parse::<PublicIdentity>().unwrap().as_str(), canonical);
        }
    }

    #[test]
    fn only_a_local_number_has_a_form_without_context() {
        let cases = [
            ("tel:1234;phone-context=a", Some("tel:1234")),
            ("tel:12!.*!;phone-context=a", Some("tel:12!.*!")),
            ("sip:1234;phone-context=a@h", Some("sip:1234@h")),
            ("sip:1234;phone-context=a;cpc=x@h", Some("sip:1234;cpc=x@h")),
            ("sip:alice;phone-context=a@h", None),
            ("tel:1234", None),
        ];
        for (text, expected) in cases {
            let found = text.parse::<PublicIdentity>().unwrap().without_context();
            assert_eq!(found.as_ref().map(PublicIdentity::as_str), expected);
        }
    }

    #[test]
    fn what_is_no_identity_is_refused() {
        for text in ["", "alice", "mailto:a@b", "sip:", "sip:a@", "sip:a@b c", "tel:", "tel:+", "tel:1+2", "tel:xyz"] {
            assert!(text.parse::<PublicIdentity>().is_err(), "{text}");
        }
        assert!(Msisdn::from_tbcd(&[0x1F, 0x32]).is_err());
        assert!(Msisdn::from_tbcd(&[]).is_err());
        assert!(format!("sip:{}@h", "é".repeat(400)).parse::<PublicIdentity>().is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn canonical_forms_are_stable(text in "(sip|tel):[a-cA1+é!@%;. 240]{1,12}(@h)?(;user=phone)?(;phone-context=[Aé+1.%;@!-]{0,3})?(@h)?") {
            if let Ok(identity) = text.parse::<PublicIdentity>() {
                prop_assert_eq!(identity.as_str().parse(), Ok(identity.clone()));
                prop_assert_eq!(identity.to_ascii().parse(), Ok(identity.clone()));
            }
        }

        #[test]
        fn tbcd_round_trips(digits in "[0-9]{1,16}") {
            let msisdn: Msisdn = digits.parse().unwrap();
            prop_assert_eq!(Msisdn::from_tbcd(&msisdn.to_tbcd()), Ok(msisdn));
        }
    }

    #[test]
    fn the_shortcut_agrees_with_the_full_parser() {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..5000 {
            let rest: String =
                (0..random.usize(..7)).filter_map(|_| random.choice(*b"11aaZ+-._@@%;!")).map(char::from).collect();
            for text in ["sip:", "sip:a@", "tel:+"].map(|start| format!("{start}{rest}")) {
                assert_eq!(text.parse(), PublicIdentity::canonical(&text));
            }
        }
    }
}
