//! A cell's value: as people type it, or as a spreadsheet has rewritten it.

use std::sync::LazyLock;

use regex::Regex;

use super::numbers::{Country, NumberError, ReadNumber, read_msisdn};
use crate::subscriber::{IdentityError, Msisdn, PublicIdentity};

/// A spreadsheet shows a number of this many digits or more in scientific notation,
const SCIENTIFIC_DIGITS: usize = 12;
/// and then keeps only these when it saves.
const KEPT_DIGITS: usize = 6;
/// Networks issue IMSIs of 15 digits, and a few of 14.
const SHORTEST_USUAL_IMSI: usize = 14;
const KEEP_AS_TEXT: &str = "format the column as text and enter it again";

macro_rules! pattern {
    ($name:ident, $pattern:literal) => {
        static $name: LazyLock<Regex> = LazyLock::new(|| Regex::new($pattern).expect("the pattern is valid"));
    };
}

pattern!(SCIENTIFIC, r"^[0-9]([.,][0-9]+[eE]\+?|[eE]\+)[0-9]+$");
pattern!(GROUPED, r"^[0-9]{1,3}([,.' \u{2019}][0-9]{3}){2,}$");
pattern!(DECIMAL, r"^([0-9]{5,}|[0-9]{1,3}(?:[,.' \u{2019}][0-9]{3}){2,})[.,]([0-9]{1,2})$");
pattern!(ERROR_VALUE, r"^#(N/A|[A-Z/0]+[!?])$");
pattern!(NEXT_IDENTITY, r"(?i)[\s,;|]<?(sips?|tel):");

#[derive(Debug, thiserror::Error)]
pub(super) enum CellError {
    #[error("a spreadsheet has turned this into {0:?}, and digits are lost; {KEEP_AS_TEXT}")]
    Scientific(String),
    #[error("{0:?} seems rounded by a spreadsheet; {KEEP_AS_TEXT}, or if it is right, write it as '{0}")]
    Rounded(String),
    #[error(
        "{0:?} is too short, as if a spreadsheet dropped leading zeros; {KEEP_AS_TEXT}, or if it is right, write it as '{0}"
    )]
    LostZeros(String),
    #[error("{0:?} is a fraction or is negative, as if a spreadsheet calculated it; {KEEP_AS_TEXT}")]
    Calculated(String),
    #[error("a spreadsheet has turned this into a date or an error, {0}; {KEEP_AS_TEXT}")]
    NoValue(String),
    #[error(transparent)]
    Number(#[from] NumberError),
    #[error("{0:?} is not one sip:, sips: or tel: URI; is a scheme missing, or a quote left open?")]
    NotOneIdentity(String),
    #[error("the cell holds a line break; is a quote left open?")]
    LineBreak,
    #[error(transparent)]
    Identity(#[from] IdentityError),
}

pub(super) struct Cell {
    text: String,
    /// Written as `="001"` or `'001`, so no spreadsheet took it for a number.
    guarded: bool,
}

impl Cell {
    pub(super) fn new(written: &str) -> Self {
        let invisible = |c: char| {
            matches!(
                c,
                '\u{FEFF}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}' | '\u{1A}'
            )
        };
        let plain_space = |c: char| if c.is_whitespace() && c != '\n' { ' ' } else { c };
        let cleaned: String = written.chars().filter(|&c| !invisible(c)).map(plain_space).collect();
        // After padding, the CSV parser leaves the quotes on.
        let text = between(cleaned.trim(), "\"", '"').unwrap_or(cleaned.trim());
        let formula = between(text, "=\"", '"').map(|string| string.replace("\"\"", "\""));
        let guarded = formula.as_deref().or(between(text, "'", '\'')).or(text.strip_prefix('\''));
        Self { text: guarded.unwrap_or(text).trim().to_owned(), guarded: guarded.is_some() }
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub(super) fn name(&self) -> Result<String, CellError> {
        self.intact().map(str::to_owned)
    }

    pub(super) fn imsi(&self) -> Result<String, CellError> {
        let imsi = self.number()?.replace([' ', '-'], "");
        // No country code begins with 1, but the test code 001 does once its zeros are gone.
        let short = imsi.len() < SHORTEST_USUAL_IMSI + usize::from(imsi.starts_with('1'));
        if short && self.may_be_rewritten(&imsi) { Err(CellError::LostZeros(imsi)) } else { Ok(imsi) }
    }

    pub(super) fn msisdn(&self, country: Option<Country>) -> Result<ReadNumber, CellError> {
        // Groups of three with spaces or dots may as well be a national number, so they are judged as typed.
        let is_as_typed = self.text.contains('\n') || (GROUPED.is_match(&self.text) && self.text.contains([' ', '.']));
        let number = if is_as_typed { self.text.clone() } else { self.number()? };
        Ok(read_msisdn(number.trim_start_matches('='), country)?)
    }

    pub(super) fn identities(&self) -> Result<Vec<PublicIdentity>, CellError> {
        let mut starts = vec![0];
        starts.extend(NEXT_IDENTITY.find_iter(&self.text).map(|found| found.start()));
        starts.push(self.text.len());
        let pieces = starts.windows(2).map(|span| self.text[span[0]..span[1]].trim_matches([' ', '\n', ',', ';', '|']));
        pieces.map(identity).collect()
    }

    fn intact(&self) -> Result<&str, CellError> {
        match self.text.as_str() {
            text if text.contains('\n') => Err(CellError::LineBreak),
            text if !self.guarded && ERROR_VALUE.is_match(text) => Err(CellError::NoValue(text.to_owned())),
            text if !self.guarded && SCIENTIFIC.is_match(text) => Err(CellError::Scientific(text.to_owned())),
            text => Ok(text),
        }
    }

    /// Without what a number format adds: thousands separators, and decimals that are zero.
    fn number(&self) -> Result<String, CellError> {
        if let Some(digits) = spelt_out(&self.text) {
            return Ok(digits);
        }
        let text = self.intact()?;
        let (whole, decimals) = DECIMAL.captures(text).map_or((text, ""), |found| found.extract::<2>().1.into());
        if text.starts_with('-') || decimals.contains(|digit| digit != '0') {
            return Err(CellError::Calculated(text.to_owned()));
        }
        let number = if GROUPED.is_match(whole) { whole.matches(char::is_numeric).collect() } else { whole.to_owned() };
        let rounded = number.len() >= SCIENTIFIC_DIGITS && number.trim_end_matches('0').len() <= KEPT_DIGITS;
        if rounded && self.may_be_rewritten(&number) { Err(CellError::Rounded(number)) } else { Ok(number) }
    }

    fn may_be_rewritten(&self, number: &str) -> bool {
        !self.guarded && !number.starts_with('0') && number.bytes().all(|byte| byte.is_ascii_digit())
    }
}

/// The number, if scientific notation shows every digit of it. Zeros at its end may be mere filling.
fn spelt_out(text: &str) -> Option<String> {
    let (mantissa, exponent) = text.split_once(['e', 'E']).filter(|_| SCIENTIFIC.is_match(text))?;
    let digits = mantissa.replace(['.', ','], "");
    (exponent.parse() == Ok(digits.len() - 1) && !digits.ends_with("000")).then_some(digits)
}

fn between<'a>(text: &'a str, open: &str, close: char) -> Option<&'a str> {
    text.strip_prefix(open)?.strip_suffix(close)
}

/// Spaces may stand only inside a telephone number.
fn identity(text: &str) -> Result<PublicIdentity, CellError> {
    let is_number = |(scheme, rest): (&str, &str)| scheme.eq_ignore_ascii_case("tel") && rest.parse::<Msisdn>().is_ok();
    if text.contains([' ', '\n']) && !text.split_once(':').is_some_and(is_number) {
        return Err(CellError::NotOneIdentity(text.to_owned()));
    }
    Ok(text.parse()?)
}
