//! The two versions of SOAP. Requests are sent in 1.2, and answered in their own.

use crate::xml::Element;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    Soap11,
    Soap12,
}

impl Version {
    pub(super) fn namespace(self) -> &'static str {
        match self {
            Self::Soap11 => "http://schemas.xmlsoap.org/soap/envelope/",
            Self::Soap12 => "http://www.w3.org/2003/05/soap-envelope",
        }
    }

    pub(super) fn media_type(self) -> &'static str {
        match self {
            Self::Soap11 => "text/xml",
            Self::Soap12 => "application/soap+xml",
        }
    }

    pub(super) fn of(root: &Element) -> Option<Self> {
        let is_its_envelope = |version: &Self| root.name == "Envelope" && *root.namespace == *version.namespace();
        [Self::Soap12, Self::Soap11].into_iter().find(is_its_envelope)
    }
}
