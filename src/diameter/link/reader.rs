//! Cuts a stream of bytes into messages.

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::diameter::codec::{Application, Failure, HEADER_LEN, Message, ResultCode, VERSION};

const MIN_READ: usize = 4 << 10;
const MAX_READ: usize = 64 << 10;

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("the peer closed the connection")]
    Closed,
    #[error("a message declares {declared} bytes, where {HEADER_LEN} to {limit} are allowed")]
    Length { declared: usize, limit: usize },
    #[error("the peer does not speak Diameter here; check whether it expects TLS")]
    NotDiameter,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A message. If it has a defect, `message` is the part that could be decoded.
#[derive(Debug)]
pub struct Frame {
    pub message: Message,
    pub defect: Option<Failure>,
}

impl Frame {
    fn decode(bytes: &[u8]) -> Self {
        // Copied, so that a small queued request does not keep the whole read buffer alive.
        match Message::decode(Bytes::copy_from_slice(bytes)) {
            Ok(message) => Self { message, defect: None },
            Err(malformed) => Self { message: malformed.readable, defect: Some(malformed.failure) },
        }
    }
}

/// The buffer grows with the bytes that arrive, never by a declared length.
#[derive(Debug, Default)]
pub struct Reader {
    buffer: BytesMut,
    last_read: usize,
    oversized: bool,
    /// What is left of a request that was too long, and has been refused.
    to_skip: usize,
}

impl Reader {
    /// Reads once, and tells whether more is likely to be waiting. Safe to cancel.
    pub async fn fill(&mut self, stream: &mut (impl AsyncRead + Unpin)) -> Result<bool, ReadError> {
        if self.oversized && self.buffer.len() < MIN_READ && self.last_read < MIN_READ {
            self.buffer = BytesMut::from(&self.buffer[..]);
            self.oversized = false;
        }
        self.buffer.reserve((2 * self.last_read).clamp(MIN_READ, MAX_READ));
        self.oversized |= self.buffer.capacity() > 4 * MAX_READ;
        self.last_read = match (&mut *stream).take(MAX_READ as u64).read_buf(&mut self.buffer).await {
            Ok(0) => return Err(ReadError::Closed),
            // A TLS peer closed without close_notify. Messages carry their length, so truncation is noticed anyway.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(ReadError::Closed),
            read => read?,
        };
        Ok(self.last_read >= MIN_READ)
    }

    /// After an error, framing is lost and the link must close.
    pub fn next(&mut self, limit: usize, applications: &[Application]) -> Result<Option<Frame>, ReadError> {
        let skipped = self.to_skip.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.to_skip -= skipped;
        let Some(&[version, high, middle, low]) = self.buffer.first_chunk() else { return Ok(None) };
        let declared = u32::from_be_bytes([0, high, middle, low]) as usize;
        if version != VERSION && !(HEADER_LEN..=MAX_READ).contains(&declared) {
            return Err(ReadError::NotDiameter);
        }
        if !(HEADER_LEN..=limit).contains(&declared) {
            let error = ReadError::Length { declared, limit };
            let request = self.refused_request(&error).filter(|_| version == VERSION && declared > limit);
            let result = request.as_ref().and_then(|request| too_much_data(&request.message, applications));
            let Some((request, result)) = request.zip(result) else { return Err(error) };
            // The start of it has the AVPs that its answer needs.
            if self.buffer.len() < MIN_READ.min(declared) {
                return Ok(None);
            }
            self.to_skip = declared;
            return Ok(Some(Frame { defect: Some(Failure::new(result, error.to_string())), ..request }));
        }
        let Some(bytes) = self.buffer.get(..declared) else { return Ok(None) };
        let frame = Frame::decode(bytes);
        if version != VERSION && !frame.message.is_request() {
            return Err(ReadError::NotDiameter);
        }
        self.buffer.advance(declared);
        Ok(Some(frame))
    }

    pub async fn read(&mut self, stream: &mut (impl AsyncRead + Unpin), limit: usize) -> Result<Frame, ReadError> {
        loop {
            if let Some(frame) = self.next(limit, &[])? {
                return Ok(frame);
            }
            self.fill(stream).await?;
        }
    }

    pub fn has_partial_message(&self) -> bool {
        !self.buffer.is_empty() || self.to_skip > 0
    }

    /// The request whose length made `next` fail, if enough of it has come to answer it.
    pub fn refused_request(&self, error: &ReadError) -> Option<Frame> {
        if !matches!(error, ReadError::Length { .. }) || self.buffer.len() < HEADER_LEN {
            return None;
        }
        let message = Frame::decode(&self.buffer[..self.buffer.len().min(MIN_READ)]).message;
        let defect = Some(Failure::new(ResultCode::INVALID_MESSAGE_LENGTH, error.to_string()));
        message.is_request().then_some(Frame { message, defect })
    }
}

fn too_much_data(request: &Message, applications: &[Application]) -> Option<ResultCode> {
    let (command, result) = applications.iter().find(|each| each.id == request.application)?.too_much_data?;
    (command == request.command).then_some(result)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diameter::codec::dictionary as base;

    #[test]
    fn messages_survive_any_segmentation() {
        let mut random = fastrand::Rng::with_seed(7);
        let message = |_| Message::request(1, 2, vec![base::PROXY_STATE.bytes(vec![7; random.usize(..300)])]);
        let sent: Vec<_> = (0..200).map(message).collect();
        let stream: Vec<u8> = sent.iter().flat_map(Message::encode).collect();
        let (mut reader, mut rest, mut received) = (Reader::default(), &stream[..], Vec::new());
        while !rest.is_empty() {
            reader.buffer.extend_from_slice(rest.split_off(..random.usize(1..=rest.len().min(500))).unwrap());
            while let Some(frame) = reader.next(4096, &[]).unwrap() {
                received.push(frame.message);
            }
        }
        assert_eq!(received, sent);
        assert!(!reader.has_partial_message());
    }

    #[test]
    fn four_bytes_show_that_framing_is_lost() {
        let first = |bytes: &[u8]| Reader { buffer: bytes.into(), ..Reader::default() }.next(4096, &[]);
        assert!(matches!(first(&[1, 0, 0, 0]), Err(ReadError::Length { declared: 0, .. })));
        assert!(matches!(first(&[1, 0, 16, 4]), Err(ReadError::Length { declared: 4100, .. })));
        assert!(matches!(first(b"GET "), Err(ReadError::NotDiameter)));
        assert!(matches!(first(&[1, 0, 16, 0]), Ok(None)));
    }
}
