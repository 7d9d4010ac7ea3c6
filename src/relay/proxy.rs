//! Reads a proxy's header, and exactly that, before any byte of the client's.

use std::io::{ErrorKind, Read};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::{End, Flow};
use crate::channel::message::Reason;
use crate::defs::proxy_header::{self, HeaderProgress};
use crate::sys_term::poll::{self, Events, unless_blocked};

const TIME_LIMIT: Duration = Duration::from_secs(5);

pub fn read_header(mut socket: &TcpStream) -> Flow<Option<SocketAddr>> {
    let refused = |cause| End::new(Reason::Refused, format!("PROXY header: {cause}"));
    let (mut header, deadline) = (Vec::new(), Instant::now() + TIME_LIMIT);
    loop {
        let mut more = match proxy_header::parse(&header).map_err(refused)? {
            HeaderProgress::Done(source) => return Ok(source),
            HeaderProgress::Needs(count) => vec![0; count],
        };
        let ready = poll::until(socket.as_fd(), Events::READ, deadline);
        match ready.and_then(|_| unless_blocked(socket.read(&mut more))) {
            Ok(None) => {}
            Ok(Some(count @ 1..)) => header.extend(more.iter().take(count)),
            Err(error) if error.kind() == ErrorKind::TimedOut => {
                return Err(refused("it did not come in time"));
            }
            // A check of the port.
            _ if header.is_empty() => return Err(Reason::Closed.into()),
            _ => return Err(refused("cut short")),
        }
    }
}
