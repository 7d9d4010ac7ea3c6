//! The `[addr:]port` operand.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use crate::sys_term::resolver;

const TELNET_PORT: u16 = 23;

/// The address family that `-4` or `-6` selects.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
}

/// Where to listen: a port, and perhaps a host that is yet to be resolved.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    host: Option<String>,
    port: u16,
}

impl Endpoint {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (host, port) = match text.rsplit_once(':') {
            Some((host, _)) if host.contains(':') && !host.starts_with('[') => {
                return Err(format!("{text}: write an IPv6 address as [addr]:port"));
            }
            Some((host, port)) => (host.trim_matches(['[', ']']), port),
            None => ("", text),
        };
        let number = if port.bytes().all(|byte| byte.is_ascii_digit()) {
            port.parse().ok()
        } else {
            resolver::tcp_port(port).or((port == "telnet").then_some(TELNET_PORT))
        };
        Ok(Self {
            host: Some(host.to_owned()).filter(|host| !matches!(host.as_str(), "" | "*")),
            port: number.ok_or(format!("{text}: not a port number or a TCP service"))?,
        })
    }

    pub fn resolve(&self, family: Option<Family>) -> Result<SocketAddr, String> {
        let Some(host) = &self.host else {
            return Ok(match family {
                Some(Family::V6) => (Ipv6Addr::UNSPECIFIED, self.port).into(),
                _ => (Ipv4Addr::UNSPECIFIED, self.port).into(),
            });
        };
        let found = (host.as_str(), self.port).to_socket_addrs();
        let suits = |at: &SocketAddr| family.is_none_or(|f| (f == Family::V4) == at.is_ipv4());
        let usable = found.map_err(|error| format!("{host}: {error}"))?.filter(suits);
        let first = usable.min_by_key(SocketAddr::is_ipv6);
        first.ok_or(format!("{host}: no address in the family that -4 or -6 asks for"))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} port {}", self.host.as_deref().unwrap_or("every address,"), self.port)
    }
}
