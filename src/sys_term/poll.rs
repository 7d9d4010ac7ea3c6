//! Waits for descriptors. nix's `poll` has no POLLRDHUP, and no place for an absent descriptor.

use std::io::{self, ErrorKind};
use std::marker::PhantomData;
use std::ops::BitOr;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Instant;

/// A set of poll(2) events.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Events(libc::c_short);

impl Events {
    pub const NONE: Self = Self(0);
    pub const READ: Self = Self(libc::POLLIN);
    pub const WRITE: Self = Self(libc::POLLOUT);
    /// Urgent data on a socket, or a status packet on a pty.
    pub const URGENT: Self = Self(libc::POLLPRI);
    /// Reported without being asked for.
    pub const BROKEN: Self = Self(libc::POLLERR | libc::POLLHUP | libc::POLLNVAL);
    cfg_if::cfg_if! {
        if #[cfg(any(target_os = "linux", target_os = "freebsd"))] {
            /// The peer has finished sending, though we may not have read it all.
            pub const PEER_DONE: Self = Self(libc::POLLRDHUP);
        } else {
            pub const PEER_DONE: Self = Self::NONE;
        }
    }

    pub fn when(self, wanted: bool) -> Self {
        if wanted { self } else { Self::NONE }
    }

    pub fn has(self, any: Self) -> bool {
        self.0 & any.0 != 0
    }
}

impl BitOr for Events {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A descriptor with the events to wait for, and afterwards those that came.
#[repr(transparent)]
pub struct Watch<'a>(libc::pollfd, PhantomData<BorrowedFd<'a>>);

impl<'a> Watch<'a> {
    pub fn new(fd: impl Into<Option<BorrowedFd<'a>>>, events: Events) -> Self {
        let fd = fd.into().map_or(-1, |fd| fd.as_raw_fd());
        Self(libc::pollfd { fd, events: events.0, revents: 0 }, PhantomData)
    }

    pub fn ready(&self) -> Events {
        Events(self.0.revents)
    }
}

/// Returns when a descriptor is ready, the deadline has passed or a signal has come.
pub fn wait(watches: &mut [Watch<'_>], deadline: Option<Instant>) -> io::Result<()> {
    // Rounding down would wake too early, and spin.
    let milliseconds = |deadline: Instant| {
        let left = deadline.saturating_duration_since(Instant::now());
        left.as_micros().div_ceil(1000).try_into().unwrap_or(libc::c_int::MAX)
    };
    let timeout = deadline.map_or(-1, milliseconds);
    // SAFETY: a `Watch` is a `pollfd`, and the pointer and the count come from one slice.
    let result = unsafe { libc::poll(watches.as_mut_ptr().cast(), watches.len() as _, timeout) };
    match super::checked(result) {
        Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
        _ => Ok(()),
    }
}

/// Waits for one descriptor, and fails with `TimedOut` at the deadline.
pub fn until(fd: BorrowedFd<'_>, events: Events, deadline: Instant) -> io::Result<Events> {
    loop {
        let mut watch = [Watch::new(fd, events)];
        wait(&mut watch, Some(deadline))?;
        match watch[0].ready() {
            Events::NONE if Instant::now() >= deadline => return Err(ErrorKind::TimedOut.into()),
            Events::NONE => {}
            ready => return Ok(ready),
        }
    }
}

/// The events that the descriptor has at this moment.
pub fn now(fd: BorrowedFd<'_>, events: Events) -> Events {
    until(fd, events, Instant::now()).unwrap_or(Events::NONE)
}

/// Reads into `bytes` until the end of the file. Fails at the deadline, or beyond `limit` bytes.
pub fn read_to_end(
    fd: BorrowedFd<'_>,
    bytes: &mut Vec<u8>,
    limit: usize,
    deadline: Instant,
) -> io::Result<()> {
    let mut buffer = [0; 512];
    while bytes.len() <= limit {
        until(fd, Events::READ, deadline)?;
        match nix::unistd::read(fd, &mut buffer)? {
            0 => return Ok(()),
            count => bytes.extend_from_slice(&buffer[..count]),
        }
    }
    Err(io::Error::other(format!("more than {limit} bytes of output")))
}

/// Makes "not now" an ordinary result.
pub fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        other => other.map(Some),
    }
}
