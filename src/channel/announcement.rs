//! How telnet-login tells the monitor who has logged in: one write to an inherited pipe.

use std::io::{self, PipeReader, PipeWriter, Read};
use std::os::fd::{AsFd, BorrowedFd};

use crate::sys_term::poll::{self, Events};

/// The monitor's end of the pipe.
pub struct Announcement(PipeReader);

impl Announcement {
    pub fn new() -> io::Result<(Self, PipeWriter)> {
        io::pipe().map(|(reader, writer)| (Self(reader), writer))
    }

    /// Returns the account that telnet-login has announced, if it has. This does not block.
    pub fn receive(mut self) -> Option<String> {
        if poll::now(self.as_fd(), Events::READ) == Events::NONE {
            return None;
        }
        let mut name = [0; 256];
        let length = self.0.read(&mut name).ok().filter(|&length| length > 0)?;
        Some(String::from_utf8_lossy(name.get(..length)?).into())
    }
}

impl AsFd for Announcement {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
