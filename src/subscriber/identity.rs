//! Public identities and MSISDNs, always in canonical form (TS 29.328 clause 6).

use std::borrow::Cow;
use std::fmt::{self, Write};
use std::ops::Range;
use std::str::FromStr;

use percent_encoding::{AsciiSet, percent_decode_str, utf8_percent_encode};
use serde::{Deserialize, Serialize};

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
}

/// A SIP or tel URI, distinct or wildcarded. It holds no space and no control character.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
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

    /// The position of the user part, or of a tel URI's number.
    pub(super) fn user_part(&self) -> Range<usize> {
        let start = self.0.find(':').map_or(0, |colon| colon + 1);
        let end = if self.0.starts_with("tel:") { self.0.len() } else { self.0.rfind('@').unwrap_or(start) };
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
    let host = percent_decode_str(host.split([';', '?']).next()?).decode_utf8().ok()?;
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
        out.push('@');
    }
    out.extend(host.chars().map(|c| c.to_ascii_lowercase()));
    Some(())
}

fn push_tel(rest: &str, out: &mut String) -> Option<()> {
    let start = out.len();
    let rest = percent_decode_str(rest).decode_utf8().ok()?;
    let number = rest.split(';').next()?;
    let (before, expression, after) = split_expression(number).unwrap_or((number, "", ""));
    let push_digits = |digits: &str, out: &mut String| {
        for c in digits.chars().filter(|c| !"-.() ".contains(*c)) {
            (c.is_ascii_hexdigit() || c == '*' || c == '#' || (c == '+' && out.len() == start)).then_some(())?;
            out.push(c.to_ascii_lowercase());
        }
        Some(())
    };
    push_digits(before, out)?;
    push_unescaped(&expression.replace('%', "%25"), out);
    push_digits(after, out)?;
    (!matches!(&out[start..], "" | "+")).then_some(())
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
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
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

/// What a request names its user by (TS 29.328 §7.1).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum UserIdentity {
    Public(PublicIdentity),
    Msisdn(Msisdn),
}

impl UserIdentity {
    pub fn as_str(&self) -> &str {
        match self {
            Self::Public(identity) => identity.as_str(),
            Self::Msisdn(msisdn) => msisdn.as_str(),
        }
    }
}

impl FromStr for UserIdentity {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, IdentityError> {
        if text.contains(|c: char| c == ':' || c.is_alphabetic()) {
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
as_text!(PublicIdentity, Msisdn, UserIdentity);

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
        ];
        for (written, canonical) in cases {
            assert_eq!(written.parse::<PublicIdentity>().unwrap().as_str(), canonical);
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
        fn canonical_forms_are_stable(text in "(sip|tel):[a-cA1+é!@%;. 240]{1,12}(@h)?") {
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
