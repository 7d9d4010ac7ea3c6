//! Moves bytes between the link and the session, and closes the connection without losing output.

use std::io::{self, Read};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::link::Link;
use super::window::SendWindow;
use crate::session::OutputState;
use crate::state::Telnet;
use crate::sys_term::net::{self, KeepAlive};
use crate::sys_term::poll::{self, Events, unless_blocked};
use crate::utility::output::OutputQueue;

/// The buffer for reading starts small, and doubles whenever a read fills it.
const MIN_READ: usize = 256;
const MAX_READ: usize = 32 * 1024;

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
    pub window: SendWindow,
    /// The time of `--keepalive`, and when to check next whether the client answers.
    watchdog: Option<(Duration, Instant)>,
}

impl ClientSide {
    pub fn new(link: Link, keep_alive: KeepAlive) -> Self {
        let watchdog = match keep_alive {
            KeepAlive::After(silence) => Some((silence, Instant::now() + 2 * silence)),
            KeepAlive::Off | KeepAlive::System => None,
        };
        let (buffer, window) = (vec![0; MIN_READ], SendWindow::new(Instant::now()));
        Self { link, buffer, last_read: 0, is_at_end: false, window, watchdog }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.watchdog.map(|(_, next)| next).into_iter().chain(self.window.deadline()).min()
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
        self.window.output_state()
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

    pub fn flush(&mut self, outbox: &mut OutputQueue) -> io::Result<()> {
        self.window.flush(&mut self.link, outbox, Instant::now())
    }

    /// Sends all that is queued, and the end of the stream. Gives up on a client that takes
    /// nothing for as long as `timeout`.
    pub fn send_rest(&mut self, telnet: &mut Telnet, timeout: Duration) -> io::Result<()> {
        self.window.lift_flight_limit();
        let mut progress = (self.link.sent, Instant::now());
        loop {
            self.flush(telnet.outbox())?;
            if !self.window.is_blocked() && self.link.finish()? {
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
