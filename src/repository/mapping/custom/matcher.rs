//! A search filter (RFC 4515) that is also tested here, to tell the entries of one result apart.

use ldap3::asn1::{ASNTag, StructureTag};

use crate::ldap::{Entry, Filter};

#[derive(Clone, Debug)]
pub struct Matcher {
    pub filter: Filter,
    term: Term,
}

/// Values are in lower case.
#[derive(Clone, Debug)]
enum Term {
    All(Vec<Term>),
    Any(Vec<Term>),
    Not(Box<Term>),
    Present(String),
    Equal(String, String),
    /// The parts between the stars. The first and the last may be empty.
    Substrings(String, Vec<String>),
}

impl Matcher {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = if text.starts_with('(') { text.to_owned() } else { format!("({text})") };
        let no_filter = || format!("{text:?} is no LDAP filter; write one such as (objectClass=person)");
        let filter = Filter::parse(&text).ok_or_else(no_filter)?;
        let term = ldap3::parse_filter(&text).ok().and_then(|tag| Term::of(tag.into_structure()));
        Ok(Self { filter, term: term.ok_or("use only &, |, ! and =, with or without *")? })
    }

    /// The server's matching rules are not known here, so values are compared without case.
    pub fn matches(&self, entry: &Entry) -> bool {
        self.term.holds(entry)
    }

    /// Each attribute that it tests, with the kind of index that the test can use.
    pub fn attributes(&self) -> Vec<(&str, &'static str)> {
        self.term.attributes()
    }
}

fn text(tag: StructureTag) -> Option<String> {
    Some(String::from_utf8_lossy(&tag.expect_primitive()?).into_owned())
}

impl Term {
    /// The numbers are the choices of RFC 4511 §4.5.1.
    fn of(tag: StructureTag) -> Option<Self> {
        if tag.id == 7 {
            return text(tag).map(Self::Present);
        }
        let (choice, mut members) = (tag.id, tag.expect_constructed()?.into_iter());
        Some(match choice {
            0 => Self::All(members.map(Self::of).collect::<Option<_>>()?),
            1 => Self::Any(members.map(Self::of).collect::<Option<_>>()?),
            2 => Self::Not(Box::new(Self::of(members.next()?)?)),
            3 => Self::Equal(text(members.next()?)?, text(members.next()?)?.to_lowercase()),
            4 => {
                let (name, mut parts) = (text(members.next()?)?, vec![String::new(); 2]);
                for part in members.next()?.expect_constructed()? {
                    let (place, last) = (part.id, parts.len() - 1);
                    let value = text(part)?.to_lowercase();
                    match place {
                        0 => parts[0] = value,
                        1 => parts.insert(last, value),
                        _ => parts[last] = value,
                    }
                }
                Self::Substrings(name, parts)
            }
            _ => return None,
        })
    }

    fn holds(&self, entry: &Entry) -> bool {
        match self {
            Self::All(terms) => terms.iter().all(|term| term.holds(entry)),
            Self::Any(terms) => terms.iter().any(|term| term.holds(entry)),
            Self::Not(term) => !term.holds(entry),
            Self::Present(name) => !entry.values(name).is_empty(),
            Self::Equal(name, wanted) => entry.values(name).iter().any(|value| match value.is_ascii() {
                true => value.eq_ignore_ascii_case(wanted),
                false => value.to_lowercase() == *wanted,
            }),
            Self::Substrings(name, parts) => {
                entry.values(name).iter().any(|value| has_parts(&value.to_lowercase(), parts))
            }
        }
    }

    fn attributes(&self) -> Vec<(&str, &'static str)> {
        match self {
            Self::All(terms) | Self::Any(terms) => terms.iter().flat_map(Self::attributes).collect(),
            Self::Not(term) => term.attributes(),
            Self::Present(name) => vec![(name, "pres")],
            Self::Equal(name, _) => vec![(name, "eq")],
            Self::Substrings(name, _) => vec![(name, "sub")],
        }
    }
}

fn has_parts(value: &str, parts: &[String]) -> bool {
    let [first, middle @ .., last] = parts else { return false };
    let rest = value.strip_prefix(first.as_str()).and_then(|rest| rest.strip_suffix(last.as_str()));
    middle.iter().fold(rest, |rest, part| Some(rest?.split_once(part.as_str())?.1)).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_filter_is_tested() {
        let entry = Entry::new("cn=x", "Person").with("mail", ["Élise@example.org"]);
        let cases = [
            ("objectclass=PERSON", true),
            ("(&(mail=*)(!(uid=*)))", true),
            ("(|(uid=x)(mail=élise@example.org))", true),
            ("(mail=*se@*.org)", true),
            ("(mail=él*org*org)", false),
            ("(mail=\\2a)", false),
        ];
        for (filter, expected) in cases {
            assert_eq!(Matcher::parse(filter).unwrap().matches(&entry), expected, "{filter}");
        }
        assert!(Matcher::parse("(a=b").is_err() && Matcher::parse("(a>=1)").is_err());
    }
}
