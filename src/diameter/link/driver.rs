//! The task of a link: it moves bytes between the socket, the state machine and the service.

use std::future::poll_fn;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::task::yield_now;
use tokio::time::{Instant, sleep_until, timeout};

use super::Link;
use super::reader::{Frame, ReadError, Reader};
use super::writer::Writer;
use crate::diameter::peer::{Ending, Health, Peer};
use crate::diameter::result::{Failure, ResultCode};
use crate::diameter::transport::Stream;
use crate::support::locks::Unpoisoned;

/// With this many bytes of answers unread by the peer, we read no more of its requests.
const PAUSING_BACKLOG: usize = 8 << 20;
const LAST_WRITE_WAIT: Duration = Duration::from_secs(2);
const LINGER: Duration = Duration::from_millis(200);

/// What a link is for. It is called on the link's task, and must not wait.
pub trait Service {
    /// Every request must be answered; one with a defect, by its refusal.
    fn serve(&self, link: &Arc<Link>, request: Frame, received: Instant);

    /// The link can carry requests, for the first time or again.
    fn opened(&self, link: &Link);
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub message_bytes: usize,
    pub message_time: Duration,
}

#[derive(Debug, thiserror::Error)]
pub enum LinkEnd {
    #[error(transparent)]
    Ended(Ending),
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
        matches!(self, Self::Ended(ending) if *ending != Ending::Silent)
    }
}

pub struct Driver {
    link: Arc<Link>,
    peer: Peer,
    limits: Limits,
    input: ReadHalf<Stream>,
    output: WriteHalf<Stream>,
    reader: Reader,
    writer: Writer,
    health: Health,
    input_ended: bool,
    message_began: Option<Instant>,
}

impl Driver {
    /// `reader` holds whatever came behind the CER or CEA.
    pub fn new(link: Arc<Link>, peer: Peer, stream: Stream, reader: Reader, limits: Limits) -> Self {
        let (input, output) = tokio::io::split(stream);
        let (writer, health) = (Writer::default(), peer.health());
        Self { link, peer, limits, input, output, reader, writer, health, input_ended: false, message_began: None }
    }

    pub async fn run(mut self, service: &impl Service) -> LinkEnd {
        if self.health == Health::Open {
            service.opened(&self.link);
        }
        let end = self.drive(service).await;
        self.link.set_health(Health::Closed);
        let still_reads =
            end.is_orderly() || matches!(end, LinkEnd::Read(ReadError::Length { .. } | ReadError::NotDiameter));
        if still_reads && matches!(timeout(LAST_WRITE_WAIT, self.write_the_rest()).await, Ok(Ok(()))) {
            hang_up(&mut tokio::io::join(&mut self.input, &mut self.output)).await;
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
            self.message_began = (reading && self.reader.is_in_a_message()).then(|| self.message_began.unwrap_or(now));
            // Every message moves the watchdog later. Waking early is cheaper than moving the timer each time.
            let deadline = self.deadline();
            if deadline < timer.deadline() || timer.is_elapsed() {
                timer.as_mut().reset(deadline);
            }
            let writing = !self.writer.is_idle();
            tokio::select! {
                read = self.reader.fill(&mut self.input), if reading => match read {
                    Ok(false) => {}
                    // A flood must leave time to serve what it has brought.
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
                    let work = self.link.work();
                    if !writing && (work.answers_owed > 0 || work.answers_awaited > 1) {
                        yield_now().await;
                    }
                }
                () = &mut timer => {}
            }
        }
    }

    fn take_input(&mut self, now: Instant, service: &impl Service) -> Result<(), LinkEnd> {
        // First, so that a peer which has just been removed is served no more.
        let stop = self.link.mailbox.locked().stop.take();
        if let Some(cause) = stop {
            self.peer.handle_stop(now, cause);
        }
        loop {
            match self.reader.next(self.limits.message_bytes) {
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
            return self.send_link_messages();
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
        self.peer.advance(now, self.link.work());
        self.send_link_messages();
        self.publish_health(service);
        self.writer.refill(&self.link, now);
        let limit = self.limits.message_time;
        let overdue = |since: Option<Instant>| since.is_some_and(|since| now >= since + limit);
        match self.peer.ending() {
            Some(ending) => Err(LinkEnd::Ended(ending)),
            None if overdue(self.writer.stalled_since()) => Err(LinkEnd::SlowReader(limit)),
            None if overdue(self.message_began) => Err(LinkEnd::SlowSender(limit)),
            None => Ok(()),
        }
    }

    fn send_link_messages(&mut self) {
        while let Some(message) = self.peer.poll_message() {
            self.link.send(&message);
        }
    }

    fn publish_health(&mut self, service: &impl Service) {
        if self.health == self.peer.health() {
            return;
        }
        self.health = self.peer.health();
        self.link.set_health(self.health);
        match self.health {
            Health::Suspect => tracing::warn!(peer = %self.link.host, "the peer does not answer the watchdog"),
            Health::Open => {
                tracing::info!(peer = %self.link.host, "the peer answers again");
                service.opened(&self.link);
            }
            Health::Reopening | Health::Closing | Health::Closed => {}
        }
    }

    fn deadline(&self) -> Instant {
        let waits = [self.message_began, self.writer.stalled_since()].into_iter().flatten();
        waits.map(|since| since + self.limits.message_time).fold(self.peer.poll_deadline(), Instant::min)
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

/// Also when the task is cancelled or panics, nobody is left waiting on the link.
impl Drop for Driver {
    fn drop(&mut self) {
        self.link.set_health(Health::Closed);
    }
}

/// Closing with input unread would reset the connection, and the peer could lose our last message.
pub async fn hang_up(stream: &mut (impl AsyncRead + AsyncWrite + Unpin)) {
    let farewell = async {
        stream.shutdown().await?;
        tokio::io::copy(stream, &mut tokio::io::sink()).await
    };
    let _ = timeout(LINGER, farewell).await;
}
