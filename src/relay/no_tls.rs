//! Stands in for `tls` in a build without that feature: there can be no session.

use std::io;
use std::net::TcpStream;
use std::time::Instant;

use crate::channel::Channel;
use crate::channel::message::{Credentials, Security};

/// TLS settings that cannot exist.
pub enum TlsAcceptor {}

impl TlsAcceptor {
    pub fn new(_: Credentials, _: &Channel) -> io::Result<Self> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// A TLS session that cannot exist.
pub enum TlsStream {}

impl TlsStream {
    pub fn accept(tls: TlsAcceptor, _: &TcpStream, _: &[u8], _: Instant) -> io::Result<Self> {
        match tls {}
    }

    pub fn security(&self) -> Security {
        match *self {}
    }

    pub fn has_buffered_input(&self) -> bool {
        match *self {}
    }

    pub fn read(&mut self, _: &TcpStream, _: &mut [u8]) -> io::Result<usize> {
        match *self {}
    }

    pub fn write(&mut self, _: &TcpStream, _: &[u8]) -> io::Result<usize> {
        match *self {}
    }

    pub fn overhead(&self) -> usize {
        match *self {}
    }

    pub fn flush(&mut self, _: &TcpStream) -> io::Result<()> {
        match *self {}
    }

    pub fn close(&mut self) {
        match *self {}
    }
}
