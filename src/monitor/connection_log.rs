//! The two log lines of a connection. Programs read them, so their fields only ever grow.

use std::net::SocketAddr;
use std::time::Instant;

use super::connection::numeric;
use crate::channel::message::{Reason, Security, Summary};
use crate::log::Log;
use crate::sys_term::pty::Line;

/// The fields of the two lines, and whether the first has been written.
pub struct ConnectionLog {
    log: Log,
    began: Instant,
    subject: String,
    security: String,
    /// The last field of both lines, if the client came through a proxy.
    proxy: String,
    is_open: bool,
}

impl ConnectionLog {
    pub fn new(
        began: Instant,
        address: Option<SocketAddr>,
        name: Option<&str>,
        line: &Line,
        log: Log,
    ) -> Self {
        let (port, name) = (address.map_or(0, |address| address.port()), name.unwrap_or("-"));
        let subject =
            format!("address={} port={port} name={name} tty={}", numeric(address), line.as_str());
        Self { log, began, subject, security: String::new(), proxy: String::new(), is_open: false }
    }

    pub fn set_proxy(&mut self, proxy: SocketAddr) {
        self.proxy = format!(" proxy={}", proxy.ip());
    }

    pub fn set_security(&mut self, Security { version, cipher, .. }: &Security) {
        self.security = format!(" tls={version} cipher={cipher}");
    }

    /// Only the first call counts.
    pub fn open(&mut self) {
        if !std::mem::replace(&mut self.is_open, true) {
            self.log.info(format_args!("connect {}{}{}", self.subject, self.security, self.proxy));
        }
    }

    /// The counts are the relay's. If it has died, there are none.
    pub fn close(mut self, reason: Reason, summary: Option<Summary>, account: &str) {
        self.open();
        let (received, sent) = match summary {
            Some(Summary { received, sent, .. }) => (received.to_string(), sent.to_string()),
            None => ("-".into(), "-".into()),
        };
        let Self { log, began, subject, security, proxy, .. } = self;
        let (duration, reason) = (began.elapsed(), reason.name());
        let (seconds, milliseconds) = (duration.as_secs(), duration.subsec_millis());
        log.info(format_args!(
            "disconnect {subject} duration={seconds}.{milliseconds:03} received={received} \
             sent={sent} reason={reason}{security} account={account}{proxy}"
        ));
    }
}
