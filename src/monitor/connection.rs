//! A client's connection, before the relay takes it.

use std::io::{self, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};

use crate::log::{self, Log};
use crate::sys_term::net;

pub struct Connection {
    pub socket: TcpStream,
    /// A local socket has none.
    pub address: Option<SocketAddr>,
}

impl Connection {
    pub fn new(socket: TcpStream) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self { address: net::peer_address(&socket)?, socket })
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { socket: self.socket.try_clone()?, address: self.address })
    }

    /// Says why, and reads nothing: this process may be root.
    pub fn refuse(&self, message: &str, detail: &str, log: Log) {
        log_refusal(self.address, detail, log);
        let _ = (&self.socket).write_all(log::fatal_line(message).as_bytes());
        let _ = self.socket.shutdown(Shutdown::Write);
    }
}

pub fn numeric(address: Option<SocketAddr>) -> String {
    address.map_or("unknown".into(), |address| address.ip().to_string())
}

pub fn log_refusal(address: Option<SocketAddr>, detail: &str, log: Log) {
    log.error(format_args!("refused address={}: {detail}", numeric(address)));
}
