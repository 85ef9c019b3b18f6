//! Writes queued messages in batches, leaving out requests that were cancelled or have expired.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWrite;
use tokio::time::Instant;

use super::handle::{CHUNK, Link};

/// The most bytes of requests that are added to one batch.
const BATCH: usize = 64 << 10;

#[derive(Debug, Default)]
pub struct Writer {
    batch: Vec<u8>,
    written: usize,
    /// Chunks taken from the mailbox, which are written before any further request.
    chunks: VecDeque<Vec<u8>>,
    /// The requests of the batch that have not wholly reached the socket, by Hop-by-Hop Identifier.
    requests: Vec<(u32, Range<usize>)>,
    /// When the socket last took a byte, if more are waiting.
    pub stalled_since: Option<Instant>,
}

impl Writer {
    /// Takes the next batch, if the last one has been written.
    pub fn refill(&mut self, link: &Link, now: Instant) {
        if !self.is_idle() {
            return;
        }
        let mut mailbox = link.mailbox.lock();
        if self.chunks.is_empty() {
            self.chunks.append(&mut mailbox.full_chunks);
            self.chunks.push_back(std::mem::replace(&mut mailbox.last_chunk, std::mem::take(&mut self.batch)));
            mailbox.backlog = 0;
        }
        self.batch = self.chunks.pop_front().unwrap_or_default();
        let full = self.batch.len() + BATCH;
        while self.chunks.is_empty() && self.batch.len() < full {
            let Some(hop_by_hop) = mailbox.unsent.pop_front() else { break };
            if let Some(frame) = mailbox.live_request(hop_by_hop, now) {
                let start = self.batch.len();
                self.batch.extend_from_slice(frame);
                self.requests.push((hop_by_hop, start..self.batch.len()));
            }
        }
        self.stalled_since = (!self.batch.is_empty()).then_some(now);
    }

    pub fn is_idle(&self) -> bool {
        self.stalled_since.is_none()
    }

    /// An answer proves that its request has left, whatever TLS still buffers.
    pub fn answered(&mut self, hop_by_hop: u32) {
        self.requests.retain(|(id, place)| *id != hop_by_hop || place.start >= self.written);
    }

    /// Ready when the batch has been written.
    pub fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        stream: &mut (impl AsyncWrite + Unpin),
        link: &Link,
    ) -> Poll<io::Result<()>> {
        let now = Instant::now();
        self.remove_cancelled(link, now)?;
        while self.written < self.batch.len() {
            match Pin::new(&mut *stream).poll_write(cx, &self.batch[self.written..])? {
                Poll::Ready(0) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                Poll::Ready(count) => self.written += count,
                Poll::Pending => break,
            }
            self.stalled_since = Some(now);
        }
        ready!(Pin::new(stream).poll_flush(cx))?;
        self.requests.retain(|(_, place)| place.end > self.written);
        if self.written < self.batch.len() {
            return Poll::Pending;
        }
        self.batch.clear();
        self.batch.shrink_to(CHUNK);
        self.written = 0;
        self.stalled_since = None;
        Poll::Ready(Ok(()))
    }

    /// A late request could overtake its successor on another link. If one is half written, the link must close.
    fn remove_cancelled(&mut self, link: &Link, now: Instant) -> io::Result<()> {
        if self.requests.is_empty() {
            return Ok(());
        }
        let mailbox = link.mailbox.lock();
        while let Some(index) = self.requests.iter().position(|(id, _)| mailbox.live_request(*id, now).is_none()) {
            let (_, gap) = self.requests.remove(index);
            if gap.start < self.written {
                return Err(io::Error::new(io::ErrorKind::TimedOut, "the peer stopped reading within a request"));
            }
            for (_, place) in &mut self.requests[index..] {
                *place = place.start - gap.len()..place.end - gap.len();
            }
            self.batch.drain(gap);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;
    use std::time::Duration;

    use futures_util::FutureExt;
    use tokio::io::{AsyncReadExt, DuplexStream, duplex};

    use super::*;
    use crate::diameter::codec::Message;
    use crate::diameter::peer::LinkState;

    fn request(hop_by_hop: u32) -> Message {
        Message { hop_by_hop, ..Message::request(1, 2, Vec::new()) }
    }

    fn write(writer: &mut Writer, stream: &mut DuplexStream, link: &Link) -> Poll<io::Result<()>> {
        writer.refill(link, Instant::now());
        writer.poll_write(&mut Context::from_waker(Waker::noop()), stream, link)
    }

    /// Sends four requests of 20 bytes into a pipe with room for 30, then gives one up.
    async fn give_up(index: usize) -> io::Result<Vec<u8>> {
        let (link, mut writer) = (Link::new("peer".into(), LinkState::Open, Vec::new()), Writer::default());
        let (mut near, mut far) = duplex(30);
        let (requests, deadline) = ([0, 1, 2, 3].map(request), Instant::now() + Duration::from_secs(600));
        let mut waiting: Vec<_> = requests.iter().map(|request| Box::pin(link.exchange(request, deadline))).collect();
        assert!(waiting.iter_mut().all(|exchange| exchange.now_or_never().is_none()));
        assert!(write(&mut writer, &mut near, &link).is_pending());
        drop(waiting.remove(index));
        let mut received = Vec::new();
        loop {
            far.read_buf(&mut received).await?;
            if write(&mut writer, &mut near, &link)?.is_ready() {
                drop(near);
                return far.read_to_end(&mut received).await.map(|_| received);
            }
        }
    }

    fn frames(ids: &[u32]) -> Vec<u8> {
        ids.iter().flat_map(|id| request(*id).encode()).collect()
    }

    #[tokio::test]
    async fn no_byte_of_an_abandoned_request_is_written() {
        assert_eq!(give_up(0).await.unwrap(), frames(&[0, 1, 2, 3]));
        assert_eq!(give_up(1).await.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert_eq!(give_up(2).await.unwrap(), frames(&[0, 1, 3]));
    }

    #[tokio::test]
    async fn a_large_backlog_leaves_in_order_and_a_request_follows_it() {
        let (link, mut writer) = (Link::new("peer".into(), LinkState::Open, Vec::new()), Writer::default());
        let ids: Vec<u32> = (0..CHUNK as u32 / 8).collect();
        ids[1..].iter().for_each(|id| link.send(&request(*id)));
        assert_eq!(link.backlog(), frames(&ids[1..]).len());
        let (last, mut written) = (request(0), Vec::new());
        let mut exchange = Box::pin(link.exchange(&last, Instant::now() + Duration::from_secs(600)));
        assert!((&mut exchange).now_or_never().is_none());
        for _ in 0..3 {
            writer.refill(&link, Instant::now());
            assert!(writer.poll_write(&mut Context::from_waker(Waker::noop()), &mut written, &link).is_ready());
        }
        assert!(link.backlog() == 0 && written == [frames(&ids[1..]), frames(&[0])].concat());
    }

    #[tokio::test]
    async fn a_request_past_its_deadline_stays_behind() {
        let (link, mut writer) = (Link::new("peer".into(), LinkState::Open, Vec::new()), Writer::default());
        let (request, deadline) = (request(1), Instant::now() + Duration::from_secs(600));
        let mut exchange = Box::pin(link.exchange(&request, deadline));
        assert!((&mut exchange).now_or_never().is_none());
        writer.refill(&link, deadline);
        assert!(writer.is_idle());
    }
}
