//! Moves bytes between the link and the session, and closes the connection without losing output.

use std::io::{self, Read};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::link::Link;
use crate::session::OutputState;
use crate::state::Telnet;
use crate::sys_term::net::{self, KeepAlive};
use crate::sys_term::poll::{self, Events, unless_blocked};
use crate::utility::output::Chunk;
use crate::wire::Outbox;

/// The buffer for reading starts small, and doubles whenever a read fills it.
const MIN_READ: usize = 256;
const MAX_READ: usize = 32 * 1024;

/// How much output is gathered for one write. It is small on a slow link, where all that is
/// queued delays an interrupt, and doubles whenever the socket takes it whole.
const MIN_BATCH: usize = 4 * 1024;
const MAX_BATCH: usize = 32 * 1024;

/// What is written to a client whose window is full, so that poll will report when it opens. It
/// takes a second at 300 bit/s.
const BEYOND_WINDOW: usize = 32;

/// How long a client that has been given everything may stay silent without closing its side.
const LINGER: Duration = Duration::from_secs(2);

/// The connection, with its buffer for reading and its state of flow.
pub struct ClientSide {
    pub link: Link,
    buffer: Vec<u8>,
    /// How many bytes the last read gave.
    last_read: usize,
    /// We have read the end of the client's input.
    pub is_at_end: bool,
    /// The socket has taken less than it was offered, and has not asked for more since.
    pub is_blocked: bool,
    batch: usize,
    /// How many bytes may be written before the socket is asked for room again.
    credit: usize,
    /// The time of `--keepalive`, and when to check next whether the client answers.
    watchdog: Option<(Duration, Instant)>,
}

impl ClientSide {
    pub fn new(link: Link, keep_alive: KeepAlive) -> Self {
        let watchdog = match keep_alive {
            KeepAlive::After(silence) => Some((silence, Instant::now() + 2 * silence)),
            KeepAlive::Off | KeepAlive::System => None,
        };
        let buffer = vec![0; MIN_READ];
        Self {
            link,
            buffer,
            last_read: 0,
            is_at_end: false,
            is_blocked: false,
            batch: MIN_BATCH,
            credit: 0,
            watchdog,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.watchdog.map(|(_, next)| next)
    }

    /// Whether `--keepalive` has run out while output waits.
    pub fn is_unreachable(&mut self, now: Instant) -> bool {
        let Some((time, next)) = self.watchdog.as_mut().filter(|(_, next)| *next <= now) else {
            return false;
        };
        *next = now + *time / 4;
        net::unreachable_for(&self.link.socket).is_some_and(|silence| silence >= 2 * *time)
    }

    pub fn output_state(&self) -> OutputState {
        OutputState { is_blocked: self.is_blocked, batch: self.batch }
    }

    /// Whether to read without waiting for poll.
    pub fn may_have_input(&self) -> bool {
        self.last_read == self.buffer.len() || self.link.has_buffered_input()
    }

    /// Returns the client's next bytes, and whether they are all that it has sent.
    pub fn read(&mut self) -> io::Result<(&[u8], bool)> {
        if self.last_read == self.buffer.len() {
            self.buffer.resize(MAX_READ.min(self.buffer.len() * 2), 0);
        }
        let count = self.link.read(&mut self.buffer)?;
        self.is_at_end |= count == Some(0);
        self.last_read = count.unwrap_or(0);
        let bytes = self.buffer.get(..self.last_read).unwrap_or_default();
        Ok((bytes, bytes.len() < self.buffer.len()))
    }

    /// Writes what TCP can send at once. The rest stays in `outbox`, where an interrupt can still
    /// discard it.
    pub fn flush(&mut self, mut outbox: Outbox<'_>) -> io::Result<()> {
        let total = outbox.len();
        self.is_blocked = false;
        while !self.is_blocked && outbox.len() > 0 {
            self.is_blocked = !self.write_some(&mut outbox)?;
        }
        self.is_blocked = self.is_blocked || !self.link.flush()?;
        if self.is_blocked {
            self.batch = MIN_BATCH.max(self.batch / 4);
        } else if total >= self.batch {
            self.batch = MAX_BATCH.min(self.batch * 2);
        }
        Ok(())
    }

    /// Returns whether the socket took anything.
    fn write_some(&mut self, outbox: &mut Outbox<'_>) -> io::Result<bool> {
        if self.credit < outbox.len() {
            // TLS holds back its last record, which must be in the socket to be counted.
            let room = if self.link.flush()? { self.room() } else { 0 };
            self.credit = room.min(outbox.len().max(MIN_BATCH));
        }
        if self.credit == 0 {
            return Ok(false);
        }
        let count = match outbox.next_chunk(self.credit) {
            Some(Chunk::Normal(bytes)) => {
                self.link.write(Chunk::Normal(bytes.get(..self.credit).unwrap_or(bytes)))?
            }
            Some(urgent) => self.link.write(urgent)?,
            None => None,
        };
        let count = count.unwrap_or(0);
        outbox.advance(count);
        self.credit -= count;
        Ok(count > 0)
    }

    /// It is zero only when poll has yet to report room. A write would not tell: Linux goes on
    /// adding to its last packet, up to 64 KiB beyond the limit on unsent data.
    fn room(&self) -> usize {
        if poll::until(self.link.as_fd(), Events::WRITE, Instant::now()).is_err() {
            return 0;
        }
        match net::send_room(&self.link.socket) {
            None => usize::MAX,
            Some(room) if room.receive_window == 0 => BEYOND_WINDOW,
            Some(room) => room.receive_window.min(room.congestion_window.max(room.segment_size)),
        }
    }

    /// Sends all that is queued, and the end of the stream. Gives up on a client that takes
    /// nothing for as long as `timeout`.
    pub fn send_rest(&mut self, telnet: &mut Telnet, timeout: Duration) -> io::Result<()> {
        let mut progress = (self.link.sent, Instant::now());
        loop {
            self.flush(telnet.outbox())?;
            if !self.is_blocked && self.link.finish()? {
                return Ok(());
            }
            if progress.0 != self.link.sent {
                progress = (self.link.sent, Instant::now());
            }
            self.wait_discarding(Events::WRITE, progress.1 + timeout)?;
        }
    }

    /// Waits for the client to close. If we closed first, anything that it still sent would draw
    /// a reset, and a reset destroys output that is not yet delivered.
    pub fn linger(&mut self, timeout: Duration) {
        let (mut outstanding, mut last_progress, mut last_heard) =
            (usize::MAX, Instant::now(), Instant::now());
        while !self.is_at_end {
            let before =
                std::mem::replace(&mut outstanding, net::unacknowledged(&self.link.socket));
            if outstanding != before {
                last_progress = Instant::now();
            }
            let is_done = outstanding == 0 && last_progress.max(last_heard).elapsed() >= LINGER;
            if is_done || last_progress.elapsed() >= timeout {
                return;
            }
            match self.wait_discarding(Events::NONE, Instant::now() + LINGER / 4) {
                Ok(()) => last_heard = Instant::now(),
                Err(error) if error.kind() == io::ErrorKind::TimedOut => {}
                Err(_) => return,
            }
        }
    }

    /// A client that is blocked in writing might never get round to reading.
    fn wait_discarding(&mut self, events: Events, deadline: Instant) -> io::Result<()> {
        if Instant::now() > deadline {
            return Err(io::ErrorKind::TimedOut.into());
        }
        let events = events | Events::READ.when(!self.is_at_end);
        let ready = poll::until(self.link.as_fd(), events, deadline)?;
        if !self.is_at_end && ready.has(Events::READ | Events::BROKEN) {
            self.is_at_end |= unless_blocked(self.link.socket.read(&mut [0; 4096]))? == Some(0);
        }
        Ok(())
    }
}
