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
        let Some(country) = self.country else { return typed.parse::<Msisdn>().ok().map(|number| number.to_string()) };
        let number = phonenumber::parse(Some(country), typed).ok()?;
        Some(format!("{}{}", number.code().value(), number.national()))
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

    /// `None` for a number of another country.
    fn national(self, number: &Msisdn) -> Option<String> {
        let plan = phonenumber::metadata::DATABASE.by_id(self.country?.as_ref())?;
        let national = number.as_str().strip_prefix(&plan.country_code().to_string())?;
        // In North America the trunk prefix is not written.
        let prefix = plan.national_prefix().filter(|_| plan.country_code() != 1);
        Some(format!("{}{national}", prefix.unwrap_or_default()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
