//! The two places where lines go. Neither may stall service: a line that is not taken very soon is
//! dropped and counted.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{self, AddressFamily, MsgFlags, SockFlag, SockType, UnixAddr};
use syslog::LoggerBackend;

use crate::sys_term::HOST;

/// How long a line waits for room, unless the line before it was dropped.
const WAIT: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_millis(2);
const SYSLOG_SOCKETS: [&str; 3] = ["/dev/log", "/var/run/syslog", "/var/run/log"];

/// One destination, and what this process has failed to deliver there.
pub struct Sink {
    attempt: fn(&str) -> io::Result<()>,
    is_stalled: AtomicBool,
    pub dropped: AtomicU32,
}

pub static SYSLOG: Sink = Sink::new(to_syslog);
pub static STDERR: Sink = Sink::new(to_stderr);

impl Sink {
    const fn new(attempt: fn(&str) -> io::Result<()>) -> Self {
        Self { attempt, is_stalled: AtomicBool::new(false), dropped: AtomicU32::new(0) }
    }

    /// Returns false if it had no room. Where no one listens at all, nothing counts as lost.
    pub fn send(&self, text: &str) -> bool {
        let deadline =
            Instant::now() + if self.is_stalled.load(Relaxed) { Duration::ZERO } else { WAIT };
        // The BSDs say ENOBUFS.
        let is_full = |e: io::Error| {
            e.kind() == ErrorKind::WouldBlock || e.raw_os_error() == Some(libc::ENOBUFS)
        };
        let is_stalled = loop {
            match (self.attempt)(text).is_err_and(is_full) {
                true if Instant::now() < deadline => std::thread::sleep(RETRY),
                is_stalled => break is_stalled,
            }
        };
        self.is_stalled.store(is_stalled, Relaxed);
        !is_stalled
    }
}

/// Connecting each time survives a restart of syslogd, and leaves no descriptor to leak. The syslog
/// crate's own connecting could block.
fn to_syslog(text: &str) -> io::Result<()> {
    let connect = |path, kind| {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let fd = socket::socket(AddressFamily::Unix, kind, flags, None)?;
        socket::connect(fd.as_raw_fd(), &UnixAddr::new(path)?).map(|()| fd)
    };
    for path in SYSLOG_SOCKETS {
        let mut backend = match connect(path, SockType::Datagram) {
            Err(Errno::ENOENT) => continue,
            Err(Errno::EPROTOTYPE) => {
                LoggerBackend::UnixStream(BufWriter::new(connect(path, SockType::Stream)?.into()))
            }
            datagram => LoggerBackend::Unix(datagram?.into()),
        };
        return backend.write_fmt(format_args!("{text}"));
    }
    Ok(())
}

/// One write, so that the lines of different sessions do not mix. Others share the descriptor, so it
/// cannot be made non-blocking.
fn to_stderr(text: &str) -> io::Result<()> {
    let mut stderr = io::stderr();
    match socket::send(stderr.as_raw_fd(), text.as_bytes(), MsgFlags::MSG_DONTWAIT) {
        Err(Errno::ENOTSOCK) => {}
        sent => return Ok(sent.map(drop)?),
    }
    if poll(&mut [PollFd::new(stderr.as_fd(), PollFlags::POLLOUT)], 0_u8) == Ok(0) {
        return Err(ErrorKind::WouldBlock.into());
    }
    // Another process may take that room first. Linux can open a pipe or a terminal anew.
    let can_block = HOST.reopens_descriptors
        && nix::unistd::lseek(&stderr, 0, nix::unistd::Whence::SeekCur).is_err();
    let mut options = File::options();
    options.write(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
    match can_block.then(|| options.open("/proc/self/fd/2")) {
        Some(Ok(mut own)) => own.write(text.as_bytes()).map(drop),
        _ => stderr.write_all(text.as_bytes()),
    }
}
