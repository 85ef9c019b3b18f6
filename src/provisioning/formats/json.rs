//! Cuts a JSON stream into its objects, so that each is parsed, and may fail, by itself.

use std::io::BufRead;

use serde_json::Value;

use super::{DocumentError, Record, invalid, undecodable, validate};
use crate::subscriber::Subscriber;
use crate::support::text::UNDECODABLE;

const MAX_DOCUMENT_BYTES: usize = 256 << 20;
/// Only a subscriber has an `id`, so this begins the next one, even if the one before it was cut short.
const NEXT_SUBSCRIBER: &[u8] = b"\n{\"id\"";
/// Where an integer means exactly its digits. An IMSI is not among them: it may have had leading zeros.
const DIGIT_FIELDS: [&str; 8] =
    ["id", "msisdn", "additional-msisdns", "stn-sr", "csrn", "ip-sm-gw", "service-centre", "level"];
/// Optional fields whose types have no empty value.
const TYPED_FIELDS: [&str; 5] = ["msisdn", "ipv4", "kind", "state", "voice-over-ps"];

pub(super) struct Documents<R> {
    text: R,
    line: u64,
    in_array: bool,
    /// The start of an object that has been read already.
    begun: &'static [u8],
    stopped: bool,
}

impl<R: BufRead> Documents<R> {
    pub(super) fn new(text: R) -> Self {
        Self { text, line: 1, in_array: false, begun: b"", stopped: false }
    }

    fn next_record(&mut self) -> Result<Option<Record>, DocumentError> {
        if self.begun.is_empty() && !self.find_object()? {
            return Ok(None);
        }
        let line = self.line;
        let object = self.take_object().map_err(|error| error.at(line))?;
        let subscriber = parse(&object, line).map_err(|error| error.at(line))?;
        Ok(Some(Record { line, subscriber }))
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
                Some(_) => {
                    let error = invalid("", "a JSON object in { } is expected").at(self.line);
                    while !matches!(self.byte()?, None | Some(b'\n')) {}
                    return Err(error);
                }
                None if self.in_array => return Err(self.give_up("the file ends before the array's ]").at(self.line)),
                None => return Ok(false),
            }
        }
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

impl<R: BufRead> Iterator for Documents<R> {
    type Item = Result<Record, DocumentError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.stopped { None } else { self.next_record().transpose() }
    }
}

type JsonError = serde_path_to_error::Error<serde_json::Error>;

fn parse(object: &[u8], line: u64) -> Result<Subscriber, DocumentError> {
    let text = str::from_utf8(object).ok().filter(|text| !text.contains(UNDECODABLE)).ok_or_else(undecodable)?;
    let strict = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text));
    let mut subscriber = strict.or_else(|error| parse_tidied(text, error)).map_err(|error| describe(&error, line))?;
    validate(&mut subscriber)?;
    Ok(subscriber)
}

/// The second try, for what other programs write. Only the first error knows its line, so it is kept where it holds.
fn parse_tidied(text: &str, first: JsonError) -> Result<Subscriber, JsonError> {
    let repeated_key = first.inner().to_string().starts_with("duplicate field");
    let Some(mut value) = serde_json::from_str(text).ok().filter(|_| !repeated_key) else { return Err(first) };
    tidy("", &mut value);
    serde_path_to_error::deserialize(value)
        .map_err(|second| if second.path().to_string() == first.path().to_string() { first } else { second })
}

fn tidy(name: &str, value: &mut Value) {
    match value {
        Value::Number(number) if number.is_u64() && DIGIT_FIELDS.contains(&name) => *value = number.to_string().into(),
        // Data frames write 20 as 20.0. In a telephone number that may hide stopped digits.
        Value::Number(number) if !DIGIT_FIELDS.contains(&name) => {
            if let Some(whole) = number.to_string().strip_suffix(".0").and_then(|whole| whole.parse::<u32>().ok()) {
                *value = whole.into();
            }
        }
        Value::Array(items) => items.iter_mut().for_each(|item| tidy(name, item)),
        // In `state`, a key says something by being there.
        Value::Object(members) if name != "state" => {
            members.retain(|name, value| !(value.is_null() || (value == "" && TYPED_FIELDS.contains(&name.as_str()))));
            members.iter_mut().for_each(|(name, value)| tidy(name, value));
        }
        _ => {}
    }
}

fn describe(error: &JsonError, first_line: u64) -> DocumentError {
    let (path, cause) = (error.path().to_string(), error.inner());
    let message = cause.to_string();
    let message =
        message.strip_suffix(&format!(" at line {} column {}", cause.line(), cause.column())).unwrap_or(&message);
    let problem = match message {
        _ if cause.is_eof() => "the object is cut short".to_owned(),
        _ if message.ends_with("expected a string") => format!("{message}; write it in quotes, with any leading zeros"),
        _ => message.to_owned(),
    };
    invalid(path.trim_end_matches(['.', '?']), problem).at(first_line + (cause.line() as u64).saturating_sub(1))
}
