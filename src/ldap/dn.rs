//! Distinguished names (RFC 4514), with the older spellings of RFC 2253 §4 that other stacks still write.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not a DN: {problem}")]
pub struct DnError {
    text: String,
    problem: &'static str,
}

/// Its parts run from the entry to the top. The data model has no multi-valued RDN, so '+' is plain text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct Dn(Vec<(String, String)>);

impl Dn {
    pub fn child(&self, attribute: &str, value: &str) -> Self {
        Self([(attribute.to_owned(), value.to_owned())].into_iter().chain(self.0.iter().cloned()).collect())
    }

    /// The first part, as attribute and value.
    pub fn rdn(&self) -> Option<(&str, &str)> {
        self.0.first().map(|(attribute, value)| (attribute.as_str(), value.as_str()))
    }

    pub fn parent(&self) -> Option<Self> {
        self.0.split_first().map(|(_, rest)| Self(rest.to_vec()))
    }

    /// Its parent, and so on up to the name of one part.
    pub fn ancestors(&self) -> impl Iterator<Item = Self> {
        (1..self.0.len()).map(|skipped| Self(self.0[skipped..].to_vec()))
    }

    /// Any octets as part of a value, wherever in it they stand.
    pub fn escape(value: &[u8]) -> String {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b":@.-_".contains(&byte);
        value
            .iter()
            .map(|&byte| if is_plain(byte) { char::from(byte).to_string() } else { format!("\\{byte:02X}") })
            .collect()
    }

    /// Whether `text` is a spelling of this name.
    pub fn names(&self, text: &str) -> bool {
        text.parse::<Self>().is_ok_and(|other| other.below(self) == Some(&[]))
    }

    /// The parts in front of `base`, if this name is `base` or lies below it. Bases compare without case.
    pub fn below(&self, base: &Self) -> Option<&[(String, String)]> {
        let (front, back) = self.0.split_at(self.0.len().checked_sub(base.0.len())?);
        let same = |(a, b): (&(String, String), &(String, String))| {
            a.0.eq_ignore_ascii_case(&b.0) && a.1.eq_ignore_ascii_case(&b.1)
        };
        back.iter().zip(&base.0).all(same).then_some(front)
    }
}

impl FromStr for Dn {
    type Err = DnError;

    fn from_str(text: &str) -> Result<Self, DnError> {
        let error = |problem| DnError { text: text.chars().take(200).collect(), problem };
        let (mut parts, mut rest) = (Vec::new(), text.trim_ascii_start());
        while !rest.is_empty() {
            let (attribute, after) = rest.split_once('=').ok_or_else(|| error("a part has no '='"))?;
            let attribute = attribute.trim_ascii();
            if attribute.is_empty()
                || !attribute.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
            {
                return Err(error("an attribute name is not valid"));
            }
            let (value, after) = take_value(after.trim_ascii_start().as_bytes()).map_err(error)?;
            parts.push((short_name(attribute).to_owned(), value));
            rest = text[text.len() - after..].trim_ascii_start();
        }
        Ok(Self(parts))
    }
}

fn short_name(attribute: &str) -> &str {
    let number = attribute.strip_prefix("OID.").or(attribute.strip_prefix("oid."));
    let attribute = number.filter(|number| number.starts_with(|c: char| c.is_ascii_digit())).unwrap_or(attribute);
    let aliases = [
        ("cn", "commonName", "2.5.4.3"),
        ("ou", "organizationalUnitName", "2.5.4.11"),
        ("dc", "domainComponent", "0.9.2342.19200300.100.1.25"),
    ];
    let known = aliases.iter().find(|(_, long, oid)| attribute.eq_ignore_ascii_case(long) || attribute == *oid);
    known.map_or(attribute, |(short, ..)| short)
}

/// The value, and how many bytes follow its separator.
fn take_value(mut rest: &[u8]) -> Result<(String, usize), &'static str> {
    let (mut value, mut significant, mut quoted) = (Vec::new(), 0, rest.starts_with(b"\""));
    let is_ber = rest.starts_with(b"#");
    rest = &rest[usize::from(quoted)..];
    while let Some((&byte, after)) = rest.split_first() {
        rest = after;
        match byte {
            b',' | b';' if !quoted => break,
            b'"' if quoted => quoted = false,
            b'\\' => {
                let (escaped, length) = match (rest.get(..2).and_then(hex), rest.first()) {
                    (Some(octet), _) => (octet, 2),
                    (None, Some(&special)) => (special, 1),
                    (None, None) => return Err("it ends in a backslash"),
                };
                value.push(escaped);
                (rest, significant) = (&rest[length..], value.len());
            }
            _ => {
                value.push(byte);
                if quoted || !byte.is_ascii_whitespace() {
                    significant = value.len();
                }
            }
        }
    }
    if quoted {
        return Err("a quotation is not closed");
    }
    value.truncate(significant);
    if is_ber {
        value = ber_string(&value[1..]).ok_or("a '#' value is not an encoded string")?;
    }
    Ok((String::from_utf8(value).map_err(|_| "a value is not UTF-8")?, rest.len()))
}

/// RFC 4514 §2.4. Only primitive forms are parsed, as nested ones would cost stack.
fn ber_string(digits: &[u8]) -> Option<Vec<u8>> {
    const CONSTRUCTED: u8 = 0x20;
    let octets: Vec<u8> = digits.chunks(2).map(hex).collect::<Option<_>>()?;
    octets.first().filter(|tag| *tag & CONSTRUCTED == 0)?;
    ldap3::asn1::parse_tag(&octets).ok()?.1.expect_primitive()
}

fn hex(pair: &[u8]) -> Option<u8> {
    let digit = |index: usize| char::from(*pair.get(index)?).to_digit(16);
    Some((digit(0)? * 16 + digit(1)?) as u8)
}

impl TryFrom<String> for Dn {
    type Error = DnError;

    fn try_from(text: String) -> Result<Self, DnError> {
        text.parse()
    }
}

impl fmt::Display for Dn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (attribute, value)) in self.0.iter().enumerate() {
            write!(f, "{}{attribute}=", if index == 0 { "" } else { "," })?;
            for (at, c) in value.char_indices() {
                let at_an_edge = at == 0 || at + c.len_utf8() == value.len();
                if c.is_ascii_control() || "\"+,;<=>\\#".contains(c) || (c == ' ' && at_an_edge) {
                    write!(f, "\\{:02X}", c as u32)?;
                } else {
                    write!(f, "{c}")?;
                }
            }
        }
        Ok(())
    }
}

/// Whether `dn` is `root` or lies below it, for names as one server sent them. That spares parsing each.
pub fn is_within(dn: &str, root: &str) -> bool {
    dn.strip_suffix(root).is_some_and(|below| below.is_empty() || below.strip_suffix(',').is_some_and(ends_a_part))
}

/// The name without its first part, as the server spelt it.
pub fn parent_of(dn: &str) -> &str {
    dn.match_indices(',').find(|(at, _)| ends_a_part(&dn[..*at])).map_or("", |(at, _)| &dn[at + 1..])
}

/// Whether a comma behind `text` would be a separator, and not escaped.
fn ends_a_part(text: &str) -> bool {
    text.bytes().rev().take_while(|byte| *byte == b'\\').count() % 2 == 0
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn equivalent_spellings_name_one_entry() {
        let base: Dn = "ou=subscribers,dc=hss".parse().unwrap();
        for spelling in [
            "id=a\\,b,ou=subscribers,dc=hss",
            " id = a\\2cb , OU=Subscribers ; DC=HSS ",
            "id=\"a,b\",organizationalUnitName=subscribers,OID.0.9.2342.19200300.100.1.25=hss",
            "id=#0C03612C62,2.5.4.11=subscribers,dc=hss",
        ] {
            let dn: Dn = spelling.parse().unwrap();
            assert_eq!(dn.below(&base), Some(&[("id".to_owned(), "a,b".to_owned())][..]), "{spelling}");
        }
    }

    #[test]
    fn only_a_number_loses_its_oid_prefix() {
        for text in ["OID.=x", "OID.OID.2.5=x", "oid.cn=x"] {
            assert_eq!(text.parse::<Dn>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_name_that_only_ends_like_a_root_is_not_below_it() {
        assert!(is_within(r"data=\\,id=a,o=x", "id=a,o=x"));
        assert!(!is_within(r"id=b\,id=a,o=x", "id=a,o=x"));
        assert!(!is_within("id=bid=a,o=x", "id=a,o=x"));
    }

    #[test]
    fn malformed_names_are_refused() {
        for text in ["alice", "=x", "a b=c", "cn=x\\", "cn=\"x", "cn=\\ff", "cn=#zz", "cn=#3003040161"] {
            assert!(text.parse::<Dn>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_value_survives_writing_and_reading(value in "(?s)[ ,;+\"\\\\#=\\x00\na-cé]{0,12}") {
            let dn = Dn::default().child("dc", "hss").child("cn", &value);
            prop_assert_eq!(format!("cn={},dc=hss", Dn::escape(value.as_bytes())).parse::<Dn>(), Ok(dn.clone()));
            prop_assert_eq!(dn.to_string().parse::<Dn>(), Ok(dn));
        }
    }
}
