//! Telephone numbers as people type them. An MSISDN is international, and a national number must not pass for one.

use std::str::FromStr;

use phonenumber::metadata::{DATABASE, Metadata};
use phonenumber::{Mode, country};

use crate::subscriber::{IdentityError, Msisdn};

/// A part of a cell with this many digits is a number of its own.
const SHORTEST_WHOLE_NUMBER: usize = 7;

/// A country, by its code in ISO 3166.
#[derive(Clone, Copy, Debug)]
pub struct Country(country::Id);

impl FromStr for Country {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let code = text.trim().to_ascii_uppercase();
        let id = if code == "UK" { "GB".parse() } else { code.parse() };
        id.map(Self).map_err(|_| "use the two letters of ISO 3166, such as US or DE")
    }
}

#[derive(Debug, thiserror::Error)]
pub enum NumberError {
    #[error("{0:?} is not an international number; begin with + and the country code, or give --country")]
    National(String),
    #[error("{0:?} is neither a number of {1}, nor begins with + and a country code")]
    NotOfCountry(String, String),
    #[error("{0:?} is more than one number; further ones go in additional-msisdns of a JSON document")]
    Several(String),
    #[error(transparent)]
    Malformed(#[from] IdentityError),
}

pub struct ReadNumber {
    pub msisdn: Msisdn,
    /// Why it may not be what was meant.
    pub warning: Option<String>,
}

pub fn read_msisdn(typed: &str, country: Option<Country>) -> Result<ReadNumber, NumberError> {
    let typed = typed.trim();
    if holds_several(typed) {
        return Err(NumberError::Several(typed.to_owned()));
    }
    // "+44 (0)20" shows the trunk prefix, which is not dialled from abroad.
    let text = if typed.starts_with("(0)") { typed.to_owned() } else { typed.replace("(0)", "") };
    let written: Msisdn = text.parse()?;
    let msisdn = written.without_international_prefix();
    let digits = msisdn.as_str();
    let is_plain = text.trim_start_matches('+').bytes().all(|byte| byte.is_ascii_digit());
    let accept = |warning: Option<String>| Ok(ReadNumber { msisdn: msisdn.clone(), warning });
    if (text.contains('+') || msisdn != written) && !digits.starts_with('0') {
        let is_odd = !is_plain && calling_code(digits).is_none();
        return accept(
            is_odd.then(|| format!("{typed:?} is stored as +{digits}, a length that its country does not use")),
        );
    }
    let national = country.filter(|_| !text.contains('+')).and_then(|country| country.convert(digits));
    let converted = |msisdn| Ok(ReadNumber { msisdn, warning: None });
    // Digits alone are international, as the directory holds them, unless that is impossible.
    if is_plain && !digits.starts_with('0') {
        return match national.filter(|national| *national != msisdn) {
            Some(national) if calling_code(digits).is_none() => converted(national),
            Some(national) => {
                accept(Some(format!("{typed:?} is stored as +{digits}; if it is national, write +{national}")))
            }
            None => accept(None),
        };
    }
    // As in "44 20 7946 0000".
    let first_group = text.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
    let starts_with_code = calling_code(digits).is_some_and(|code| code == first_group || is_in_thousands(&text));
    match (national, country) {
        (Some(national), _) => converted(national),
        _ if starts_with_code => accept(Some(format!("{typed:?} has no +, and is stored as +{digits}"))),
        (None, Some(Country(id))) => Err(NumberError::NotOfCountry(typed.to_owned(), id.as_ref().to_owned())),
        (None, None) => Err(NumberError::National(typed.to_owned())),
    }
}

fn holds_several(text: &str) -> bool {
    let is_whole = |part: &&str| part.matches(|c: char| c.is_ascii_digit()).count() >= SHORTEST_WHOLE_NUMBER;
    let splits_at = |separator: fn(char) -> bool| text.split(separator).filter(is_whole).count() > 1;
    splits_at(char::is_whitespace) || splits_at(|c| "/,;|&+\n".contains(c) || c.is_alphabetic())
}

/// As a spreadsheet groups a number in some languages: "15 550 100 004".
fn is_in_thousands(text: &str) -> bool {
    text.split(|c: char| !c.is_ascii_digit()).skip(1).all(|group| group.len() == 3)
}

/// The country code that `digits` begin with, if the rest has a length that its plan uses.
fn calling_code(digits: &str) -> Option<&str> {
    (1..=3).find_map(|length| {
        let (code, rest) = digits.split_at_checked(length).filter(|_| !digits.starts_with('0'))?;
        let plans = DATABASE.by_code(&code.parse::<u16>().ok()?)?;
        plans.iter().any(|plan| uses_length(plan, rest.len())).then_some(code)
    })
}

/// Only the length is judged: networks and laboratories use ranges that no published plan has.
fn uses_length(plan: &Metadata, length: usize) -> bool {
    let kinds = plan.descriptors();
    let kinds = [kinds.fixed_line(), kinds.mobile(), kinds.voip(), kinds.toll_free(), kinds.uan()];
    kinds.into_iter().flatten().any(|kind| kind.possible_length().contains(&(length as u16)))
}

impl Country {
    /// The international form of a number as it is dialled in this country.
    fn convert(self, digits: &str) -> Option<Msisdn> {
        if let Some(number) = phonenumber::parse(Some(self.0), digits).ok().filter(|number| number.is_valid()) {
            return number.format().mode(Mode::E164).to_string().parse().ok();
        }
        let plan = DATABASE.by_id(self.0.as_ref())?;
        let code = plan.country_code().to_string();
        let significant = match plan.national_prefix() {
            Some("0") if digits.starts_with('0') => vec![&digits[1..]],
            prefix => [prefix.and_then(|prefix| digits.strip_prefix(prefix)), digits.strip_prefix(&code), Some(digits)]
                .into_iter()
                .flatten()
                .collect(),
        };
        let significant = significant.into_iter().find(|number| uses_length(plan, number.len()))?;
        format!("{code}{significant}").parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The digits, with "?" for a warning; or the error.
    fn read(typed: &str, country: &str) -> String {
        match read_msisdn(typed, country.parse().ok()) {
            Ok(read) => format!("{}{}", read.msisdn, if read.warning.is_some() { "?" } else { "" }),
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn a_number_is_converted_only_where_its_meaning_is_sure() {
        for (typed, country, expected) in [
            ("15550100204", "", "15550100204"),
            ("1001", "", "1001"),
            ("+44 (0)20 7946 0000", "", "442079460000"),
            ("0044 20 7946 0000", "US", "442079460000"),
            ("(+44) 20 7946 0000", "", "442079460000"),
            ("44 20 7946 0000", "", "442079460000?"),
            ("1 (555) 010-0204", "", "15550100204?"),
            ("15 550 100 204", "", "15550100204?"),
            ("+1 555 010 0204 / 05", "", "1555010020405?"),
            ("(555) 010-0204", "us", "15550100204"),
            ("1-555-010-0204", "US", "15550100204"),
            ("011 44 20 7946 0000", "US", "442079460000"),
            ("020 7946 0000", "UK", "442079460000"),
            ("44 20 7946 0000", "GB", "442079460000"),
            ("07700900123", "GB", "447700900123"),
            ("030/123456", "DE", "4930123456"),
            ("06 6988 4857", "IT", "390669884857"),
            ("612 345 678", "ES", "34612345678"),
            ("8 (912) 345-67-89", "RU", "79123456789"),
            ("447700900123", "GB", "447700900123"),
            ("447700900123", "US", "447700900123"),
            ("2125550123", "US", "12125550123"),
            ("2025550123", "US", "2025550123?"),
        ] {
            assert_eq!(read(typed, country), expected, "{typed} in {country}");
        }
    }

    #[test]
    fn a_national_number_or_two_numbers_are_refused() {
        for typed in ["(555) 010-0204", "555-010-0204", "555.010.0204", "212 555 0123", "020 7946 0000", "07700900123"]
        {
            assert!(read(typed, "").contains("--country"), "{typed}: {}", read(typed, ""));
        }
        assert!(read("020 794", "GB").contains("neither a number of GB"));
        for typed in ["5550100 5550101", "555 0100 / 555 0101", "+15550100001, +15550100002", "5550100 or 5550101"] {
            assert!(read(typed, "US").contains("more than one number"), "{typed}");
        }
    }
}
