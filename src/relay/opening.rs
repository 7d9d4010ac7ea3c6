//! The relay's work before login: TLS, how long to wait for answers, and the requests to the
//! monitor.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::{Flow, Relay, ending, failed, lost};
use crate::channel::message::{Reason, Reply, Request};
use crate::cli::AuthMode;
use crate::cli::TlsMode;
use crate::codes::Opt;
use crate::sys_term::poll::{self, Events};
use crate::utility::trace::Topic;

/// The wait for answers ends this long after the last of them, or after `TOTAL_LIMIT` in all.
const PROGRESS_LIMIT: Duration = Duration::from_secs(2);
const TOTAL_LIMIT: Duration = Duration::from_secs(10);
/// The window size comes unasked, if at all: a client whose input is a pipe has none to send.
const WINDOW_SIZE_LIMIT: Duration = Duration::from_millis(400);
/// The monitor may be waiting for DNS, but never for this long.
const MONITOR_LIMIT: Duration = Duration::from_secs(60);

pub struct Opening {
    is_login: bool,
    began: Instant,
    progressed: Instant,
    /// How long to wait after `progressed`.
    patience: Duration,
    /// Here until TLS has started or been declined.
    tls: Option<crate::config::tls::Tls>,
}

impl Opening {
    pub fn new(is_login: bool, tls: Option<crate::config::tls::Tls>) -> Self {
        let now = Instant::now();
        Self { is_login, began: now, progressed: now, patience: PROGRESS_LIMIT, tls }
    }

    pub fn deadline(&self) -> Instant {
        (self.began + TOTAL_LIMIT).min(self.progressed + self.patience)
    }
}

impl Relay<'_> {
    pub(super) fn open(&mut self) -> Flow {
        match self.options.tls.as_ref().map(|tls| tls.mode) {
            Some(TlsMode::Implicit) => return self.start_tls(),
            Some(_) => {
                self.telnet.offer_tls();
                return Ok(());
            }
            None => {}
        }
        self.telnet.open();
        Ok(())
    }

    fn patience(&self) -> Duration {
        // Giving up early would refuse a client that is doing what is demanded of it.
        if self.telnet.has_agreed_to_tls() {
            return TOTAL_LIMIT;
        }
        let is_strict =
            matches!(self.options.auth_mode, AuthMode::Authenticated | AuthMode::Authorised);
        if is_strict && self.telnet.is_authenticating() {
            TOTAL_LIMIT
        } else if self.telnet.is_settled() && self.telnet.is_owed(Opt::NAWS) {
            WINDOW_SIZE_LIMIT
        } else {
            PROGRESS_LIMIT
        }
    }

    pub(super) fn advance_opening(&mut self, now: Instant) -> Flow {
        let patience = self.opening.as_ref().map(|_| self.patience());
        let Some((opening, patience)) = self.opening.as_mut().zip(patience) else {
            return Ok(());
        };
        if self.telnet.take_progress() {
            opening.progressed = now;
        }
        opening.patience = patience;
        let is_over = now >= opening.deadline() || self.client.is_at_end;
        if opening.tls.is_some() {
            if self.telnet.is_offering_tls() && !is_over {
                return Ok(());
            }
            if self.telnet.has_agreed_to_tls() {
                return Err(Reason::TlsFailed);
            }
            // Where TLS is required, asking for login gets the monitor's refusal.
            let is_required =
                self.options.tls.as_ref().is_some_and(|tls| tls.mode != TlsMode::Optional);
            opening.tls = None;
            self.telnet.withdraw_tls();
            if is_required {
                return self.request_login(now);
            }
            opening.patience = PROGRESS_LIMIT;
            self.telnet.open();
        }
        if is_over || (self.telnet.is_settled() && !self.telnet.is_owed(Opt::NAWS)) {
            return self.request_login(now);
        }
        self.perform_actions(now).map(drop)
    }

    fn request_login(&mut self, now: Instant) -> Flow {
        let is_login = self.opening.take().is_some_and(|opening| opening.is_login);
        let request = self.telnet.finish_startup();
        self.perform_actions(now)?;
        match self.ask_monitor(&Request::Login(request))? {
            Reply::Started { program, banner } => {
                self.telnet.wire.note(Topic::Report, format_args!("Entering processing loop"));
                self.telnet.wire.output.text(&banner);
                self.terminal.program_started(is_login.then_some(program));
                let now = Instant::now();
                self.note_data(now);
                self.terminal.deliver(&mut self.telnet, now).map_err(failed)
            }
            Reply::Refused(message) => {
                self.say_last_words(&message);
                Err(Reason::Refused)
            }
            other => Err(ending(other)),
        }
    }

    pub(super) fn verify(&mut self, proof: crate::auth::Proof) -> Flow {
        // Tickets that are forwarded after login has started have nowhere to go.
        if self.opening.is_some() {
            match self.ask_monitor(&Request::Verify(proof))? {
                Reply::Verdict(verdict) => self.telnet.hear_verdict(verdict),
                other => return Err(ending(other)),
            }
        }
        Ok(())
    }

    fn ask_monitor(&mut self, request: &Request) -> Flow<Reply> {
        self.channel.send(&request.encode()).map_err(failed)?;
        self.client.flush(&mut self.telnet.wire).map_err(lost)?;
        poll::until(self.channel.as_fd(), Events::READ, Instant::now() + MONITOR_LIMIT)
            .map_err(failed)?;
        self.hear_monitor()
    }

    /// Shakes hands, then starts over: nothing that was said in clear counts any more.
    pub(super) fn start_tls(&mut self) -> Flow {
        let opening = self.opening.as_mut().ok_or(Reason::Failed)?;
        let config = opening.tls.take().ok_or(Reason::Failed)?;
        self.client.flush(&mut self.telnet.wire).map_err(lost)?;
        if self.client.is_blocked {
            return Err(Reason::TlsFailed);
        }
        let session =
            super::tls::Session::accept(config, &self.client.link.socket, self.client.unread());
        self.client.keep_last(0);
        let session = session.map_err(|_| Reason::TlsFailed)?;
        self.channel.send(&Request::Secured(session.security()).encode()).map_err(failed)?;
        self.client.link.secure(session);
        *opening = Opening::new(opening.is_login, None);
        let master = self.terminal.master();
        self.telnet.start_over(master.reset().and_then(|()| master.modes()).map_err(failed)?);
        Ok(())
    }
}
