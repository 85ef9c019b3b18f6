//! The task of a link: it moves bytes between the socket, the state machine and the service.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::task::yield_now;
use tokio::time::{Instant, sleep_until, timeout};

use super::handle::Link;
use super::reader::{Frame, ReadError, Reader};
use super::writer::Writer;
use crate::diameter::codec::{Failure, ResultCode};
use crate::diameter::peer::{CloseReason, LinkState, Peer};
use crate::diameter::settings::Settings;
use crate::diameter::transport::Stream;

/// With this many bytes of answers unread by the peer, we read no more of its requests.
const PAUSING_BACKLOG: usize = 8 << 20;
const LAST_WRITE_WAIT: Duration = Duration::from_secs(2);
const LINGER: Duration = Duration::from_millis(200);

/// Takes the requests of a link. It is called on the link's task, and must not block.
pub trait Service {
    /// Every request must be answered. One with a defect is refused with that defect.
    fn serve(&self, link: &Arc<Link>, request: Frame, received: Instant);

    /// The link can carry requests, for the first time or again.
    fn opened(&self, _link: &Link) {}
}

#[derive(Debug, thiserror::Error)]
pub enum LinkEnd {
    #[error(transparent)]
    Ended(CloseReason),
    #[error(transparent)]
    Read(ReadError),
    #[error(transparent)]
    Write(io::Error),
    #[error("a message was still incomplete after {0:?}")]
    SlowSender(Duration),
    #[error("the peer read nothing for {0:?}")]
    SlowReader(Duration),
}

impl LinkEnd {
    pub fn is_orderly(&self) -> bool {
        matches!(self, Self::Ended(reason) if *reason != CloseReason::WatchdogTimeout)
    }
}

pub struct Driver {
    link: Arc<Link>,
    peer: Peer,
    settings: Settings,
    input: ReadHalf<Stream>,
    output: WriteHalf<Stream>,
    reader: Reader,
    writer: Writer,
    state: LinkState,
    input_ended: bool,
    message_began: Option<Instant>,
}

impl Driver {
    /// `reader` holds whatever came after the CER or CEA.
    pub fn new(link: Arc<Link>, peer: Peer, stream: Stream, reader: Reader, settings: Settings) -> Self {
        let (input, output) = tokio::io::split(stream);
        let (writer, state) = (Writer::default(), peer.state());
        Self { link, peer, settings, input, output, reader, writer, state, input_ended: false, message_began: None }
    }

    pub async fn run(mut self, service: &impl Service) -> LinkEnd {
        if self.state == LinkState::Open {
            service.opened(&self.link);
        }
        let end = self.drive(service).await;
        self.link.set_state(LinkState::Closed);
        let still_reads =
            end.is_orderly() || matches!(end, LinkEnd::Read(ReadError::Length { .. } | ReadError::NotDiameter));
        if still_reads && matches!(timeout(LAST_WRITE_WAIT, self.write_the_rest()).await, Ok(Ok(()))) {
            close_gracefully(&mut tokio::io::join(&mut self.input, &mut self.output)).await;
        }
        end
    }

    async fn drive(&mut self, service: &impl Service) -> LinkEnd {
        let mut timer = pin!(sleep_until(self.peer.poll_deadline()));
        loop {
            let now = Instant::now();
            if let Err(end) = self.take_input(now, service).and_then(|()| self.advance(now, service)) {
                return end;
            }
            let reading = !self.input_ended && self.link.backlog() < PAUSING_BACKLOG;
            self.message_began =
                (reading && self.reader.has_partial_message()).then(|| self.message_began.unwrap_or(now));
            // Every message moves the watchdog later. Waking early is cheaper than moving the timer each time.
            let deadline = self.deadline();
            if deadline < timer.deadline() || timer.is_elapsed() {
                timer.as_mut().reset(deadline);
            }
            let writing = !self.writer.is_idle();
            tokio::select! {
                read = self.reader.fill(&mut self.input), if reading => match read {
                    Ok(false) => {}
                    // Under a flood, let the requests that were read run before reading more.
                    Ok(true) => yield_now().await,
                    Err(ReadError::Closed) => {
                        self.input_ended = true;
                        self.peer.handle_end_of_input(Instant::now());
                    }
                    Err(error) => return LinkEnd::Read(error),
                },
                written = poll_fn(|cx| self.writer.poll_write(cx, &mut self.output, &self.link)), if writing => {
                    if let Err(error) = written {
                        return LinkEnd::Write(error);
                    }
                }
                () = self.link.wake.notified() => {
                    // Other tasks that are ready add their messages to the same write.
                    let outstanding = self.link.outstanding();
                    if !writing && (outstanding.answers_to_send > 0 || outstanding.answers_awaited > 1) {
                        yield_now().await;
                    }
                }
                () = &mut timer => {}
            }
        }
    }

    fn take_input(&mut self, now: Instant, service: &impl Service) -> Result<(), LinkEnd> {
        // Checked first, so that a peer that was just removed is no longer served.
        let stop = self.link.mailbox.lock().stop.take();
        if let Some(stop) = stop {
            self.peer.handle_stop(now, stop);
        }
        loop {
            match self.reader.next(self.settings.max_message_bytes, &self.link.applications) {
                Ok(None) => return Ok(()),
                Ok(Some(frame)) => self.dispatch(now, frame, service),
                Err(error) => {
                    if let Some(request) = self.reader.refused_request(&error) {
                        self.dispatch(now, request, service);
                    }
                    return Err(LinkEnd::Read(error));
                }
            }
        }
    }

    fn dispatch(&mut self, now: Instant, Frame { message, mut defect }: Frame, service: &impl Service) {
        self.message_began = None;
        let Some(message) = self.peer.handle_message(now, message, defect.as_ref()) else {
            return self.send_base_messages();
        };
        if !message.is_request() {
            self.writer.answered(message.hop_by_hop);
            return self.link.deliver(message, defect);
        }
        if !self.peer.takes_requests() {
            defect = Some(Failure::new(ResultCode::TOO_BUSY, "this link is closing"));
        }
        service.serve(&self.link, Frame { message, defect }, now);
    }

    fn advance(&mut self, now: Instant, service: &impl Service) -> Result<(), LinkEnd> {
        self.peer.advance(now, self.link.outstanding());
        self.send_base_messages();
        self.publish_state(service);
        self.writer.refill(&self.link, now);
        let limit = self.settings.message_timeout;
        let overdue = |since: Option<Instant>| since.is_some_and(|since| now >= since + limit);
        match self.peer.close_reason() {
            Some(reason) => Err(LinkEnd::Ended(reason)),
            None if overdue(self.writer.stalled_since) => Err(LinkEnd::SlowReader(limit)),
            None if overdue(self.message_began) => Err(LinkEnd::SlowSender(limit)),
            None => Ok(()),
        }
    }

    fn send_base_messages(&mut self) {
        while let Some(message) = self.peer.poll_message() {
            self.link.send(&message);
        }
    }

    fn publish_state(&mut self, service: &impl Service) {
        if self.state == self.peer.state() {
            return;
        }
        self.state = self.peer.state();
        self.link.set_state(self.state);
        match self.state {
            LinkState::Suspect => tracing::warn!(peer = %self.link.host, "the peer does not answer the watchdog"),
            LinkState::Open => {
                tracing::info!(peer = %self.link.host, "the peer answers again");
                service.opened(&self.link);
            }
            LinkState::Reopening | LinkState::Closing | LinkState::Closed => {}
        }
    }

    fn deadline(&self) -> Instant {
        let waits = [self.message_began, self.writer.stalled_since].into_iter().flatten();
        waits.map(|since| since + self.settings.message_timeout).fold(self.peer.poll_deadline(), Instant::min)
    }

    async fn write_the_rest(&mut self) -> io::Result<()> {
        loop {
            self.writer.refill(&self.link, Instant::now());
            if self.writer.is_idle() {
                return Ok(());
            }
            poll_fn(|cx| self.writer.poll_write(cx, &mut self.output, &self.link)).await?;
        }
    }
}

/// Fails the pending requests even if the task is cancelled or panics.
impl Drop for Driver {
    fn drop(&mut self) {
        self.link.set_state(LinkState::Closed);
    }
}

/// Closing with input unread would reset the connection, and the peer could lose our last message.
pub async fn close_gracefully(stream: &mut (impl AsyncRead + AsyncWrite + Unpin)) {
    let closing = async {
        stream.shutdown().await?;
        tokio::io::copy(stream, &mut tokio::io::sink()).await
    };
    let _ = timeout(LINGER, closing).await;
}
