//! The header that a proxy puts in front of a connection: HAProxy's PROXY protocol, versions 1 and 2.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

const V1_START: &[u8] = b"PROXY ";
const V1_LONGEST: usize = 107;
const V2_START: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const V2_FIXED: usize = 16;
/// For the addresses and the proxy's extensions, which are not read.
const V2_LONGEST_BODY: usize = 4096;

/// What the bytes so far amount to.
#[derive(Debug, PartialEq, Eq)]
pub enum HeaderProgress {
    /// At least this many more belong to the header, so reading them takes none of the client's.
    Needs(usize),
    /// The client's address, or `None` if the proxy speaks for itself or does not know it.
    Done(Option<SocketAddr>),
}

/// Call it with no more bytes than it has asked for.
pub fn parse(bytes: &[u8]) -> Result<HeaderProgress, &'static str> {
    let may_start = |start: &[u8]| bytes.iter().zip(start).all(|(a, b)| a == b);
    match bytes {
        [] => Ok(HeaderProgress::Needs(1)),
        _ if may_start(V1_START) => version_1(bytes),
        _ if may_start(V2_START) => version_2(bytes),
        _ => Err("the connection does not start with one"),
    }
}

fn version_1(bytes: &[u8]) -> Result<HeaderProgress, &'static str> {
    let Some(line) = bytes.strip_suffix(b"\n") else {
        return if bytes.len() < V1_LONGEST {
            Ok(HeaderProgress::Needs(1))
        } else {
            Err("too long")
        };
    };
    let line = line.strip_suffix(b"\r").ok_or("its line does not end in CR LF")?;
    let address = |family, text: &str| match family {
        "TCP4" => text.parse::<Ipv4Addr>().ok().map(IpAddr::from),
        _ => text.parse::<Ipv6Addr>().ok().map(IpAddr::from),
    };
    let port = |text: &str| text.parse::<u16>().ok().filter(|port| port.to_string() == text);
    match *String::from_utf8_lossy(line).split(' ').collect::<Vec<_>>() {
        [_, "UNKNOWN", ..] => Ok(HeaderProgress::Done(None)),
        [_, family @ ("TCP4" | "TCP6"), source, destination, source_port, destination_port] => {
            let is_rest_valid = address(family, destination).and(port(destination_port)).is_some();
            let source =
                if is_rest_valid { address(family, source).zip(port(source_port)) } else { None };
            source
                .map(|source| HeaderProgress::Done(Some(source.into())))
                .ok_or("a bad address or port")
        }
        _ => Err("not TCP4, TCP6 or UNKNOWN with its fields"),
    }
}

fn version_2(bytes: &[u8]) -> Result<HeaderProgress, &'static str> {
    const LOCAL: u8 = 0x20;
    const PROXY: u8 = 0x21;
    let Some((&[.., command, protocol, high, low], body)) = bytes.split_first_chunk::<V2_FIXED>()
    else {
        return Ok(HeaderProgress::Needs(V2_FIXED - bytes.len()));
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    match (command, protocol >> 4, protocol & 15) {
        _ if length > V2_LONGEST_BODY => Err("too long"),
        (LOCAL | PROXY, ..) if body.len() < length => {
            Ok(HeaderProgress::Needs(length - body.len()))
        }
        (PROXY, 1, 1) => source::<4>(body),
        (PROXY, 2, 1) => source::<16>(body),
        // The others are UDP, local sockets and the unspecified.
        (LOCAL, ..) | (PROXY, 0..=3, 0..=2) => Ok(HeaderProgress::Done(None)),
        _ => Err("an unknown version, command or protocol"),
    }
}

/// The body has both addresses, and then both ports.
fn source<const N: usize>(body: &[u8]) -> Result<HeaderProgress, &'static str>
where
    IpAddr: From<[u8; N]>,
{
    match (body.first_chunk::<N>(), body.get(2 * N..)) {
        (Some(&address), Some(&[high, low, _, _, ..])) => Ok(HeaderProgress::Done(Some(
            (IpAddr::from(address), u16::from_be_bytes([high, low])).into(),
        ))),
        _ => Err("too short for its addresses"),
    }
}
