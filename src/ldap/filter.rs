//! Search filters (RFC 4515), built so that a value is always escaped.

use std::borrow::Borrow;
use std::fmt;

use ldap3::ldap_escape;

#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Filter(String);

impl Filter {
    pub fn everything() -> Self {
        Self::present("objectClass")
    }

    pub fn parse(text: &str) -> Option<Self> {
        ldap3::parse_filter(text).ok().map(|_| Self(text.to_owned()))
    }

    /// From a valid filter in which values were replaced by what [`Self::escape`] gave.
    pub fn filled(text: String) -> Self {
        Self(text)
    }

    pub fn escape(value: &[u8]) -> String {
        let escaped = |&byte: &u8| match byte {
            b'*' | b'(' | b')' | b'\\' | ..b' ' | 0x7F.. => format!("\\{byte:02x}"),
            plain => char::from(plain).to_string(),
        };
        value.iter().map(escaped).collect()
    }

    /// Whether it has a term on `attribute`.
    pub fn tests(&self, attribute: &str) -> bool {
        let mut terms = self.0.split('(').filter_map(|term| term.split_once('='));
        terms.any(|(name, _)| name.eq_ignore_ascii_case(attribute))
    }

    pub fn present(attribute: &str) -> Self {
        Self(["(", attribute, "=*)"].concat())
    }

    pub fn equal(attribute: &str, value: &str) -> Self {
        Self(["(", attribute, "=", &ldap_escape(value), ")"].concat())
    }

    /// slapd looks up every second group of four characters, which can miss the end. So that is a term of its own.
    pub fn begins(attribute: &str, start: &str) -> Self {
        let end = start.char_indices().rev().nth(3).filter(|(at, _)| *at > 0).map(|(at, _)| &start[at..]);
        let has_end = end.map(|end| Self(format!("({attribute}=*{}*)", ldap_escape(end))));
        Self::all([Self(format!("({attribute}={}*)", ldap_escape(start)))].into_iter().chain(has_end))
    }

    pub fn at_most(attribute: &str, value: impl ToString) -> Self {
        Self(["(", attribute, "<=", &ldap_escape(value.to_string()), ")"].concat())
    }

    pub fn at_least(attribute: &str, value: impl ToString) -> Self {
        Self(["(", attribute, ">=", &ldap_escape(value.to_string()), ")"].concat())
    }

    pub fn negated(self) -> Self {
        Self(["(!", &self.0, ")"].concat())
    }

    pub fn all(terms: impl IntoIterator<Item = Self>) -> Self {
        Self::join("(&", terms)
    }

    /// Without terms it matches nothing (RFC 4526).
    pub fn any(terms: impl IntoIterator<Item = impl Borrow<Self>>) -> Self {
        Self::join("(|", terms)
    }

    pub fn one_of(attribute: &str, values: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::any(values.into_iter().map(|value| Self::equal(attribute, value.as_ref())))
    }

    fn join(opening: &str, terms: impl IntoIterator<Item = impl Borrow<Self>>) -> Self {
        let mut terms = terms.into_iter();
        match (terms.next(), terms.next()) {
            (Some(only), None) => only.borrow().clone(),
            (first, second) => {
                let terms = first.into_iter().chain(second).chain(terms);
                Self(terms.fold(String::with_capacity(256) + opening, |text, term| text + &term.borrow().0) + ")")
            }
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_add_a_term() {
        let filter = Filter::one_of("cn", ["*)(cn=\\\0", "", "é"]);
        assert_eq!(filter.as_str(), "(|(cn=\\2a\\29\\28cn=\\5c\\00)(cn=)(cn=é))");
        assert!(ldap3::parse_filter(filter.as_str()).is_ok());
        assert_eq!(Filter::begins("cn", "é*)").as_str(), r"(cn=é\2a\29*)");
        assert_eq!(Filter::begins("cn", "sip:é*").as_str(), r"(&(cn=sip:é\2a*)(cn=*p:é\2a*))");
        assert_eq!(Filter::escape(b"a*)(\\\0\xf1"), r"a\2a\29\28\5c\00\f1");
        assert!(ldap3::parse_filter(Filter::one_of("cn", [""; 0]).as_str()).is_ok());
    }
}
