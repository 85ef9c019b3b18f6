//! Text files as editors and spreadsheets save them, read as UTF-8 with `\n` for every line end.

use std::io::{self, BufRead, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::file;

/// Replaces bytes that cannot be decoded, so that only their own record fails. It is a noncharacter, so no text has it.
pub const UNDECODABLE: char = '\u{FFFF}';
const CHUNK_BYTES: u64 = 64 << 10;
/// No Western word has this many characters beyond ASCII in a row: such a file is in some other code page.
const FOREIGN_RUN: usize = 4;
const NOT_TEXT: [(&[u8], &str); 6] = [
    (b"\0\0\0\0", "it holds zero bytes, not text"),
    (b"PK\x03\x04", "it is a workbook or a ZIP archive; save it as CSV or text"),
    (b"\xD0\xCF\x11\xE0", "it is an .xls workbook, or one with a password; save it as CSV or text"),
    (b"\x1F\x8B", "it is compressed with gzip; unpack it"),
    (b"\xFF\xFE\0\0", "it is in UTF-32; save it as UTF-8"),
    (b"\0\0\xFE\xFF", "it is in UTF-32; save it as UTF-8"),
];

#[derive(Debug, thiserror::Error)]
pub enum TextError {
    #[error("cannot read {path}: {error}")]
    Unreadable { path: PathBuf, error: io::Error },
    #[error("{path}, line {line}: the encoding is unknown or mixed; save the file as UTF-8")]
    Undecodable { path: PathBuf, line: usize },
}

pub fn read_to_string(path: &Path) -> Result<String, TextError> {
    let bytes = file::read(path, file::MAX_SETTINGS_BYTES);
    let text = bytes.and_then(|bytes| io::read_to_string(TextReader::new(&bytes[..], None)?));
    let text = text.map_err(|error| TextError::Unreadable { path: path.to_owned(), error })?;
    match text.split_once(UNDECODABLE) {
        Some((before, _)) => Err(TextError::Undecodable { path: path.to_owned(), line: before.split('\n').count() }),
        None => Ok(text),
    }
}

/// Decodes in constant memory. A byte-order mark decides the encoding, else the caller, else the zero bytes of
/// UTF-16, else the first character beyond ASCII: UTF-8 if it is valid as such, and Windows-1252 if not.
///
/// encoding_rs_io cannot replace this: it must know the encoding at the start, and it writes U+FFFD for bad bytes,
/// which valid repository data may hold too.
pub struct TextReader<R> {
    source: R,
    /// None while all has been ASCII.
    decoder: Option<Decoder>,
    code_page_guessed: bool,
    after_cr: bool,
    ended: bool,
    text: String,
    consumed: usize,
}

impl<R: Read> TextReader<R> {
    pub fn new(mut source: R, encoding: Option<&'static Encoding>) -> io::Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(CHUNK_BYTES).read_to_end(&mut start)?;
        if let Some((_, problem)) = NOT_TEXT.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(io::Error::new(io::ErrorKind::InvalidData, *problem));
        }
        let known = Encoding::for_bom(&start).map(|(marked, _)| marked).or(encoding).or_else(|| utf16_of(&start));
        let decoder = known.map(Encoding::new_decoder_with_bom_removal);
        let text = String::new();
        let mut reader =
            Self { source, decoder, code_page_guessed: false, after_cr: false, ended: false, text, consumed: 0 };
        reader.decode(start)?;
        Ok(reader)
    }

    fn decode(&mut self, mut bytes: Vec<u8>) -> io::Result<()> {
        self.ended = bytes.is_empty();
        if self.decoder.is_none() && !bytes.is_ascii() {
            // The chunk may end inside the character that decides.
            self.source.by_ref().take(3).read_to_end(&mut bytes)?;
            self.code_page_guessed = bytes.utf8_chunks().next().is_some_and(|chunk| chunk.valid().is_ascii());
            if self.code_page_guessed {
                tracing::warn!("the file is not in UTF-8; reading it as Windows-1252");
            }
            let encoding = if self.code_page_guessed { WINDOWS_1252 } else { UTF_8 };
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        let mut text = match &mut self.decoder {
            Some(decoder) => decode_marking(decoder, &bytes, self.ended),
            None => String::from_utf8_lossy(&bytes).into_owned(),
        };
        if self.code_page_guessed {
            text = mark_foreign(&text, &bytes);
        }
        self.consumed = (self.after_cr && text.starts_with('\n')).into();
        self.after_cr = text.ends_with('\r');
        self.text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
        Ok(())
    }
}

impl<R: Read> BufRead for TextReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.text.len() && !self.ended {
            let mut bytes = Vec::new();
            self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut bytes)?;
            self.decode(bytes)?;
        }
        Ok(&self.text.as_bytes()[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl<R: Read> Read for TextReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

/// Text that is mostly ASCII has a zero in every other byte.
fn utf16_of(start: &[u8]) -> Option<&'static Encoding> {
    let zeros_from = |offset: usize| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    [(1, UTF_16LE), (0, UTF_16BE)]
        .into_iter()
        .find(|&(offset, _)| zeros_from(offset) * 4 > start.len())
        .map(|(_, it)| it)
}

fn decode_marking(decoder: &mut Decoder, mut bytes: &[u8], last: bool) -> String {
    let mut text = String::new();
    loop {
        text.reserve(bytes.len() + 16);
        let (result, read) = decoder.decode_to_string_without_replacement(bytes, &mut text, last);
        bytes = &bytes[read..];
        match result {
            DecoderResult::InputEmpty => return text,
            DecoderResult::OutputFull => {}
            DecoderResult::Malformed(..) => text.push(UNDECODABLE),
        }
    }
}

/// Marks the characters that show the guess of Windows-1252 to be wrong. Each byte is one character of `text`.
fn mark_foreign(text: &str, bytes: &[u8]) -> String {
    let in_utf8 = bytes.utf8_chunks().flat_map(|chunk| {
        chunk.valid().bytes().map(|byte| !byte.is_ascii()).chain(chunk.invalid().iter().map(|_| false))
    });
    let mut run = 0;
    let mark = |(c, in_utf8): (char, bool)| {
        run = if c.is_ascii() || c.is_whitespace() { 0 } else { run + 1 };
        // The bytes that Windows-1252 leaves undefined come out as C1 controls.
        if in_utf8 || run >= FOREIGN_RUN || ('\u{80}'..='\u{9F}').contains(&c) { UNDECODABLE } else { c }
    };
    text.chars().zip(in_utf8).map(mark).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<String, TextError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read_to_string(file.path())
    }

    #[test]
    fn every_form_gives_the_same_text_wherever_a_chunk_ends() {
        for padding in [0].into_iter().chain((0..8).map(|short| CHUNK_BYTES as usize - short)) {
            let text = format!("{}\né€\nb\n", "a".repeat(padding));
            let (crlf, marked) = (text.replace('\n', "\r\n"), format!("\u{FEFF}{text}"));
            let forms = [
                text.replace('\n', "\r").into_bytes(),
                WINDOWS_1252.encode(&crlf).0.into_owned(),
                crlf.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                marked.into_bytes(),
                crlf.into_bytes(),
            ];
            for (index, bytes) in forms.iter().enumerate() {
                assert!(read(bytes).unwrap() == text, "form {index} after {padding} bytes");
            }
        }
    }

    #[test]
    fn what_cannot_be_told_is_refused_with_its_cause() {
        for bytes in [&b"\xC3\xA9\n\xE9"[..], b"\xE9\n\xC3\xA9", b"\n\xBA\xF3\xB2\xC3", b"a\n\xCF\xF0\xE8\xE2\xE5\xF2"]
        {
            assert!(matches!(read(bytes), Err(TextError::Undecodable { line: 2, .. })));
        }
        assert!(read(b"PK\x03\x04").unwrap_err().to_string().contains("workbook"));
    }
}
