//! The SOAP envelope: writing a request, reading one, and the frame of its response.

use bytes::Bytes;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::schema::{Sequence, expanded_name};
use super::version::Version;
use super::{Correlation, Fault, FaultCode};
use crate::xml::{self, Element};

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
/// SOAP 1.2 part 1 §5.4.7.
const UPGRADE: &str =
    r#"<env:Header><env:Upgrade><env:SupportedEnvelope qname="env:Envelope"/></env:Upgrade></env:Header>"#;
/// A header block for any other role is not ours to process (SOAP 1.2 part 1 §2.2; SOAP 1.1 §4.2.2).
const OWN_ROLES: [&str; 4] = [
    "",
    "http://www.w3.org/2003/05/soap-envelope/role/next",
    "http://www.w3.org/2003/05/soap-envelope/role/ultimateReceiver",
    "http://schemas.xmlsoap.org/soap/actor/next",
];

/// What a request's SOAP `Body` holds.
pub trait Body: Sized {
    const NAMESPACE: &str;
    const ELEMENT: &str;

    fn read(element: &Element) -> Result<Self, Fault>;
    fn write(&self, out: &mut String);
}

/// A SOAP 1.2 request, in UTF-8.
pub fn envelope(correlation: &Correlation, body: &impl Body) -> Bytes {
    let mut out = format!("{DECLARATION}<env:Envelope xmlns:env=\"{}\"><env:Header>", Version::Soap12.namespace());
    correlation.write(&mut out);
    out.push_str("</env:Header><env:Body>");
    body.write(&mut out);
    out.push_str("</env:Body></env:Envelope>\n");
    out.into()
}

pub(super) fn read<B: Body>(text: &str) -> Result<(Correlation, B), Fault> {
    let root = xml::parse(text).map_err(Fault::sender)?;
    if Version::of(&root).is_none() {
        let reason = format!("the root is {}, not a SOAP 1.2 or 1.1 Envelope", expanded_name(&root));
        return Err(Fault::new(FaultCode::VersionMismatch, reason));
    }
    let mut parts = Sequence::of(&root)?;
    let (header, body) = (parts.optional("Header"), parts.one("Body")?);
    parts.end()?;
    let correlation = read_header(header.map_or(&[], |header| &header.children), &root.namespace)?;
    let found = match body.children.as_slice() {
        [only] if only.name == B::ELEMENT && *only.namespace == *B::NAMESPACE => {
            return Sequence::of(body).and_then(|_| Ok((correlation, B::read(only)?)));
        }
        [other] => expanded_name(other),
        all => format!("{} elements", all.len()),
    };
    Err(Fault::sender(format!("Body must hold one {} in {}; found {found}", B::ELEMENT, B::NAMESPACE)))
}

fn read_header(blocks: &[Element], soap: &str) -> Result<Correlation, Fault> {
    let (correlations, others): (Vec<_>, Vec<_>) = blocks.iter().partition(|block| Correlation::is_block(block));
    if let Some(block) = others.into_iter().find(|block| must_understand(block, soap)) {
        let reason = format!("the header block {} is not understood", expanded_name(block));
        return Err(Fault::new(FaultCode::MustUnderstand, reason));
    }
    match correlations.as_slice() {
        [block] => Correlation::read(block),
        [] => Err(Fault::sender("the SOAP Header lacks a CorrelationHeader with msgId")),
        _ => Err(Fault::sender("the SOAP Header has more than one CorrelationHeader")),
    }
}

fn must_understand(block: &Element, soap: &str) -> bool {
    let value = |name: &str| {
        let found = block.attributes.iter().find(|attribute| attribute.name == name && *attribute.namespace == *soap);
        found.map(|attribute| attribute.value.trim_ascii())
    };
    matches!(value("mustUnderstand"), Some("true" | "1"))
        && OWN_ROLES.contains(&value("role").or(value("actor")).unwrap_or(""))
}

/// What a response takes from its request. With the same start tag, the header's prefixes stay bound as they were.
pub(super) struct Frame {
    pub(super) version: Version,
    /// The envelope's, with its colon.
    prefix: String,
    namespaces: String,
    header: String,
}

impl Default for Frame {
    fn default() -> Self {
        let version = Version::Soap12;
        let namespaces = format!(" xmlns:env=\"{}\"", version.namespace());
        Self { version, prefix: "env:".into(), namespaces, header: String::new() }
    }
}

impl Frame {
    /// Reads no further than the header, so that a request that is broken after it still has it echoed.
    pub(super) fn of(text: &str) -> Option<Self> {
        let mut reader = Reader::from_str(text);
        let (root, start_tag) = next_start(&mut reader, text)?;
        let qualified = root.name().into_inner();
        let closed = |content: &str| xml::parse(&format!("{start_tag}{content}</{qualified}>")).ok();
        let version = Version::of(&closed("")?)?;
        let header = header_text(&mut reader, text).filter(|header| closed(header).is_some());
        Some(Self {
            version,
            prefix: qualified.strip_suffix("Envelope")?.to_owned(),
            namespaces: declarations(&root),
            header: header.unwrap_or_default().to_owned(),
        })
    }

    pub(super) fn response(&self, fault: Option<&Fault>) -> String {
        let Self { version, prefix, namespaces, header } = self;
        let mismatch = fault.is_some_and(|fault| fault.code == FaultCode::VersionMismatch);
        let header = if mismatch { UPGRADE } else { header };
        let body = match fault {
            Some(fault) => format!("<{prefix}Body>{}</{prefix}Body>", fault.element(*version)),
            None => format!("<{prefix}Body/>"),
        };
        format!("{DECLARATION}<{prefix}Envelope{namespaces}>{header}{body}</{prefix}Envelope>\n")
    }
}

/// The next start tag, and its text.
fn next_start<'a>(reader: &mut Reader<&'a [u8]>, text: &'a str) -> Option<(BytesStart<'a>, &'a str)> {
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event().ok()? {
            Event::Start(tag) => return Some((tag, text.get(start..reader.buffer_position() as usize)?)),
            Event::Empty(_) | Event::End(_) | Event::Eof => return None,
            _ => {}
        }
    }
}

fn header_text<'a>(reader: &mut Reader<&'a [u8]>, text: &'a str) -> Option<&'a str> {
    let (tag, written) = next_start(reader, text).filter(|(tag, _)| tag.local_name().into_inner() == "Header")?;
    let start = reader.buffer_position() as usize - written.len();
    reader.read_to_end(tag.name()).ok()?;
    text.get(start..reader.buffer_position() as usize)
}

fn declarations(tag: &BytesStart<'_>) -> String {
    let bindings = tag.attributes().flatten().filter(|attribute| attribute.key.as_namespace_binding().is_some());
    bindings
        .map(|binding| format!(" {}=\"{}\"", binding.key.into_inner(), binding.value.replace('"', "&quot;")))
        .collect()
}
