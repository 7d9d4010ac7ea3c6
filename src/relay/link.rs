//! The client's connection, in clear or under TLS. Nothing here blocks.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};

use super::tls::TlsStream;
use super::window::Transport;
use crate::sys_term::net::{self, SendState};
use crate::sys_term::poll::{self, Events, unless_blocked};
use crate::utility::output::Chunk;

/// The client's socket, with TLS over it once that has started.
pub struct Link {
    pub socket: TcpStream,
    has_urgent_data: bool,
    is_plain_tcp: bool,
    tls: Option<TlsStream>,
    /// Bytes of telnet, not of TLS.
    pub received: u64,
    pub sent: u64,
}

impl Link {
    pub fn new(socket: TcpStream, has_urgent_data: bool) -> Self {
        let is_plain_tcp = net::is_plain_tcp(&socket);
        Self { socket, has_urgent_data, is_plain_tcp, tls: None, received: 0, sent: 0 }
    }

    pub fn secure(&mut self, stream: TlsStream) {
        (self.tls, self.has_urgent_data) = (Some(stream), false);
    }

    pub fn has_urgent_data(&self) -> bool {
        self.has_urgent_data
    }

    /// `Some(0)` is the end of the client's input.
    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        let count = unless_blocked(match &mut self.tls {
            Some(tls) => tls.read(&self.socket, buffer),
            None => self.socket.read(buffer),
        })?;
        self.received += count.unwrap_or(0) as u64;
        Ok(count)
    }

    /// Whether a read would succeed although the socket is not readable.
    pub fn has_buffered_input(&self) -> bool {
        self.tls.as_ref().is_some_and(TlsStream::has_buffered_input)
    }

    /// Tells the client that there is no more. Returns false if it must be tried again.
    pub fn finish(&mut self) -> io::Result<bool> {
        if let Some(tls) = &mut self.tls {
            tls.close();
        }
        Ok(self.flush()? && self.socket.shutdown(Shutdown::Write).map(|()| true)?)
    }
}

impl Transport for Link {
    fn is_writable(&self) -> bool {
        poll::now(self.as_fd(), Events::WRITE) != Events::NONE
    }

    fn send_state(&self) -> Option<SendState> {
        if self.is_plain_tcp { net::send_state(&self.socket) } else { None }
    }

    fn write(&mut self, chunk: Chunk<'_>) -> io::Result<usize> {
        let (Chunk::Urgent(bytes) | Chunk::Normal(bytes)) = chunk;
        let is_urgent = self.has_urgent_data && matches!(chunk, Chunk::Urgent(_));
        let count = unless_blocked(match &mut self.tls {
            Some(tls) => tls.write(&self.socket, bytes),
            None if is_urgent => net::send_urgent(&self.socket, bytes),
            None => self.socket.write(bytes),
        })?
        .unwrap_or(0);
        self.sent += count as u64;
        Ok(count)
    }

    fn overhead(&self) -> usize {
        self.tls.as_ref().map_or(0, TlsStream::overhead)
    }

    fn flush(&mut self) -> io::Result<bool> {
        if let Some(tls) = &mut self.tls {
            return Ok(unless_blocked(tls.flush(&self.socket))?.is_some());
        }
        Ok(true)
    }
}

impl AsFd for Link {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
