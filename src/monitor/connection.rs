//! A client's connection, before the relay takes it.

use std::io::{self, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use crate::cli::Access;
use crate::config::Refusal;
use crate::log::Log;
use crate::sys_term::poll::{self, Events};
use crate::utility::text::{self, cause};

/// How long a refused client has to read why, before a close could reset the connection.
pub const REFUSAL_LINGER: Duration = Duration::from_secs(1);

/// The socket, and where the client is.
pub struct Connection {
    pub socket: TcpStream,
    /// A local socket has none, nor has a connection that was reset before we could ask.
    pub address: Option<SocketAddr>,
    /// The peer, once `address` is the one that it has reported.
    pub proxy: Option<SocketAddr>,
}

impl Connection {
    pub fn new(socket: TcpStream, address: Option<SocketAddr>) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        Ok(Self { socket, address: address.map(canonical), proxy: None })
    }

    /// Without a `source`, the proxy is its own client.
    pub fn pass_through_proxy(&mut self, source: Option<SocketAddr>) {
        (self.proxy, self.address) = (self.address, source.map(canonical).or(self.address));
    }

    /// Whether a proxy has made it for itself, as for a health check.
    pub fn is_proxys_own(&self) -> bool {
        self.proxy.zip(self.address).is_some_and(|(proxy, client)| proxy.ip() == client.ip())
    }

    /// The cause of a refusal, as the log has it.
    pub fn detail(&self, refusal: &Refusal) -> String {
        let through = self.proxy.map(|proxy| format!(" (through {})", proxy.ip()));
        refusal.detail.clone() + &through.unwrap_or_default()
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { socket: self.socket.try_clone()?, ..*self })
    }

    pub fn check_access(&self, access: &Access) -> Result<(), Refusal> {
        let denial_reason = access.denial_reason(self.address.map(|address| address.ip()));
        denial_reason
            .map_or(Ok(()), |detail| Err(Refusal::new("Your address is not allowed", detail)))
    }

    /// Tells the client why it is refused. This reads nothing, because the process may be root.
    pub fn send_refusal(&self, refusal: &Refusal) {
        let _ = (&self.socket).write_all(text::fatal_line(&refusal.for_client).as_bytes());
        let _ = self.socket.shutdown(Shutdown::Write);
    }

    /// Refuses the client, logs that, and blocks while the client reads the reason.
    pub fn refuse(self, refusal: &Refusal, log: Log) {
        log_refusal(self.address, &self.detail(refusal), log);
        self.refuse_without_logging(refusal);
    }

    /// Refuses the client, and blocks while it reads the reason.
    pub fn refuse_without_logging(self, refusal: &Refusal) {
        self.send_refusal(refusal);
        let _ = poll::until(self.socket.as_fd(), Events::BROKEN, Instant::now() + REFUSAL_LINGER);
    }
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

pub fn bad_header(cause: String) -> Refusal {
    Refusal::new("A proxy must send a PROXY header", cause)
}

pub fn no_pty(error: io::Error) -> Refusal {
    Refusal::new("All network ports in use", format!("openpty: {}", cause(&error)))
}

/// For a failure of `what`, such as fork.
pub fn out_of_resources(what: &'static str) -> impl Fn(io::Error) -> Refusal {
    let message = "The server is out of resources; try again later";
    move |error| Refusal::new(message, format!("{what}: {}", cause(&error)))
}

pub fn numeric(address: Option<SocketAddr>) -> String {
    address.map_or("unknown".into(), |address| address.ip().to_string())
}

pub fn log_refusal(address: Option<SocketAddr>, detail: &str, log: Log) {
    log.error(format_args!("refused address={}: {detail}", numeric(address)));
}
