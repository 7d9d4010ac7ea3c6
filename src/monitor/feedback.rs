//! What monitors tell the listener, through one pipe that they all share.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::log::DroppedLines;
use crate::sys_term::process::Pid;

/// A monitor's message.
pub enum Report {
    /// Its connection does not count under `--max-failures`. One that ends without saying so does.
    NoFailure(Pid),
    /// It is ending, and could not tell the log of these itself.
    Dropped(DroppedLines),
}

/// The listener's side of the pipe.
pub struct Reports {
    reader: PipeReader,
    writer: PipeWriter,
}

impl Reports {
    pub fn new() -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        for end in [reader.as_fd(), writer.as_fd()] {
            fcntl(end, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        Ok(Self { reader, writer })
    }

    pub fn feedback(&self) -> io::Result<Feedback> {
        self.writer.try_clone().map(Feedback)
    }

    pub fn take(&mut self) -> Option<Report> {
        let mut words = [[0; 4]; 3];
        self.reader.read_exact(words.as_flattened_mut()).ok()?;
        Some(match words.map(u32::from_ne_bytes) {
            [0, syslog, stderr] => Report::Dropped(DroppedLines { syslog, stderr }),
            [pid, ..] => Report::NoFailure(Pid::from_raw(pid as i32)),
        })
    }
}

impl AsFd for Reports {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.reader.as_fd()
    }
}

/// A monitor's side of the pipe.
pub struct Feedback(PipeWriter);

impl Feedback {
    pub fn send(&self, report: Report) {
        let words = match report {
            Report::NoFailure(pid) => [pid.as_raw() as u32, 0, 0],
            Report::Dropped(DroppedLines { syslog, stderr }) => [0, syslog, stderr],
        };
        // The listener may have stopped.
        let _ = (&self.0).write_all(words.map(u32::to_ne_bytes).as_flattened());
    }
}

impl AsRawFd for Feedback {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
