//! SOAP faults (SOAP 1.2 part 1 §5.4; SOAP 1.1 §4.4).

use std::fmt::Display;

use hyper::StatusCode;

use super::version::Version;
use super::write::{write_each, write_start};
use crate::support::log_limit::one_line;
use crate::xml;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultCode {
    Sender,
    Receiver,
    MustUnderstand,
    VersionMismatch,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Fault {
    pub code: FaultCode,
    pub reason: String,
}

impl Fault {
    /// The request is wrong, and will be wrong again.
    pub fn sender(reason: impl Display) -> Self {
        Self::new(FaultCode::Sender, reason)
    }

    /// The request may succeed later.
    pub fn receiver(reason: impl Display) -> Self {
        Self::new(FaultCode::Receiver, reason)
    }

    pub(super) fn new(code: FaultCode, reason: impl Display) -> Self {
        Self { code, reason: one_line(&reason.to_string()) }
    }

    /// SOAP 1.2 part 2 §7.5.2.2.
    pub fn status(&self) -> StatusCode {
        if self.code == FaultCode::Sender { StatusCode::BAD_REQUEST } else { StatusCode::INTERNAL_SERVER_ERROR }
    }

    /// The `Fault` element. It declares its own namespaces, since the envelope around it is the requester's.
    pub(super) fn element(&self, version: Version) -> String {
        let code = match (self.code, version) {
            (FaultCode::Sender, Version::Soap11) => "env:Client",
            (FaultCode::Sender, Version::Soap12) => "env:Sender",
            (FaultCode::Receiver, Version::Soap11) => "env:Server",
            (FaultCode::Receiver, Version::Soap12) => "env:Receiver",
            (FaultCode::MustUnderstand, _) => "env:MustUnderstand",
            (FaultCode::VersionMismatch, _) => "env:VersionMismatch",
        };
        let mut out = String::new();
        let no_default = (version == Version::Soap11).then_some("");
        write_start(&mut out, "env:Fault", &[("xmlns:env", Some(version.namespace())), ("xmlns", no_default)]);
        match version {
            Version::Soap11 => {
                write_each(&mut out, "faultcode", [code]);
                write_each(&mut out, "faultstring", [&self.reason]);
            }
            Version::Soap12 => {
                out.extend(["<env:Code><env:Value>", code, "</env:Value></env:Code><env:Reason>"]);
                out.extend([r#"<env:Text xml:lang="en">"#, &xml::escape(&self.reason), "</env:Text></env:Reason>"]);
            }
        }
        out + "</env:Fault>"
    }
}

/// The reason in a response of either SOAP version, on one line.
pub fn fault_reason(body: &[u8]) -> Option<String> {
    let root = xml::parse(&xml::decode(body).ok()?).ok()?;
    let fault = root.child("Body")?.child("Fault")?;
    let reason = fault.child("Reason").and_then(|reason| reason.child("Text")).or(fault.child("faultstring"))?;
    Some(one_line(reason.text.trim()))
}
