//! The start of a name as a person types it. A number may have separators, and a URI may lack its scheme.

use percent_encoding::{CONTROLS, utf8_percent_encode};

use super::summary::Summary;
use crate::repository::NameStarts;

pub(super) struct Prefix {
    typed: String,
    lower_case: String,
    digits: Option<String>,
}

impl Prefix {
    pub(super) fn new(typed: &str) -> Self {
        let lower_case = typed.to_lowercase();
        let number = lower_case.strip_prefix("tel:").unwrap_or(&lower_case).replace("(0)", "");
        let digits: String = number.chars().filter(|c| !c.is_whitespace() && !"+-./()".contains(*c)).collect();
        let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        Self { typed: typed.to_owned(), lower_case, digits: is_number.then_some(digits) }
    }

    /// The digits without an international prefix.
    fn number(&self) -> Option<&str> {
        let digits = self.digits.as_deref()?;
        Some(digits.strip_prefix("00").filter(|rest| !rest.is_empty()).unwrap_or(digits))
    }

    /// What to ask the directory for, which tells case apart. `None` for the empty prefix, which all names have.
    pub(super) fn starts(&self) -> Option<NameStarts> {
        let mut rest = self.lower_case.chars();
        let capitalized: String = rest.next()?.to_uppercase().chain(rest).collect();
        let texts = [self.typed.clone(), self.lower_case.clone(), self.typed.to_uppercase(), capitalized];
        let with_schemes = |text: &String| {
            let ascii = utf8_percent_encode(text, CONTROLS);
            ["", "sip:", "sips:", "tel:"].map(|scheme| format!("{scheme}{ascii}"))
        };
        let with_numbers = |number: &str| ["tel:+", "sip:+"].map(|start| format!("{start}{number}"));
        let uris = texts.iter().flat_map(with_schemes).chain(self.number().into_iter().flat_map(with_numbers));
        Some(NameStarts {
            uris: uris.collect(),
            texts: texts.into(),
            imsi: self.digits.clone(),
            msisdn: self.number().map(str::to_owned),
        })
    }

    pub(super) fn begins(&self, summary: &Summary) -> bool {
        let without_scheme = || summary.uris.iter().filter_map(|uri| Some(uri.split_once(':')?.1));
        let names = [&summary.id].into_iter().chain(&summary.impis).chain(&summary.uris).map(String::as_str);
        if names.chain(without_scheme()).any(|name| name.to_lowercase().starts_with(&self.lower_case)) {
            return true;
        }
        let Some((digits, number)) = self.digits.as_ref().zip(self.number()) else { return false };
        let in_uris = without_scheme().filter_map(|user| user.strip_prefix('+'));
        let mut numbers = summary.msisdns.iter().map(String::as_str).chain(in_uris);
        summary.imsis.iter().any(|imsi| imsi.starts_with(digits)) || numbers.any(|each| each.starts_with(number))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_is_taken_as_a_person_types_it() {
        let summary = Summary {
            id: "Émile".into(),
            impis: vec!["device@example.org".into()],
            imsis: vec!["001010000000011".into()],
            msisdns: vec!["15550100001".into()],
            uris: vec!["sip:home@example.org".into()],
        };
        for typed in ["", "émi", "dev", "SIP:ho", "home@", "00101", "+1 (555) 01", "001555", "tel:+1-555"] {
            assert!(Prefix::new(typed).begins(&summary), "{typed}");
        }
        for typed in ["mile", "*", "+", "555", "example"] {
            assert!(!Prefix::new(typed).begins(&summary), "{typed}");
        }
    }
}
