//! All that comes before login, as one machine: TLS, authentication, encryption, then questions.
//!
//! Each phase has its own time limit. It is short if giving up only means using a default, and long
//! if it means refusing the client or losing TLS or Kerberos. A phase that gives up tells the
//! client so.

mod auth_ssl;
mod authentication;
mod barrier;
mod questions;
mod start_tls;

use std::time::{Duration, Instant};

use self::barrier::TimingMarkBarrier;
pub use self::questions::Answers;
use super::parser::Token;
use super::{Action, Ending, Telnet, TlsMode};
use crate::auth::{self, MAX_PASSWORDS, Mechanisms};
use crate::defs::{Enciphered, Flag, ModeChange, Notice, Opt, Protection, Side};

/// For a step without which the client is refused.
const DEMAND_LIMIT: Duration = Duration::from_secs(10);
/// For authentication and encryption together. A person may be typing a password.
const AUTH_LIMIT: Duration = Duration::from_secs(60);
/// The wait for the client's first negotiation, to which two round trips are added. It outlasts one
/// lost packet, and fits inside a health check of two seconds.
const SILENCE_LIMIT: Duration = Duration::from_millis(1700);
/// The same where TLS or Kerberos is offered, which the client would lose.
const PROTECTION_LIMIT: Duration = Duration::from_secs(5);
/// The same for a client that types instead of answering.
const TYPING_LIMIT: Duration = Duration::from_millis(500);
/// The most that the operator may put in place of those three.
pub const MAX_NEGOTIATION_TIMEOUT: Duration = Duration::from_secs(60);
/// For each further answer, and for all of them.
const PROGRESS_LIMIT: Duration = Duration::from_secs(2);
const QUESTIONS_LIMIT: Duration = Duration::from_secs(10);

pub const HANDSHAKE_LIMIT: Duration = DEMAND_LIMIT;
/// Every wait, one after the other: to agree to TLS in each of two ways, to follow or choose, to
/// shake hands, to agree to authenticate, to choose how, for each password, and the last two phases.
/// The first answer may come late on top of those.
pub const OPENING_LIMIT: Duration = DEMAND_LIMIT
    .saturating_mul(5)
    .saturating_add(AUTH_LIMIT.saturating_mul(3 + MAX_PASSWORDS))
    .saturating_add(QUESTIONS_LIMIT)
    .saturating_add(MAX_NEGOTIATION_TIMEOUT);

/// The steps before login, in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    TlsOffered,
    TlsAgreed,
    SslOffered,
    SslAgreed,
    /// The relay has the connection, until it calls [`Telnet::tls_started`].
    TlsHandshake,
    AuthOffered,
    AuthAgreed,
    /// Each try starts the clock anew.
    Password,
    /// Forwarded tickets come in here too.
    Encryption,
    Questions,
    Over,
}

/// The state and the clocks of the negotiation before login.
pub(super) struct Opening {
    pub phase: Phase,
    /// When the first offer went out.
    connected: Instant,
    /// When the clock of this phase started.
    began: Instant,
    /// When BSD's offers went out.
    offered: Instant,
    progressed: Instant,
    pub has_progressed: bool,
    received: Received,
    input_has_ended: bool,
    is_inside_tls: bool,
    /// The options that a client of AUTHENTICATION type SSL will still have on inside TLS.
    kept_by_client: Vec<(Opt, Side)>,
    /// What the client has said of authentication and encryption while TLS is undecided.
    held: Vec<Token<'static>>,
    pub barrier: TimingMarkBarrier,
    pub answers: Answers,
}

/// The most that the client has sent so far. Negotiation shows that it speaks telnet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Received {
    Nothing,
    Text,
    Negotiation,
}

impl Opening {
    pub fn new(now: Instant) -> Self {
        Self {
            phase: Phase::TlsOffered,
            connected: now,
            began: now,
            offered: now,
            progressed: now,
            has_progressed: false,
            received: Received::Nothing,
            input_has_ended: false,
            is_inside_tls: false,
            kept_by_client: Vec::new(),
            held: Vec::new(),
            barrier: TimingMarkBarrier::default(),
            answers: Answers::default(),
        }
    }

    pub fn receive(&mut self, received: Received) {
        self.has_progressed |= received == Received::Negotiation && self.received != received;
        self.received = self.received.max(received);
    }

    fn is_silent(&self) -> bool {
        self.received != Received::Negotiation
    }

    fn enter(&mut self, phase: Phase, now: Instant) {
        (self.phase, self.began, self.progressed) = (phase, now, now);
    }
}

impl Telnet {
    /// Sends the first offers, or starts TLS on a port for implicit TLS.
    pub(super) fn open(&mut self, now: Instant) {
        match self.policy.tls() {
            Some(TlsMode::Implicit) => self.begin_handshake(),
            Some(_) => self.wire.request(Side::Client, Opt::START_TLS, true),
            None => self.make_offers(now),
        }
    }

    pub fn is_starting(&self) -> bool {
        self.opening.phase != Phase::Over
    }

    /// Nothing more will come, so nothing more is waited for.
    pub fn input_has_ended(&mut self) {
        self.opening.input_has_ended = true;
    }

    /// When [`Self::advance`] must be called, even if the client has said nothing.
    pub fn deadline(&self) -> Option<Instant> {
        let deadline = match self.opening.phase {
            Phase::TlsOffered | Phase::TlsAgreed => self.start_tls_deadline(),
            Phase::SslOffered | Phase::SslAgreed => self.ssl_deadline(),
            Phase::AuthOffered => self.agreement_deadline(),
            Phase::AuthAgreed | Phase::Password | Phase::Encryption => {
                self.opening.began + AUTH_LIMIT
            }
            Phase::Questions => self.questions_deadline(),
            Phase::TlsHandshake | Phase::Over => return None,
        };
        Some(if self.opening.input_has_ended { self.opening.began } else { deadline })
    }

    /// For the first answer, counted once over all phases: a time, and what the link adds to it.
    fn first_answer_wait(&self) -> (Duration, Duration) {
        let offers_tls = self.policy.tls().is_some() && !self.opening.is_inside_tls;
        let limit = match (self.policy.negotiation_timeout, self.opening.received) {
            (Some(timeout), _) => return (timeout, Duration::ZERO),
            (None, Received::Text) => TYPING_LIMIT,
            _ if offers_tls || self.offers_kerberos() => PROTECTION_LIMIT,
            _ => SILENCE_LIMIT,
        };
        (limit, (2 * self.policy.round_trip).min(QUESTIONS_LIMIT))
    }

    /// For a client that has yet to answer BSD's offers, or anything before them.
    fn first_answer_deadline(&self) -> Instant {
        let (silence, round_trips) = self.first_answer_wait();
        (self.opening.connected + silence).max(self.opening.offered) + round_trips
    }

    /// Keeps a client that answers drop by drop from prolonging a phase for ever.
    fn within_phase(&self, deadline: Instant) -> Instant {
        let extra = self.policy.negotiation_timeout.unwrap_or_default();
        deadline.min(self.opening.began + QUESTIONS_LIMIT + extra)
    }

    /// Passes through each phase that is done or out of time. Call it with no action waiting, and
    /// once the client's bytes are used up.
    pub fn advance(&mut self, now: Instant) {
        if std::mem::take(&mut self.opening.has_progressed) {
            self.opening.progressed = now;
        }
        while let Some(deadline) = self.deadline() {
            let before = self.opening.phase;
            self.step(now >= deadline, now);
            if self.opening.phase == before {
                return;
            }
        }
    }

    fn step(&mut self, is_late: bool, now: Instant) {
        match self.opening.phase {
            Phase::TlsOffered | Phase::TlsAgreed => self.step_tls(is_late, now),
            Phase::SslOffered | Phase::SslAgreed if self.policy.tls().is_some() => {
                self.step_ssl(is_late, now)
            }
            Phase::AuthOffered | Phase::AuthAgreed | Phase::Password if auth::IS_BUILT => {
                self.step_authentication(is_late, now)
            }
            Phase::Encryption if auth::IS_BUILT => self.step_encryption(is_late, now),
            Phase::Questions if is_late || !(self.lacks_answers() || self.is_owed(Opt::NAWS)) => {
                self.ask_for_login();
            }
            _ => {}
        }
    }

    fn make_offers(&mut self, now: Instant) {
        self.opening.offered = now;
        self.wire.trace = self.policy.trace;
        // The phases of SSL have asked about AUTHENTICATION for the other mechanisms too.
        let was_asked = matches!(self.opening.phase, Phase::SslOffered | Phase::SslAgreed);
        let has_agreed = self.wire.options.is_on(Side::Client, Opt::AUTHENTICATION);
        // If the option is on although it was not asked for in this opening, the client has used it
        // to start TLS.
        let is_available = has_agreed == was_asked;
        let offered = self.proving_mechanisms();
        if offered != Mechanisms::NONE && is_available {
            self.opening.enter(Phase::AuthOffered, now);
            if was_asked {
                self.auth.take_over(offered)
            } else {
                self.auth.offer(offered, &mut self.wire)
            }
            self.wire.request(Side::Server, Opt::ENCRYPT, self.accepts_encryption());
        } else {
            self.opening.enter(Phase::Questions, now);
        }
        self.offer_terminal_options();
    }

    fn begin_questions(&mut self, now: Instant) {
        self.opening.enter(Phase::Questions, now);
        self.ask_questions();
    }

    fn ask_for_login(&mut self) {
        let Opening { received, input_has_ended, is_inside_tls, .. } = self.opening;
        let lacks_tls = self.policy.tls() == Some(TlsMode::Required) && !is_inside_tls;
        let is_refusable = lacks_tls || self.policy.auth.is_demanded;
        if is_refusable && input_has_ended && received == Received::Nothing {
            return self.abandon(Ending::Closed);
        }
        if self.auth.needs_cipher() && self.encrypt.enciphered() == Enciphered::Nothing {
            return self.abandon(Ending::NoCipher);
        }
        self.opening.phase = Phase::Over;
        self.auth.close();
        let mut login = self.opening.answers.take_request(&self.policy.default_terminal);
        login.user = self.auth.account().or(login.user);
        // A client that is about to be refused for want of TLS has been offered nothing.
        if !lacks_tls {
            self.termstat.finish_startup(&mut self.wire);
        }
        if login.environment.is_utf8() {
            self.termstat.change(ModeChange::Flag(Flag::Utf8, true));
        }
        self.report_enciphered(self.encrypt.enciphered());
        self.actions.push_back(Action::Login(login));
    }

    fn report_timeout(&mut self, protection: Protection) {
        if !self.opening.input_has_ended {
            self.actions.push_back(Action::Notify(Notice::GaveUp(protection)));
        }
    }

    fn abandon(&mut self, why: Ending) {
        self.opening.phase = Phase::Over;
        self.actions.push_back(Action::End(why));
    }
}
