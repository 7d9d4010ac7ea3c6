//! A TLS session over a socket that does not block.

mod clients;
mod remote_key;

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Instant;

use rustls::server::WebPkiClientVerifier;
use rustls::sign::SingleCertAndKey;
use rustls::{
    CertificateError, Error, PeerIncompatible, ProtocolVersion, ServerConfig, ServerConnection,
};

use self::clients::Clients;
use crate::channel::Channel;
use crate::channel::message::{Credentials, Security};
use crate::config::tls::certificate::Certificate;
use crate::sys_term::poll::{self, Events, unless_blocked};

/// How much is enciphered ahead of the socket. An interrupt cannot take that back.
const MAX_RECORD: usize = 16 * 1024;

/// The server's TLS settings, ready for a handshake.
pub struct TlsAcceptor(Arc<ServerConfig>);

impl TlsAcceptor {
    pub fn new(mut credentials: Credentials, monitor: &Arc<Channel>) -> io::Result<Self> {
        let authorities = std::mem::take(&mut credentials.authorities);
        let key = SingleCertAndKey::from(remote_key::certified(credentials, monitor.clone()));
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let clients = match authorities.is_empty() {
            true => WebPkiClientVerifier::no_client_auth(),
            false => Arc::new(Clients::new(authorities, provider.clone())),
        };
        let builder = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?;
        let mut config =
            builder.with_client_cert_verifier(clients).with_cert_resolver(Arc::new(key));
        // Each connection is a process of its own, so there is nothing to resume.
        config.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(Self(Arc::new(config)))
    }
}

/// Puts the failures that an operator can remedy into words. rustls gives only their names.
fn describe(error: &Error) -> String {
    use PeerIncompatible::*;
    match error {
        // TLS 1.2 brought that extension, and rustls looks for it before it looks at the version.
        Error::PeerIncompatible(SignatureAlgorithmsExtensionRequired | Tls12NotOffered | Tls12NotOfferedOrEnabled) => {
            "the client offers no version from TLS 1.2 on".into()
        }
        Error::PeerIncompatible(NoCipherSuitesInCommon | NoKxGroupsInCommon) => {
            "the client offers no cipher that suits our key; it needs ECDHE with AES-GCM or ChaCha20".into()
        }
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            "the client's certificate is from no authority of --tls-client-ca".into()
        }
        Error::InvalidCertificate(CertificateError::Other(why)) => why.to_string(),
        other => other.to_string(),
    }
}

/// A TLS connection whose handshake is complete.
pub struct TlsStream {
    connection: Box<ServerConnection>,
    /// What was read from the socket before TLS began, and belongs to it.
    early: io::Cursor<Vec<u8>>,
    /// How much text the last write took, and how much has gone to the socket since.
    last_record: (usize, usize),
}

impl TlsStream {
    /// Fails with `NotConnected` if the client goes before it has sent a byte.
    pub fn accept(
        tls: TlsAcceptor,
        socket: &TcpStream,
        early: &[u8],
        mut deadline: Instant,
    ) -> io::Result<Self> {
        if early.is_empty() {
            poll::until(socket.as_fd(), Events::READ, deadline)?;
            socket.peek(&mut [0]).ok().filter(|&count| count > 0).ok_or(ErrorKind::NotConnected)?;
        }
        let connection = Box::new(ServerConnection::new(tls.0).map_err(io::Error::other)?);
        let early = io::Cursor::new(early.into());
        let mut session = Self { connection, early, last_record: (0, 0) };
        while session.connection.is_handshaking() {
            if unless_blocked(session.flush(socket))?.is_none() {
                poll::until(socket.as_fd(), Events::WRITE, deadline)?;
                continue;
            }
            let began = Instant::now();
            let received = unless_blocked(session.receive(socket))?;
            // A wait for the monitor's signature is not the client's fault.
            deadline += began.elapsed();
            match received {
                None => _ = poll::until(socket.as_fd(), Events::READ, deadline)?,
                Some(0) => return Err(io::Error::other("the client closed during the handshake")),
                Some(_) if Instant::now() > deadline => return Err(ErrorKind::TimedOut.into()),
                Some(_) => {}
            }
        }
        session.last_record = (0, 0);
        Ok(session)
    }

    pub fn security(&self) -> Security {
        let version = match self.connection.protocol_version() {
            Some(ProtocolVersion::TLSv1_3) => "TLSv1.3",
            _ => "TLSv1.2",
        };
        let suite = self.connection.negotiated_cipher_suite().and_then(|s| s.suite().as_str());
        // As IANA spells it.
        let cipher = suite.unwrap_or("unknown").replace("TLS13_", "TLS_");
        let subject = self.connection.peer_certificates().and_then(<[_]>::first).map(|der| {
            Certificate::parse(der).map_or("-".into(), |certificate| certificate.subject_text())
        });
        Security { version: version.into(), cipher, subject: subject.unwrap_or_default() }
    }

    fn has_early_bytes(&self) -> bool {
        self.early.position() < self.early.get_ref().len() as u64
    }

    fn receive(&mut self, mut socket: &TcpStream) -> io::Result<usize> {
        let source: &mut dyn Read =
            if self.has_early_bytes() { &mut self.early } else { &mut socket };
        let count = self.connection.read_tls(source)?;
        if let Err(error) = self.connection.process_new_packets() {
            // The alert tells the client why.
            let _ = self.flush(socket);
            return Err(io::Error::new(ErrorKind::InvalidData, describe(&error)));
        }
        Ok(count)
    }

    pub fn has_buffered_input(&self) -> bool {
        !self.connection.wants_read() || self.has_early_bytes()
    }

    pub fn read(&mut self, socket: &TcpStream, buffer: &mut [u8]) -> io::Result<usize> {
        if self.connection.wants_read() {
            self.receive(socket)?;
        }
        match self.connection.reader().read(buffer) {
            // Many clients close without a close_notify.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(0),
            other => other,
        }
    }

    pub fn write(&mut self, socket: &TcpStream, bytes: &[u8]) -> io::Result<usize> {
        self.flush(socket)?;
        let count = self.connection.writer().write(bytes.get(..MAX_RECORD).unwrap_or(bytes))?;
        self.last_record = (count, 0);
        Ok(count)
    }

    /// What TLS added to the last write, once that is flushed. It depends on the cipher, and rustls
    /// does not tell it.
    pub fn overhead(&self) -> usize {
        self.last_record.1.saturating_sub(self.last_record.0)
    }

    pub fn flush(&mut self, mut socket: &TcpStream) -> io::Result<()> {
        while self.connection.wants_write() {
            self.last_record.1 += self.connection.write_tls(&mut socket)?;
        }
        Ok(())
    }

    pub fn close(&mut self) {
        self.connection.send_close_notify();
    }
}
