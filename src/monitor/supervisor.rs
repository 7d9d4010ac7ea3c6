//! Sees one session through: answers the relay, starts and reaps login, and cleans up.
//!
//! The relay is not trusted. A request that is malformed, out of turn or repeated ends the session.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::connection::{log_refusal, numeric};
use super::kerberos::Gate;
use super::login;
use super::place::Place;
use super::record::Record;
use super::witness::Witness;
use crate::channel::message::{Reason, Reply, Request, Summary};
use crate::channel::{Channel, MAX_REQUEST};
use crate::cli::Options;
use crate::config::program::Maker;
use crate::config::tls::Key;
use crate::config::{Config, Refusal};
use crate::log::{Log, cause};
use crate::login_request::{Dropped, DroppedKind, LoginRequest, Protection};
use crate::platform::HOST;
use crate::state::{OPENING_LIMIT, TlsMode};
use crate::sys_term::child::{self, Child};
use crate::sys_term::poll::{self, Events, Watch};
use crate::sys_term::pty::{Line, Slave};
use crate::sys_term::signals::Signals;
use crate::sys_term::{ttyaction, utmp};

/// An honest relay asks for login before this.
const REQUEST_LIMIT: Duration = OPENING_LIMIT.saturating_add(Duration::from_secs(30));
/// How long a process has to go by itself, once the session is over.
const GRACE: Duration = Duration::from_secs(5);
/// The same for telnet-login, which ends the shell itself and then has PAM close the session.
const CLOSING_GRACE: Duration = Duration::from_secs(120);

/// What is known about the connection.
pub struct Session<'a> {
    pub options: &'a Options,
    pub config: Config,
    pub address: Option<SocketAddr>,
    pub name: Option<String>,
    pub banner: Vec<u8>,
    pub line: Line,
    pub slave: Option<Slave>,
    /// For TLS. Gone once it has been used.
    pub key: Option<Key>,
    pub place: Option<Place>,
    pub log: Log,
}

enum Login {
    NotRequested,
    Running(Child),
    Over,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Handshake {
    NotBegun,
    Signed,
    Done,
}

pub struct Supervisor<'a> {
    session: Session<'a>,
    record: Record,
    /// Gone once the relay has had its last word.
    channel: Option<Channel>,
    relay: Child,
    login: Login,
    relay_deadline: Option<Instant>,
    login_deadline: Option<Instant>,
    is_filtered: bool,
    handshake: Handshake,
    has_shown_ticket: bool,
    reports: usize,
    given_up: Vec<Protection>,
    summary: Option<Summary>,
    /// Outranks the relay's account.
    reason: Option<Reason>,
    gate: Gate,
    witness: Witness,
}

impl<'a> Supervisor<'a> {
    pub fn new(session: Session<'a>, record: Record, channel: Channel, relay: Child) -> Self {
        Self {
            gate: Gate::new(
                session.options.auth_mode,
                session.config.offer_kerberos,
                session.address.map(|address| address.ip()),
                session.log,
            ),
            witness: Witness::new(&session.line),
            session,
            record,
            channel: Some(channel),
            relay,
            login: Login::NotRequested,
            relay_deadline: Some(Instant::now() + REQUEST_LIMIT),
            login_deadline: None,
            is_filtered: true,
            handshake: Handshake::NotBegun,
            has_shown_ticket: false,
            reports: 0,
            given_up: Vec::new(),
            summary: None,
            reason: None,
        }
    }

    /// Returns whether the session ended normally.
    pub fn run(mut self, signals: &Signals) -> bool {
        // With TLS the first line waits for the handshake, so as to name the cipher.
        if self.session.options.tls.is_none() {
            self.record.open();
        }
        while self.relay.exit().is_none()
            || self.channel.is_some()
            || matches!(self.login, Login::Running(_))
        {
            let channel = self.channel.as_ref().map(Channel::as_fd);
            let mut watches =
                [channel, Some(signals.as_fd())].map(|fd| Watch::new(fd, Events::READ));
            let deadline = self.relay_deadline.into_iter().chain(self.login_deadline).min();
            let has_failed = poll::wait(&mut watches, deadline).is_err();
            let [request, _] = watches.map(|watch| watch.ready());
            if request != Events::NONE {
                self.receive_request();
            }
            if signals.take_stop().is_some() || has_failed {
                self.terminate();
            }
            self.reap();
            self.enforce_deadlines();
        }
        let reason =
            self.reason.or(self.summary.as_ref().map(|s| s.reason)).unwrap_or(Reason::Failed);
        self.log_cause();
        self.record.close(reason, self.summary);
        reason.is_normal()
    }

    fn log_cause(&mut self) {
        self.record.open();
        let (log, address) = (self.session.log, numeric(self.session.address));
        match &self.summary {
            Some(Summary { reason: Reason::TlsFailed, cause, .. }) => {
                log.warning(format_args!("tls failed address={address}: {cause}"));
            }
            Some(Summary { reason: Reason::Refused, cause, .. }) if self.reason.is_none() => {
                log_refusal(self.session.address, cause, log);
            }
            Some(Summary { reason: Reason::Failed, cause, .. }) => {
                log.error(format_args!("the relay failed: {cause}"));
            }
            None if self.reason.is_none() => {
                self.relay.exit().inspect(|exit| log.error(format_args!("the relay died: {exit}")));
            }
            _ => {}
        }
    }

    fn receive_request(&mut self) {
        let Some(channel) = &self.channel else { return };
        let bytes = match channel.receive(MAX_REQUEST) {
            Ok(bytes) => bytes,
            Err(e) if matches!(e.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => {
                // How it died is known once it is reaped.
                self.relay_deadline = Some(Instant::now() + GRACE);
                return self.close_channel();
            }
            Err(_) => return self.abandon_relay("sent an oversized or unfinished request"),
        };
        let request = Request::decode(&bytes, &self.session.options.accepted_names);
        if request.and_then(|request| self.obey(request)).is_none() {
            self.abandon_relay("sent an invalid request");
        }
    }

    /// `None` if the request is out of turn.
    fn obey(&mut self, request: Request) -> Option<()> {
        let is_starting = matches!(self.login, Login::NotRequested);
        match request {
            Request::Ended(summary) => {
                self.summary = Some(summary);
                self.close_channel();
                // It may still be waiting for a slow client to take the last output.
                self.relay_deadline = self.relay_deadline.filter(|_| self.reason.is_some());
            }
            // Without the privilege, the relay's own repair has to do.
            Request::LineMode(is_on) => _ = self.session.line.follow_line_mode(is_on),
            Request::TypedNothing if self.has_shown_ticket => {}
            Request::TypedNothing => {
                self.session.place.take().into_iter().for_each(Place::give_back)
            }
            _ if !is_starting => return None,
            Request::Unfiltered if self.is_filtered => {
                self.is_filtered = false;
                self.session.log.warning(super::UNFILTERED);
            }
            Request::Sign { scheme, message } => {
                let signature = self.session.key.take()?.sign(scheme, &message)?;
                self.handshake = Handshake::Signed;
                self.tell(&Reply::Signature(signature));
            }
            Request::Secured(security) if self.handshake == Handshake::Signed => {
                self.handshake = Handshake::Done;
                self.record.set_security(&security);
                self.record.open();
            }
            Request::Dropped(dropped) if self.reports < Dropped::MAX_REPORTS => {
                self.reports += 1;
                self.log_dropped(&dropped);
            }
            Request::GaveUp(protection) if !self.given_up.contains(&protection) => {
                self.given_up.push(protection);
                self.record.open();
                let (name, address) = (protection.name(), numeric(self.session.address));
                let line = format!("gave up on {name} address={address}: no answer in time");
                self.session.log.warning(line);
            }
            Request::Verify(proof) => {
                self.has_shown_ticket = true;
                let verdict = self.gate.judge(proof)?;
                self.tell(&Reply::Verdict(verdict));
            }
            Request::Login(request) => self.answer_login(&request),
            Request::Unfiltered
            | Request::Secured(_)
            | Request::Dropped(_)
            | Request::GaveUp(_) => return None,
        }
        Some(())
    }

    fn log_dropped(&self, Dropped { kind, text }: &Dropped) {
        let what = match kind {
            DroppedKind::UserName => "the user name",
            DroppedKind::TerminalType => "the terminal type",
            DroppedKind::Variable => "the attempt to modify the environment variable",
        };
        self.session.log.info(format_args!("Rejected {what} \"{}\"", text.escape_ascii()));
    }

    fn answer_login(&mut self, request: &LoginRequest) {
        self.record.open();
        (self.login, self.session.key) = (Login::Over, None);
        if self.reason.is_some() {
            return;
        }
        let reply = match self.start_login(request) {
            Ok(login) => {
                let pid = login.pid();
                (self.login, self.relay_deadline) = (Login::Running(login), None);
                self.session.slave.take_if(|_| !HOST.holds_slave);
                Reply::Started { program: pid, banner: std::mem::take(&mut self.session.banner) }
            }
            Err(refusal) => {
                log_refusal(self.session.address, &refusal.detail, self.session.log);
                self.end(Reason::Refused);
                Reply::Refused(refusal.for_client)
            }
        };
        self.tell(&reply);
    }

    fn start_login(&mut self, request: &LoginRequest) -> Result<Child, Refusal> {
        let Session { options, config, address, name, slave, .. } = &self.session;
        let slave = slave.as_ref().ok_or(Refusal::new("No terminal", "the terminal is gone"))?;
        if options.require_name && name.is_none() {
            let message = "Couldn't resolve your address into a host name. Please contact your net administrator";
            return Err(Refusal::new(message, "-U: the address has no confirmed name"));
        }
        if options.tls.as_ref().is_some_and(|tls| tls.mode != TlsMode::Optional)
            && self.handshake != Handshake::Done
        {
            let message = "This server requires TLS; use a client that supports START_TLS";
            return Err(Refusal::new(message, "the client did not start TLS"));
        }
        let authorised = self.gate.close(config.program.is_login())?;
        let name = name.clone().filter(|name| name.len() <= options.max_name_length);
        let host = name.unwrap_or_else(|| numeric(*address));
        let origin = login::Origin { host: &host, address: *address };
        login::start(&config.program, origin, request, authorised, slave).map_err(|error| {
            let message = format!("{}: {}", config.program.path.display(), cause(&error));
            Refusal::new(message.clone(), message)
        })
    }

    /// A relay that cannot be told is dead or soon will be, which the main loop notices.
    fn tell(&mut self, reply: &Reply) {
        let failure = self.channel.as_ref().and_then(|channel| channel.send(&reply.encode()).err());
        if failure.is_some_and(|error| error.kind() == ErrorKind::TimedOut) {
            self.abandon_relay("does not listen");
        }
    }

    fn end(&mut self, reason: Reason) {
        self.reason = self.reason.or(Some(reason));
        self.relay_deadline = Some(Instant::now() + GRACE);
    }

    fn terminate(&mut self) {
        if self.reason.is_none() {
            self.end(Reason::Terminated);
            self.tell(&Reply::Terminate);
        }
    }

    fn abandon_relay(&mut self, what_it_did: &str) {
        if self.reason.is_none() {
            self.session.log.error(format_args!("the relay {what_it_did}"));
        }
        self.end(Reason::Failed);
        self.relay.signal(Signal::SIGKILL);
        self.close_channel();
    }

    /// The relay has closed the pty master by now, or is dying, and that hangs login up.
    fn close_channel(&mut self) {
        self.channel = None;
        if matches!(self.login, Login::Running(_)) {
            let is_ours = self.session.config.program.maker() == Maker::Ours;
            self.login_deadline =
                Some(Instant::now() + if is_ours { CLOSING_GRACE } else { GRACE });
        }
    }

    fn reap(&mut self) {
        child::reap();
        if matches!(&self.login, Login::Running(login) if login.exit().is_some()) {
            self.finish_login();
        }
    }

    fn enforce_deadlines(&mut self) {
        let now = Instant::now();
        if self.relay_deadline.take_if(|deadline| *deadline <= now).is_some()
            && (self.relay.exit().is_none() || self.channel.is_some())
        {
            let is_starting = self.channel.is_some() && matches!(self.login, Login::NotRequested);
            self.abandon_relay(if is_starting { "did not ask for login in time" } else { "hangs" });
        }
        if self.login_deadline.take_if(|deadline| *deadline <= now).is_some()
            && let Login::Running(login) = &self.login
        {
            // Not waited for: without root, a setuid login is beyond our reach.
            login.signal_group(Signal::SIGKILL);
            self.finish_login();
        }
    }

    fn finish_login(&mut self) {
        (self.login, self.login_deadline) = (Login::Over, None);
        let Session { config, line, slave, place, log, .. } = &mut self.session;
        if config.program.is_login()
            && let Some(account) = self.witness.account(slave.as_ref())
        {
            self.record.set_account(&account);
            place.take().into_iter().for_each(Place::give_back);
        }
        utmp::record_logout(line);
        if !ttyaction::run(&config.ttyaction, line) {
            log.error(format_args!("{}: ttyaction failed", line.path()));
        }
        self.tell(&Reply::LoginExited);
    }
}
