//! Stands in for `proxy` in a build without that feature, where no peer is a proxy.

use std::net::{SocketAddr, TcpStream};

use super::Flow;

pub fn read_header(_: &TcpStream) -> Flow<Option<SocketAddr>> {
    Ok(None)
}
