//! Moves bytes between the link and the session, and closes the connection without losing output.

use std::io::{self, Read};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::flight::FlightLimit;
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

/// What output is waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Blocked {
    /// Room in the socket, which poll reports.
    OnSocket,
    /// Room under the limit on output in flight, which is next checked at this time.
    OnFlightLimit(Instant),
}

/// The connection, with its buffer for reading and its state of flow.
pub struct ClientSide {
    pub link: Link,
    buffer: Vec<u8>,
    /// How many bytes the last read gave.
    last_read: usize,
    /// We have read the end of the client's input.
    pub is_at_end: bool,
    blocked: Option<Blocked>,
    /// `None` once no interrupt can come.
    flight_limit: Option<FlightLimit>,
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
            blocked: None,
            flight_limit: Some(FlightLimit::new(Instant::now())),
            batch: MIN_BATCH,
            credit: 0,
            watchdog,
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let next_check = match self.blocked {
            Some(Blocked::OnFlightLimit(time)) => Some(time),
            Some(Blocked::OnSocket) | None => None,
        };
        self.watchdog.map(|(_, next)| next).into_iter().chain(next_check).min()
    }

    /// Whether the last flush left output behind, and it is too soon to try again.
    pub fn is_blocked(&self) -> bool {
        self.blocked.is_some()
    }

    pub fn waits_for_socket(&self) -> bool {
        self.blocked == Some(Blocked::OnSocket)
    }

    /// Allows another flush, if what the last one waited for has come.
    pub fn unblock(&mut self, ready: Events, now: Instant) {
        self.blocked.take_if(|blocked| match blocked {
            Blocked::OnSocket => ready.has(Events::WRITE),
            Blocked::OnFlightLimit(time) => *time <= now,
        });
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
        OutputState { is_blocked: self.is_blocked(), batch: self.batch }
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
        self.blocked = None;
        while !self.is_blocked() && outbox.len() > 0 {
            self.blocked = self.write_some(&mut outbox)?;
        }
        if !self.is_blocked() && !self.link.flush()? {
            self.blocked = Some(Blocked::OnSocket);
        }
        if self.is_blocked() {
            self.batch = MIN_BATCH.max(self.batch / 4);
        } else if total >= self.batch {
            self.batch = MAX_BATCH.min(self.batch * 2);
        }
        Ok(())
    }

    /// Returns what to wait for, if nothing could be written.
    fn write_some(&mut self, outbox: &mut Outbox<'_>) -> io::Result<Option<Blocked>> {
        if self.credit < outbox.len() {
            // TLS holds back its last record, which must be in the socket to be counted.
            let room = if self.link.flush()? { self.room() } else { Err(Blocked::OnSocket) };
            self.credit = room.unwrap_or(0).min(outbox.len().max(MIN_BATCH));
            if let Err(blocked) = room {
                return Ok(Some(blocked));
            }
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
        Ok((count == 0).then_some(Blocked::OnSocket))
    }

    /// How many bytes may be written now, or else what to wait for.
    fn room(&mut self) -> Result<usize, Blocked> {
        let now = Instant::now();
        // A write would not tell that the socket is full: Linux goes on adding to its last packet,
        // up to 64 KiB beyond the limit on unsent data.
        poll::until(self.link.as_fd(), Events::WRITE, now).map_err(|_| Blocked::OnSocket)?;
        let Some(tcp) = net::send_state(&self.link.socket) else { return Ok(usize::MAX) };
        let left_of = |window: usize| window.saturating_sub(tcp.unacknowledged);
        let room = match left_of(tcp.receive_window) {
            0 => BEYOND_WINDOW,
            left => left.min(left_of(tcp.congestion_window).max(tcp.segment_size)),
        };
        let Some(limit) = &mut self.flight_limit else { return Ok(room) };
        match limit.room(&tcp, now) {
            0 => Err(Blocked::OnFlightLimit(limit.next_check(&tcp, now))),
            allowed => Ok(room.min(allowed)),
        }
    }

    /// Sends all that is queued, and the end of the stream. Gives up on a client that takes
    /// nothing for as long as `timeout`.
    pub fn send_rest(&mut self, telnet: &mut Telnet, timeout: Duration) -> io::Result<()> {
        self.flight_limit = None;
        let mut progress = (self.link.sent, Instant::now());
        loop {
            self.flush(telnet.outbox())?;
            if !self.is_blocked() && self.link.finish()? {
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
