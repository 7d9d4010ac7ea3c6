//! Writes the records of a login from a child that the session's limits do not reach.
//!
//! pam_limits sets them on this process. Under a limit on file size, a write to a large wtmp or far
//! into lastlog would fail, and root cannot always raise a hard limit again.

use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::AsRawFd;

use crate::sys_term::child::Child;
use crate::sys_term::process;

/// A child that writes the records when it is told to. If this is dropped, it writes nothing.
pub struct Recorder {
    child: Child,
    start: PipeWriter,
}

impl Recorder {
    /// Call it before the session is opened.
    pub fn prepare(write_records: impl FnOnce()) -> io::Result<Self> {
        let (mut word, start) = io::pipe()?;
        let child = process::fork(&[word.as_raw_fd()], move || {
            word.read_exact(&mut [0]).map_or(1, |()| {
                write_records();
                0
            })
        })?;
        Ok(Self { child, start })
    }

    /// Returns when the records are written.
    pub fn record(mut self) {
        if self.start.write_all(&[1]).is_ok() {
            self.child.wait();
        }
    }
}
