//! A connection's place under `--max-failures`. A monitor that ends without giving it back, for
//! whatever reason, has failed.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};

use nix::fcntl::{FcntlArg, OFlag, fcntl};

use crate::sys_term::process::Pid;

/// The listener's side: one pipe, into which each monitor can write its process id.
pub struct Returns {
    reader: PipeReader,
    writer: PipeWriter,
}

impl Returns {
    pub fn new() -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        for end in [reader.as_fd(), writer.as_fd()] {
            fcntl(end, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        Ok(Self { reader, writer })
    }

    pub fn lend(&self) -> io::Result<Place> {
        self.writer.try_clone().map(Place)
    }

    pub fn take(&mut self) -> Option<Pid> {
        let mut bytes = [0; 4];
        self.reader.read_exact(&mut bytes).ok()?;
        Some(Pid::from_raw(i32::from_ne_bytes(bytes)))
    }
}

impl AsFd for Returns {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.reader.as_fd()
    }
}

pub struct Place(PipeWriter);

impl Place {
    pub fn give_back(mut self) {
        // The listener may have stopped.
        let _ = self.0.write_all(&Pid::this().as_raw().to_ne_bytes());
    }
}

impl AsRawFd for Place {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
