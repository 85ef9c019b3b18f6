//! Cuts a JSON stream into its objects, so that each is parsed, and may fail, by itself.

use std::io::BufRead;

use super::error::{DocumentError, invalid, undecodable};
use crate::support::text::UNDECODABLE;

const MAX_DOCUMENT_BYTES: usize = 256 << 20;
/// Only a subscriber has an `id`, so this begins the next one, even if the one before it was cut short.
const NEXT_SUBSCRIBER: &[u8] = b"\n{\"id\"";
/// Text outside any object is skipped to the end of its line, if that comes within this many bytes.
const MAX_STRAY_BYTES: usize = 1 << 20;

/// The text of one object, which may not be well-formed.
pub(super) struct Object {
    pub line: u64,
    pub text: String,
}

pub(super) struct Objects<R> {
    text: R,
    line: u64,
    in_array: bool,
    /// The start of an object that has been read already.
    begun: &'static [u8],
    stopped: bool,
}

impl<R: BufRead> Objects<R> {
    pub(super) fn new(text: R) -> Self {
        Self { text, line: 1, in_array: false, begun: b"", stopped: false }
    }

    fn next_object(&mut self) -> Result<Option<Object>, DocumentError> {
        if self.begun.is_empty() && !self.find_object()? {
            return Ok(None);
        }
        let line = self.line;
        let object = self.take_object().map_err(|error| error.at(line))?;
        let text = String::from_utf8(object).ok().filter(|text| !text.contains(UNDECODABLE));
        Ok(Some(Object { line, text: text.ok_or_else(|| undecodable().at(line))? }))
    }

    fn find_object(&mut self) -> Result<bool, DocumentError> {
        loop {
            match self.byte()? {
                Some(b'{') => {
                    self.begun = b"{";
                    return Ok(true);
                }
                Some(b'[') if !self.in_array => self.in_array = true,
                Some(b']') if self.in_array => self.in_array = false,
                // Besides white space: the byte-order marks of joined files, and the end-of-file mark of DOS.
                Some(b' ' | b'\t' | b'\n' | b',' | 0xEF | 0xBB | 0xBF | 0x1A) => {}
                Some(_) if self.in_array => return Err(self.give_up("an object in { } is expected").at(self.line)),
                Some(_) => return Err(self.skip_line()?),
                None if self.in_array => return Err(self.give_up("the file ends before the array's ]").at(self.line)),
                None => return Ok(false),
            }
        }
    }

    fn skip_line(&mut self) -> Result<DocumentError, DocumentError> {
        const PROBLEM: &str = "a JSON object in { } is expected";
        let line = self.line;
        for _ in 0..MAX_STRAY_BYTES {
            if matches!(self.byte()?, None | Some(b'\n')) {
                return Ok(invalid("", PROBLEM).at(line));
            }
        }
        Ok(self.give_up(PROBLEM).at(line))
    }

    /// Up to the closing brace, or to where it is plainly missing. The parser then names what is wrong.
    fn take_object(&mut self) -> Result<Vec<u8>, DocumentError> {
        let (mut object, first_line) = (std::mem::take(&mut self.begun).to_vec(), self.line);
        let (mut depth, mut in_string, mut escaped) = (1_usize, false, false);
        while depth > 0
            && let Some(byte) = self.byte()?
        {
            if in_string && byte == b'\n' {
                if self.line == first_line + 1 && !self.in_array {
                    return Ok(object);
                }
                return Err(self.give_up("a string lacks its closing quote").at(self.line - 1));
            }
            object.push(byte);
            match byte {
                _ if escaped => escaped = false,
                b'\\' if in_string => escaped = true,
                b'"' if object.ends_with(NEXT_SUBSCRIBER) => {
                    self.begun = &NEXT_SUBSCRIBER[1..];
                    object.truncate(object.len() - NEXT_SUBSCRIBER.len());
                    return Ok(object);
                }
                b'"' => in_string = !in_string,
                b'{' if !in_string => depth += 1,
                b'}' if !in_string => depth -= 1,
                _ => {}
            }
            if object.len() > MAX_DOCUMENT_BYTES {
                return Err(self.give_up(&format!("the object is larger than {MAX_DOCUMENT_BYTES} bytes")));
            }
        }
        self.stopped = depth > 0;
        Ok(object)
    }

    fn byte(&mut self) -> Result<Option<u8>, DocumentError> {
        let buffer = self.text.fill_buf().inspect_err(|_| self.stopped = true).map_err(DocumentError::Interrupted)?;
        let byte = buffer.first().copied();
        self.text.consume(byte.is_some().into());
        self.line += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }

    fn give_up(&mut self, problem: &str) -> DocumentError {
        self.stopped = true;
        invalid("", format!("{problem}; nothing after this is read"))
    }
}

impl<R: BufRead> Iterator for Objects<R> {
    type Item = Result<Object, DocumentError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.stopped { None } else { self.next_object().transpose() }
    }
}
