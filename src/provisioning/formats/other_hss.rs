//! The exports of PyHSS and Open5GS, which have IMSIs and numbers but no IMS identities.
//!
//! They also hold keys. So only the fields that are named here are looked at, and no error quotes any other.

use serde_json::Value;

use super::document::syntax_error;
use super::error::{DocumentError, invalid};
use super::json::Object;
use super::numbers::read_msisdn;
use super::record::{ReadOptions, Record};
use crate::provisioning::edit::{DeviceRow, Edit};
use crate::subscriber::{Device, Msisdn, PublicIdentity, PublicProfile};

const IMPLICIT_SET: &str = "main";
/// Fields of PyHSS that an application server would miss, each with what to do instead.
const NOT_IMPORTED: [(&str, &str); 3] = [
    ("ifc_path", "give the filled-in profile as --ifcs"),
    ("xcap_profile", "store it as the repository data that your application server expects"),
    ("sh_profile", "store it as the repository data that your application server expects"),
];

pub(super) struct OtherHss {
    options: ReadOptions,
    domain: String,
    /// Those of [`NOT_IMPORTED`] that have had their warning.
    mentioned: Vec<&'static str>,
}

impl OtherHss {
    pub(super) fn new(options: ReadOptions) -> Result<Self, DocumentError> {
        // An IMSI does not tell whether its network code has two digits or three.
        let domain = options.domain.as_deref().unwrap_or_default().trim().to_ascii_lowercase();
        if domain.is_empty() || !domain.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte)) {
            return Err(invalid("", "give the home network as --domain, such as ims.mnc001.mcc001.3gppnetwork.org"));
        }
        Ok(Self { options, domain, mentioned: Vec::new() })
    }

    pub(super) fn read(&mut self, object: &Object) -> Result<Record, DocumentError> {
        let fields: Value = serde_json::from_str(&object.text).map_err(|error| syntax_error(&error, object.line))?;
        let mut warnings = Vec::new();
        let row = self.device_row(&fields, &mut warnings).map_err(|error| error.at(object.line))?;
        for (field, advice) in NOT_IMPORTED {
            if fields[field].as_str().is_some_and(|text| !text.trim().is_empty()) && !self.mentioned.contains(&field) {
                self.mentioned.push(field);
                warnings.push(format!("{field} is not imported, here or below; {advice}"));
            }
        }
        let id = row.device.imsi.clone().unwrap_or_default();
        Ok(Record {
            line: object.line,
            edit: Edit::Rows { id, rows: vec![row], replace: self.options.replace },
            warnings,
        })
    }

    fn device_row(&self, fields: &Value, warnings: &mut Vec<String>) -> Result<DeviceRow, DocumentError> {
        let imsi = imsi_of(&fields["imsi"])?;
        let mut numbers: Vec<Msisdn> = Vec::new();
        for field in ["msisdn", "msisdn_list"] {
            for text in
                values_of(&fields[field]).ok_or_else(|| invalid(field, "it is not a number or a list of them"))?
            {
                let number = read_msisdn(&text, self.options.country).map_err(|error| invalid(field, error))?;
                warnings.extend(number.warning.map(|warning| format!("{field}: {warning}")));
                if !numbers.contains(&number.msisdn) {
                    numbers.push(number.msisdn);
                }
            }
        }
        let identities = self.identities(&imsi, &numbers)?;
        let is_imeisv = |text: &String| text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_digit());
        let device = Device {
            // TS 23.003 §13.3.
            impi: format!("{imsi}@{}", self.domain),
            imsi: Some(imsi),
            imeisv: values_of(&fields["imeisv"]).unwrap_or_default().into_iter().find(is_imeisv),
            msisdn: numbers.first().cloned(),
            additional_msisdns: numbers.into_iter().skip(1).collect(),
            ..Device::default()
        };
        Ok(DeviceRow { device, identities })
    }

    /// Two aliases for each number (TS 23.003 §13.4), and the temporary identity of a USIM (§13.4B).
    fn identities(&self, imsi: &str, numbers: &[Msisdn]) -> Result<Vec<PublicProfile>, DocumentError> {
        let identity = |uri: String| {
            let uri: PublicIdentity = uri.parse().map_err(|error| invalid("", error))?;
            Ok::<_, DocumentError>(PublicProfile {
                implicit_set: Some(IMPLICIT_SET.to_owned()),
                ..PublicProfile::new(uri)
            })
        };
        let mut identities = Vec::new();
        for number in numbers {
            for uri in [format!("sip:+{number}@{}", self.domain), format!("tel:+{number}")] {
                identities.push(PublicProfile { alias_set: Some(number.to_string()), ..identity(uri)? });
            }
        }
        // It serves only to register, unless the subscriber has no other.
        identities
            .push(PublicProfile { barred: !numbers.is_empty(), ..identity(format!("sip:{imsi}@{}", self.domain))? });
        Ok(identities)
    }
}

fn imsi_of(value: &Value) -> Result<String, DocumentError> {
    let imsi = match value {
        Value::Null => return Err(invalid("imsi", "it is missing")),
        Value::String(text) => text.trim().to_owned(),
        // With fewer digits, it may have lost leading zeros.
        Value::Number(number) if number.to_string().len() == 15 => number.to_string(),
        _ => String::new(),
    };
    let is_imsi = (6..=15).contains(&imsi.len()) && imsi.bytes().all(|byte| byte.is_ascii_digit());
    if is_imsi { Ok(imsi) } else { Err(invalid("imsi", "it is not 6 to 15 digits in quotes")) }
}

/// A JSON list, or one value. PyHSS keeps a list as text with commas, often in brackets.
fn values_of(value: &Value) -> Option<Vec<String>> {
    match value {
        Value::Null => Some(Vec::new()),
        Value::Number(number) if number.is_u64() => Some(vec![number.to_string()]),
        Value::String(text) => {
            let items = text.split([',', ';']).map(|item| item.trim_matches(['[', ']', '"', '\'', ' ', '\t', '\n']));
            Some(items.filter(|item| !item.is_empty()).map(str::to_owned).collect())
        }
        Value::Array(items) => items.iter().map(values_of).collect::<Option<Vec<_>>>().map(|lists| lists.concat()),
        _ => None,
    }
}
