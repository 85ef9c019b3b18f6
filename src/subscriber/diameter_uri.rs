//! The DiameterURI of RFC 6733 §4.3.1, which names another HSS.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use regex::Regex;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is no Diameter URI, such as aaa://hss.example.org or aaas://hss.example.org:5868;transport=tcp")]
pub struct NoDiameterUri(String);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct DiameterUri {
    pub is_secure: bool,
    /// In lower case. An IPv6 address has its brackets.
    pub host: String,
    pub port: Option<u16>,
    /// `tcp` or `sctp`.
    pub transport: Option<String>,
}

impl FromStr for DiameterUri {
    type Err = NoDiameterUri;

    fn from_str(text: &str) -> Result<Self, NoDiameterUri> {
        static URI: LazyLock<Regex> = LazyLock::new(|| {
            let host = r"[a-z0-9_][a-z0-9._-]{0,254}|\[[0-9a-f:.]{2,45}\]";
            let pattern =
                format!("^(aaas?)://({host})(?::([0-9]+))?(?:;transport=(tcp|sctp))?(?:;protocol=diameter)?$");
            Regex::new(&pattern).expect("the pattern is constant")
        });
        let error = || NoDiameterUri(text.to_owned());
        let lower_case = text.trim().to_ascii_lowercase();
        let parts = URI.captures(&lower_case).ok_or_else(error)?;
        Ok(Self {
            is_secure: &parts[1] == "aaas",
            host: parts[2].to_owned(),
            port: parts.get(3).map(|port| port.as_str().parse().map_err(|_| error())).transpose()?,
            transport: parts.get(4).map(|transport| transport.as_str().to_owned()),
        })
    }
}

impl fmt::Display for DiameterUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", if self.is_secure { "aaas" } else { "aaa" }, self.host)?;
        if let Some(port) = self.port {
            write!(f, ":{port}")?;
        }
        self.transport.iter().try_for_each(|transport| write!(f, ";transport={transport}"))
    }
}

impl TryFrom<String> for DiameterUri {
    type Error = NoDiameterUri;

    fn try_from(text: String) -> Result<Self, NoDiameterUri> {
        text.parse()
    }
}

impl From<DiameterUri> for String {
    fn from(uri: DiameterUri) -> Self {
        uri.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_keeps_its_meaning_and_anything_else_is_refused() {
        for text in ["aaa://hss.example.org", "aaas://[::1]:5658", "aaa://hss:6666;transport=sctp"] {
            assert_eq!(text.parse::<DiameterUri>().unwrap().to_string(), text);
        }
        assert_eq!(" AAA://HSS;protocol=diameter".parse::<DiameterUri>().unwrap().to_string(), "aaa://hss");
        for text in ["hss.example.org", "aaa://", "aaa://a b", "aaa://a:65536", "aaa://a;transport=udp", "sip:a"] {
            assert!(text.parse::<DiameterUri>().is_err(), "{text}");
        }
    }
}
