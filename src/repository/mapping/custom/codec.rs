//! How a value is spelt in the operator's tree.

use base64::prelude::{BASE64_STANDARD, Engine};
use phonenumber::country;
use serde::Deserialize;

use crate::repository::schema::boolean;
use crate::subscriber::Msisdn;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Spelling {
    #[default]
    Text,
    Boolean,
    Phone,
    Tbcd,
    Base64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Codec {
    pub spelling: Spelling,
    /// For telephone numbers in national form.
    pub country: Option<country::Id>,
}

impl Codec {
    /// The errors do not quote the value, since they are logged.
    pub fn decode(self, stored: &[u8]) -> Result<String, String> {
        let text = || str::from_utf8(stored).map_err(|_| "it is not UTF-8".to_owned());
        match self.spelling {
            Spelling::Text => text().map(str::to_owned),
            Spelling::Boolean => match text()?.trim().to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" | "1" => Ok("true".to_owned()),
                "false" | "no" | "off" | "0" => Ok("false".to_owned()),
                _ => Err("it is neither true nor false".to_owned()),
            },
            Spelling::Phone => self.international(text()?).ok_or_else(|| "it is no telephone number".to_owned()),
            Spelling::Tbcd => {
                Msisdn::from_tbcd(stored).map(|number| number.to_string()).map_err(|_| "it is not TBCD".to_owned())
            }
            Spelling::Base64 => {
                let compact: Vec<u8> = stored.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
                let decoded = BASE64_STANDARD.decode(compact).map_err(|_| "it is not base64")?;
                String::from_utf8(decoded).map_err(|_| "what its base64 holds is not UTF-8".to_owned())
            }
        }
    }

    fn international(self, typed: &str) -> Option<String> {
        let digits = |text: &str| text.parse::<Msisdn>().ok();
        let Some(country) = self.country else { return digits(typed).map(|number| number.to_string()) };
        // The crate would strip this country's trunk prefix from another's number, where it may be significant.
        let literal = digits(&typed.replace("(0)", "")).map(|number| (number.without_international_prefix(), number));
        match literal {
            Some((number, written)) if typed.contains('+') || number != written => Some(number.to_string()),
            _ => {
                let number = phonenumber::parse(Some(country), typed).ok()?;
                Some(format!("{}{}", number.code().value(), number.national()))
            }
        }
    }

    pub fn encode(self, value: &str) -> Result<Vec<u8>, String> {
        let number = || value.parse::<Msisdn>().map_err(|error| error.to_string());
        Ok(match self.spelling {
            Spelling::Text => value.into(),
            Spelling::Boolean => boolean(value.eq_ignore_ascii_case("true")).into(),
            Spelling::Phone => self.national(&number()?).unwrap_or(format!("+{}", number()?)).into(),
            Spelling::Tbcd => number()?.to_tbcd(),
            // A directory string cannot be empty, and base64 ignores a space.
            Spelling::Base64 if value.is_empty() => " ".into(),
            Spelling::Base64 => BASE64_STANDARD.encode(value).into(),
        })
    }

    /// `None` for a number of another country, and for one whose national form would be read as another.
    fn national(self, number: &Msisdn) -> Option<String> {
        let plan = phonenumber::metadata::DATABASE.by_id(self.country?.as_ref())?;
        let national = number.as_str().strip_prefix(&plan.country_code().to_string())?;
        // In North America the trunk prefix is not written.
        let prefix = plan.national_prefix().filter(|_| plan.country_code() != 1);
        Some(format!("{}{national}", prefix.unwrap_or_default()))
            .filter(|text| self.international(text).as_deref() == Some(number.as_str()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_is_read_as_it_was_written_in_any_country() {
        let mut random = fastrand::Rng::with_seed(1);
        for (country, code) in [(country::GB, "44"), (country::IT, "39"), (country::US, "1"), (country::RU, "7")] {
            let codec = Codec { spelling: Spelling::Phone, country: Some(country) };
            for start in [code, "390", "2250", "440", "18"].repeat(20) {
                let number = format!("{start}{}", random.u64(..10u64.pow(random.clone().u32(1..11))));
                assert_eq!(codec.decode(&codec.encode(&number).unwrap()), Ok(number));
            }
        }
        let british = Codec { spelling: Spelling::Phone, country: Some(country::GB) };
        for (stored, number) in [("0039 06 12345678", "390612345678"), ("+44 (0)7700 900123", "447700900123")] {
            assert_eq!(british.decode(stored.as_bytes()).unwrap(), number);
        }
    }

    #[test]
    fn each_codec_reads_what_people_store_and_what_it_writes() {
        let codec = |spelling| Codec { spelling, country: None };
        let british = Codec { spelling: Spelling::Phone, country: Some(country::GB) };
        let cases: [(Codec, &[u8], &str, &[u8]); 7] = [
            (codec(Spelling::Boolean), b"Yes", "true", b"TRUE"),
            (codec(Spelling::Phone), b"+1 (555) 010-0201", "15550100201", b"+15550100201"),
            (british, b"07700 900123", "447700900123", b"07700900123"),
            (british, b"+1 555 010 0201", "15550100201", b"+15550100201"),
            (codec(Spelling::Tbcd), b"\x51\x55\xf1", "15551", b"\x51\x55\xf1"),
            (codec(Spelling::Base64), b"PGEv\nPg==", "<a/>", b"PGEvPg=="),
            (codec(Spelling::Base64), b"", "", b" "),
        ];
        for (codec, stored, value, written) in cases {
            assert_eq!([codec.decode(stored), codec.decode(written)], [Ok(value.to_owned()), Ok(value.to_owned())]);
            assert_eq!(codec.encode(value).unwrap(), written);
        }
        for spelling in [Spelling::Text, Spelling::Boolean, Spelling::Phone, Spelling::Tbcd, Spelling::Base64] {
            assert!(codec(spelling).decode(b"\xff\xfe").is_err());
        }
    }
}
