//! XML for reading: one element a line, each tag as it was written.

use super::{Element, XmlError, parse};

/// `depth` is the indentation of the root. An element with text is left as it is, because its spaces may matter.
pub fn indented(document: &str, depth: usize) -> Result<String, XmlError> {
    let mut out = String::new();
    write(document, &parse(document)?, depth, &mut out);
    Ok(out)
}

fn write(source: &str, element: &Element, depth: usize, out: &mut String) {
    let line = |text: &str, depth: usize, out: &mut String| {
        if !text.trim_ascii().is_empty() {
            out.extend([&"  ".repeat(depth), text.trim_ascii(), "\n"]);
        }
    };
    if element.children.is_empty() || !element.text.trim_ascii().is_empty() {
        return line(&source[element.span.clone()], depth, out);
    }
    let mut at = element.span.start;
    for child in &element.children {
        // The start tag, or the comments between two children.
        line(&source[at..child.span.start], depth + usize::from(at != element.span.start), out);
        write(source, child, depth + 1, out);
        at = child.span.end;
    }
    line(&source[at..element.span.end], depth, out);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_space_between_elements_changes() {
        let document = "<?xml version='1.0'?><a xmlns:p='u'>\n<p:b x='>'/><!-- c --><d> 1 </d><e>x<f/>y</e></a>";
        let lines = ["<a xmlns:p='u'>", "  <p:b x='>'/>", "  <!-- c -->", "  <d> 1 </d>", "  <e>x<f/>y</e>", "</a>"];
        assert_eq!(indented(document, 0).unwrap(), lines.join("\n") + "\n");
    }
}
