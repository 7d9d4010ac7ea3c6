//! What the operator sees of a connection: its lines in the log, and its title in ps(1). Programs
//! read both, so their fields only ever grow.

use std::net::SocketAddr;
use std::time::Instant;

use super::connection::numeric;
use crate::channel::message::{Reason, Security, Summary};
use crate::defs::Enciphered;
use crate::log::Log;
use crate::sys_term::pty::Line;
use crate::sys_term::title;

/// Who has connected, through what, and when.
pub struct Peer {
    pub connected: Instant,
    pub address: Option<SocketAddr>,
    pub proxy: Option<SocketAddr>,
    pub name: Option<String>,
}

/// The fields of the lines and the title, and whether the first line has been written.
pub struct ConnectionLog {
    log: Log,
    began: Instant,
    /// The first fields of each line.
    subject: String,
    /// The first words of the title.
    role: String,
    /// Empty unless TLS is in use.
    security: String,
    enciphered: Enciphered,
    account: String,
    /// The last field of each line, if the client came through a proxy.
    proxy: String,
    is_open: bool,
}

impl ConnectionLog {
    pub fn new(peer: &Peer, line: &Line, log: Log) -> Self {
        let Peer { connected: began, address, proxy, .. } = *peer;
        let (port, name) =
            (address.map_or(0, |address| address.port()), peer.name.as_deref().unwrap_or("-"));
        let (address, line) = (numeric(address), line.as_str());
        let new = Self {
            log,
            began,
            subject: format!("address={address} port={port} name={name} tty={line}"),
            role: format!("monitor {address} {line}"),
            security: String::new(),
            enciphered: Enciphered::Nothing,
            account: "-".into(),
            proxy: proxy.map(|proxy| format!(" proxy={}", proxy.ip())).unwrap_or_default(),
            is_open: false,
        };
        new.set_title();
        new
    }

    pub fn set_security(&mut self, Security { version, cipher, .. }: &Security) {
        self.security = format!(" tls={version} cipher={cipher}");
        self.set_title();
    }

    pub fn enciphered(&self) -> Enciphered {
        self.enciphered
    }

    pub fn set_enciphered(&mut self, enciphered: Enciphered) {
        self.enciphered = enciphered;
        self.set_title();
    }

    /// Only the first call counts.
    pub fn open(&mut self) {
        if !std::mem::replace(&mut self.is_open, true) {
            self.log.info(format_args!("connect {}{}{}", self.subject, self.security, self.proxy));
        }
    }

    pub fn login(&mut self, account: &str, method: &str) {
        self.account = one_word(account);
        self.set_title();
        let (Self { log, subject, account, proxy, .. }, protection) = (&*self, self.protection());
        log.info(format_args!(
            "login {subject} account={account} auth={method} protection={protection}{proxy}"
        ));
    }

    /// The counts are the relay's. If it has died, there are none.
    pub fn close(mut self, reason: Reason, summary: Option<Summary>, account: &str) {
        self.open();
        let (received, sent) = match summary {
            Some(Summary { received, sent, .. }) => (received.to_string(), sent.to_string()),
            None => ("-".into(), "-".into()),
        };
        let Self { log, began, subject, security, proxy, .. } = self;
        let (duration, reason, account) = (began.elapsed(), reason.name(), one_word(account));
        let (seconds, milliseconds) = (duration.as_secs(), duration.subsec_millis());
        log.info(format_args!(
            "disconnect {subject} duration={seconds}.{milliseconds:03} received={received} \
             sent={sent} reason={reason}{security} account={account}{proxy}"
        ));
    }

    fn protection(&self) -> &'static str {
        match self.enciphered {
            _ if !self.security.is_empty() => "tls",
            Enciphered::Both => "encrypt",
            Enciphered::Input => "encrypt-input",
            Enciphered::Nothing => "cleartext",
        }
    }

    fn set_title(&self) {
        title::set(format_args!("{} {} {}", self.role, self.account, self.protection()));
    }
}

fn one_word(name: &str) -> String {
    name.replace(char::is_whitespace, "?")
}
