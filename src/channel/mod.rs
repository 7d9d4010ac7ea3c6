//! The socket pair between the monitor and the relay. Each message has its length in front.
//! `announcement` is the monitor's other source of news, telnet-login.

pub mod announcement;
pub mod message;

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use self::message::{Encoded, Reply};
use crate::state::parser::MAX_TICKET;
use crate::sys_term::poll::{self, Events};

/// The longest request: a ticket, and a little for what goes with it.
pub const MAX_REQUEST: usize = MAX_TICKET + 1024;
/// How long one message may take to pass, so that a stalling relay cannot hold the monitor.
const TRANSFER_LIMIT: Duration = Duration::from_secs(5);

/// One end of the socket pair between the monitor and the relay.
#[derive(Debug)]
pub struct Channel(UnixStream);

impl Channel {
    pub fn pair() -> io::Result<(Self, Self)> {
        let (one, other) = UnixStream::pair()?;
        one.set_nonblocking(true)?;
        other.set_nonblocking(true)?;
        Ok((Self(one), Self(other)))
    }

    pub fn send(&self, message: &[u8]) -> io::Result<()> {
        let deadline = Instant::now() + TRANSFER_LIMIT;
        let frame = Encoded::new([&(message.len() as u32).to_be_bytes(), message].concat());
        self.transfer(frame.len(), Events::WRITE, deadline, |mut stream, done| {
            stream.write(frame.get(done..).unwrap_or_default())
        })
    }

    /// Reads a message that has begun to arrive.
    pub fn receive(&self, limit: usize) -> io::Result<Encoded> {
        let deadline = Instant::now() + TRANSFER_LIMIT;
        let read_into = |buffer: &mut [u8]| {
            self.transfer(buffer.len(), Events::READ, deadline, |mut stream, done| {
                stream.read(buffer.get_mut(done..).unwrap_or_default())
            })
        };
        let mut length = [0; 4];
        read_into(&mut length)?;
        let length = u32::from_be_bytes(length) as usize;
        if length > limit {
            return Err(ErrorKind::InvalidData.into());
        }
        let mut message = Encoded::new(vec![0; length]);
        read_into(&mut message)?;
        Ok(message)
    }

    /// Blocks the relay until the monitor replies. The limit is longer than any wait of the
    /// monitor's for DNS. `None` is an invalid reply.
    pub fn await_reply(&self) -> io::Result<Option<Reply>> {
        poll::until(self.as_fd(), Events::READ, Instant::now() + Duration::from_secs(60))?;
        Ok(Reply::decode(&self.receive(usize::MAX)?))
    }

    fn transfer(
        &self,
        total: usize,
        events: Events,
        deadline: Instant,
        mut step: impl FnMut(&UnixStream, usize) -> io::Result<usize>,
    ) -> io::Result<()> {
        let mut done = 0;
        while done < total {
            match step(&self.0, done) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) => done += count,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    poll::until(self.as_fd(), events, deadline)?;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
