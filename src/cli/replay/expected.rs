//! The file of expected PNRs, and how a run differs from it.

use std::path::Path;

use anyhow::{Context, bail, ensure};
use similar::TextDiff;

use super::session::Push;
use crate::cli::sh::read_input;
use crate::subscriber::UserIdentity;
use crate::xml::indented;
use crate::xml::{self, Element, escape};

const ROOT: &str = "notifications";
const PNR: &str = "pnr";

pub struct Expected {
    name: String,
    /// Each in its canonical form.
    pnrs: Vec<String>,
}

impl Expected {
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let (name, bytes) = (path.display().to_string(), read_input(path)?);
        let pnrs = xml::decode(&bytes).map_err(Into::into).and_then(|text| canonical_pnrs(&text));
        Ok(Self { pnrs: pnrs.with_context(|| format!("{name} is no file as --write-expected makes it"))?, name })
    }

    pub fn count(&self) -> usize {
        self.pnrs.len()
    }

    pub fn compare(&self, pushes: &[Push]) -> anyhow::Result<()> {
        let mut received: Vec<String> = Vec::new();
        // The PNRs of one request are sent together, so their order among themselves means nothing.
        for batch in pushes.chunk_by(|left, right| left.after == right.after) {
            let mut batch = canonical_pnrs(&document(batch)?)?;
            let mut ordered = Vec::new();
            for expected in self.pnrs.iter().skip(received.len()).take(batch.len()) {
                ordered.extend(batch.iter().position(|pnr| pnr == expected).map(|at| batch.remove(at)));
            }
            received.extend(ordered.into_iter().chain(batch));
        }
        if received == self.pnrs {
            eprintln!("The PNRs are as expected ({}).", received.len());
            return Ok(());
        }
        let (old, new) = (self.pnrs.concat(), received.concat());
        let difference = TextDiff::from_lines(&old, &new);
        bail!(
            "the PNRs differ from {} ({} expected, {} received)\n{}",
            self.name,
            self.count(),
            received.len(),
            difference.unified_diff().context_radius(6).header("expected", "received").to_string().trim_end()
        )
    }
}

/// The file that expects these PNRs. The same PNRs always give the same file.
pub fn document(pushes: &[Push]) -> anyhow::Result<String> {
    let mut elements = Vec::new();
    for Push { after, pnr } in pushes {
        let data = pnr.user_data.as_deref().map(|data| indented(data, 2)).transpose();
        let data = data.context("a PNR's User-Data is not XML")?.unwrap_or_default();
        let attributes = [("identity", &pnr.identity), ("private-identity", &pnr.private_identity)];
        let written = |(name, value): (&str, &Option<String>)| Some(format!(" {name}=\"{}\"", escape(value.as_ref()?)));
        let attributes: String = attributes.into_iter().filter_map(written).collect();
        elements.push((after, format!("  <{PNR}{attributes}>\n{data}  </{PNR}>\n")));
    }
    elements.sort();
    let elements: String = elements.into_iter().map(|(_, element)| element).collect();
    Ok(format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<{ROOT}>\n{elements}</{ROOT}>\n"))
}

fn canonical_pnrs(source: &str) -> anyhow::Result<Vec<String>> {
    let root = xml::parse(source)?;
    ensure!(root.name == ROOT, "its root is <{}>, not <{ROOT}>", root.name);
    ensure!(root.text.trim_ascii().is_empty(), "<{ROOT}> holds text");
    let canonical_pnr = |mut pnr: Element| {
        ensure!(pnr.name == PNR, "it holds <{}> where <{PNR}> belongs", pnr.name);
        for identity in pnr.attributes.iter_mut().filter(|attribute| attribute.name == "identity") {
            identity.value = identity.value.parse::<UserIdentity>()?.to_string();
        }
        let mut out = String::new();
        write_canonical(source, &pnr, ("", 0), &mut out);
        Ok(out)
    };
    root.children.into_iter().map(canonical_pnr).collect()
}

/// Without what does not change the meaning: prefixes, the order of attributes, comments, CDATA and indentation.
fn write_canonical(source: &str, element: &Element, (outer_namespace, depth): (&str, usize), out: &mut String) {
    let (name, margin) = (&element.name, "  ".repeat(depth));
    let mut attributes: Vec<String> = (element.attributes.iter())
        .map(|each| match &*each.namespace {
            "" => format!(" {}=\"{}\"", each.name, escape(&each.value)),
            namespace => format!(" {{{namespace}}}{}=\"{}\"", each.name, escape(&each.value)),
        })
        .collect();
    attributes.sort();
    let namespace =
        (*element.namespace != *outer_namespace).then(|| format!(" xmlns=\"{}\"", escape(&element.namespace)));
    let start = format!("{margin}<{name}{}{}>", namespace.unwrap_or_default(), attributes.concat());
    if element.children.is_empty() {
        out.push_str(&format!("{start}{}</{name}>\n", escape(&element.text)));
    } else if element.text.trim_ascii().is_empty() {
        out.push_str(&format!("{start}\n"));
        element.children.iter().for_each(|child| write_canonical(source, child, (&element.namespace, depth + 1), out));
        out.push_str(&format!("{margin}</{name}>\n"));
    } else {
        // The tree does not keep where text stands among elements, so such content is compared as written.
        let written = source[element.span.clone()].replace("\r\n", "\n").replace('\r', "\n");
        out.push_str(&format!("{margin}{written}\n"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn canonical(content: &str) -> Vec<String> {
        canonical_pnrs(&format!("<notifications><pnr identity='sip:a@b'>{content}</pnr></notifications>")).unwrap()
    }

    #[test]
    fn spelling_is_no_difference_and_meaning_is() {
        let plain = canonical("<a xmlns='u' x='1' y='2'><b>&lt;</b><c/></a>");
        assert_eq!(
            plain,
            canonical("\n<p:a y=\"2\" x='1' xmlns:p='u'><!-- --> <p:b><![CDATA[<]]></p:b><p:c></p:c></p:a>")
        );
        for other in [
            "<a xmlns='v' x='1' y='2'><b>&lt;</b><c/></a>",
            "<a xmlns='u' x='1'><b>&lt;</b><c/></a>",
            "<a xmlns='u' x='1' y='2'><b> &lt;</b><c/></a>",
            "<a xmlns='u' x='1' y='2'><c/><b>&lt;</b></a>",
        ] {
            assert_ne!(plain, canonical(other));
        }
        assert_ne!(canonical("<a>x<b/></a>"), canonical("<a><b/>x</a>"));
    }
}
