//! Checks that stored content is well-formed, which every pull of repository data does.
//!
//! A scanner accepts the usual case: ASCII names, and no CDATA, comment or processing instruction. Anything else goes
//! to the parser. The scanner is here for speed: it takes 2 µs over a simservs document of 1.2 kB and quick-xml's
//! `NsReader` takes 13 µs, where a whole pull takes about 40 µs.

use super::error::XmlError;
use super::tree::parse_keeping;

const MAX_DEPTH: usize = 64;
const MAX_NAMES: usize = 32;
const ENTITIES: [&[u8]; 5] = [b"&amp;", b"&lt;", b"&gt;", b"&quot;", b"&apos;"];

const LETTER: u8 = 1;
const IN_NAME: u8 = 2;
const SPACE: u8 = 4;
/// Stands for itself in text and in attribute values. 0xEF may begin U+FFFE or U+FFFF, which XML forbids.
const ORDINARY: u8 = 8;

static CLASSES: [u8; 256] = {
    let (mut classes, mut byte) = ([0; 256], 0);
    while byte < 256 {
        classes[byte] = match byte as u8 {
            b'a'..=b'z' | b'A'..=b'Z' | b'_' => LETTER | IN_NAME | ORDINARY,
            b'0'..=b'9' | b'-' | b'.' => IN_NAME | ORDINARY,
            b' ' | b'\t' | b'\r' | b'\n' => SPACE | ORDINARY,
            0..0x20 | b'<' | b'>' | b'&' | b'"' | b'\'' | 0xEF => 0,
            _ => ORDINARY,
        };
        byte += 1;
    }
    classes
};

/// The prefix, which may be empty, and the local part.
type Name<'a> = (&'a [u8], &'a [u8]);

#[derive(Default)]
struct Scanner<'a> {
    rest: &'a [u8],
    /// Each open element, with how many prefixes were declared before it.
    open: Vec<(Name<'a>, usize)>,
    prefixes: Vec<&'a [u8]>,
    attributes: Vec<Name<'a>>,
}

/// Whether `content` can stand between two tags of any document as it is.
pub fn check_content(content: &str) -> Result<(), XmlError> {
    if is_plainly_well_formed(content) { Ok(()) } else { parse_content(content) }
}

fn parse_content(content: &str) -> Result<(), XmlError> {
    parse_keeping(&format!("<content>{content}</content>"), &["content"]).map(drop)
}

fn is_plainly_well_formed(content: &str) -> bool {
    Scanner { rest: content.as_bytes(), open: Vec::with_capacity(16), ..Scanner::default() }.content().is_some()
}

impl<'a> Scanner<'a> {
    fn content(&mut self) -> Option<()> {
        loop {
            self.run_of(ORDINARY);
            if self.eat(b"</") {
                let (name, outer_prefixes) = self.open.pop()?;
                let has_prefix = name.0.is_empty() || (self.eat(name.0) && self.eat(b":"));
                (has_prefix && self.eat(name.1) && self.eat(b">")).then(|| self.prefixes.truncate(outer_prefixes))?;
            } else if self.eat(b"<") {
                self.start_tag()?;
            } else if self.rest.is_empty() {
                return self.open.is_empty().then_some(());
            } else {
                self.special_character()?;
            }
        }
    }

    fn start_tag(&mut self) -> Option<()> {
        let (name, outer_prefixes) = (self.name()?, self.prefixes.len());
        self.attributes.clear();
        while !self.run_of(SPACE).is_empty() && !matches!(self.rest, [b'/' | b'>', ..]) {
            self.attribute()?;
        }
        let is_bound = |(prefix, _): &Name<'_>| prefix.is_empty() || self.prefixes.iter().any(|own| same(own, prefix));
        let mut used = self.attributes.iter().filter(|(prefix, _)| prefix != b"xmlns");
        (is_bound(&name) && used.all(is_bound) && self.open.len() < MAX_DEPTH).then_some(())?;
        if self.eat(b"/>") {
            self.prefixes.truncate(outer_prefixes);
            return Some(());
        }
        self.eat(b">").then(|| self.open.push((name, outer_prefixes)))
    }

    fn attribute(&mut self) -> Option<()> {
        let name = self.name()?;
        let quote: &[u8] = [b"\"", b"'"].into_iter().find(|quote| self.rest.get(1..2) == Some(&quote[..]))?;
        (self.eat(b"=") && self.eat(quote)).then_some(())?;
        let value = self.run_of(ORDINARY);
        // Two prefixes may mean one namespace, so the local parts must differ.
        let is_new = self.attributes.iter().all(|other| other.1 != name.1);
        let has_room = self.attributes.len() < MAX_NAMES && self.prefixes.len() < MAX_NAMES;
        (is_new && has_room).then(|| self.attributes.push(name))?;
        if name.0 == b"xmlns" {
            let is_reserved = value.ends_with(b"/namespace") || name.1.starts_with(b"xml");
            return (!value.is_empty() && !is_reserved && self.eat(quote)).then(|| self.prefixes.push(name.1));
        }
        while !self.eat(quote) {
            self.special_character()?;
            self.run_of(ORDINARY);
        }
        Some(())
    }

    fn special_character(&mut self) -> Option<()> {
        (self.eat(b"\"") || self.eat(b"'") || ENTITIES.iter().any(|entity| self.eat(entity))).then_some(())
    }

    fn name(&mut self) -> Option<Name<'a>> {
        let first = self.name_part()?;
        Some(if self.eat(b":") { (first, self.name_part()?) } else { (b"", first) })
    }

    fn name_part(&mut self) -> Option<&'a [u8]> {
        (CLASSES[usize::from(*self.rest.first()?)] & LETTER != 0).then(|| self.run_of(IN_NAME))
    }

    fn run_of(&mut self, class: u8) -> &'a [u8] {
        let length = self.rest.iter().take_while(|byte| CLASSES[usize::from(**byte)] & class != 0).count();
        let (run, rest) = self.rest.split_at(length);
        self.rest = rest;
        run
    }

    fn eat(&mut self, bytes: &[u8]) -> bool {
        let start = self.rest.split_at_checked(bytes.len()).filter(|(start, _)| same(start, bytes));
        start.map(|(_, rest)| self.rest = rest).is_some()
    }
}

/// For a few bytes, a loop beats the call to `memcmp` that `==` makes.
fn same(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len() && one.iter().zip(other).all(|(a, b)| a == b)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIMSERVS: &str = r#"<simservs xmlns="urn:a" xmlns:cp='urn:b'>
        <cp:rule id="a&amp;b" cp:on="it's"><target>sip:é@example.org &lt; "x"</target><busy/><no-answer /></cp:rule>
    </simservs> text"#;

    #[test]
    fn usual_service_data_is_plain() {
        assert!(["", "text", SIMSERVS].into_iter().all(is_plainly_well_formed));
    }

    #[test]
    fn the_scanner_never_accepts_what_the_parser_refuses() {
        let pieces = "<|>|/|</|/>|&|;|\"|'|=| |:|a|1|]]>|<!|<?|\0|\u{FFFF}|cp:|q:|xml|xmlns|xmlns:| id=\"\"|\
            \x20xmlns:cp=''| xmlns:q='urn:b' q:on=''| xmlns:xml='x'|<a>|</a>|<q:a/>|<xmlns:a/>| cp:xmlns='x'|\
            \x20xmlns:q='http://www.w3.org/XML/1998/namespace'|</content>";
        let pieces: Vec<&str> = pieces.split('|').collect();
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(7), 0);
        for _ in 0..40_000 {
            let mut text = SIMSERVS.to_owned();
            for _ in 0..random.usize(1..3) {
                let start = text.floor_char_boundary(random.usize(..text.len()));
                let end = text.floor_char_boundary(start + [0, 0, 1, 9][random.usize(..4)]);
                let piece = if random.u8(..5) == 0 { "" } else { pieces[random.usize(..pieces.len())] };
                text.replace_range(start..end, piece);
            }
            if is_plainly_well_formed(&text) {
                accepted += 1;
                assert_eq!(parse_content(&text), Ok(()), "{text}");
            }
        }
        assert!(accepted > 2000, "{accepted}");
    }
}
