//! All that comes before login, as one machine: TLS, authentication, encryption, then questions.
//!
//! Each phase has its own time limit. It is short if giving up only means using a default, and long
//! if it means refusing the client or losing TLS or Kerberos. A phase that gives up tells the
//! client so.

mod auth_ssl;
mod barrier;
mod questions;
mod start_tls;

use std::time::{Duration, Instant};

use self::barrier::TimingMarkBarrier;
pub use self::questions::Answers;
use super::parser::Token;
use super::{Action, Kerberos, Telnet, TlsMode};
use crate::auth::{self, Verdict};
use crate::codes::{Opt, Side};
use crate::encrypt;
use crate::login_request::Protection;
use crate::modes::{Flag, ModeChange};

/// For a step without which the client is refused.
const DEMAND_LIMIT: Duration = Duration::from_secs(10);
/// For authentication and encryption together. A person may be typing a Kerberos password.
const KERBEROS_LIMIT: Duration = Duration::from_secs(60);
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
/// The window size comes unasked, if at all: a client whose input is a pipe has none to send.
const WINDOW_SIZE_LIMIT: Duration = Duration::from_millis(400);

pub const HANDSHAKE_LIMIT: Duration = DEMAND_LIMIT;
/// Every wait, one after the other: to agree to TLS in each of two ways, to follow or choose, to
/// shake hands, to agree to authenticate, and the last two phases. The first answer may come late on top of those.
pub const OPENING_LIMIT: Duration = DEMAND_LIMIT
    .saturating_mul(5)
    .saturating_add(KERBEROS_LIMIT.saturating_mul(2))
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
    KerberosOffered,
    KerberosAgreed,
    /// Forwarded tickets come in here too.
    Encryption,
    Questions,
    Over,
}

/// Why the opening ends without asking for login.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Abandoned {
    /// The client closed without sending anything, as a health check does. That is not logged as a
    /// refusal.
    Unused,
    TlsStalled,
    /// The client began TLS after we had given up on it, and can no longer speak in clear.
    TlsTooLate,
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
        let Opening { phase, connected, began, received, offered, .. } = self.opening;
        let is_silent = received != Received::Negotiation;
        let is_demanded = self.policy.kerberos == Kerberos::Demanded;
        let is_tls_optional = self.policy.tls() == Some(TlsMode::Optional);
        let (silence, round_trips) = self.first_answer_wait();
        Some(match phase {
            Phase::TlsHandshake | Phase::Over => return None,
            _ if self.opening.input_has_ended => began,
            // The last tenth is left for the other offers, since a client may ignore just this one.
            Phase::TlsOffered if is_tls_optional && is_silent && !is_demanded => {
                connected + silence * 9 / 10 + round_trips
            }
            Phase::TlsOffered if is_tls_optional => began + PROTECTION_LIMIT,
            Phase::SslOffered if is_tls_optional && !is_demanded => began + PROTECTION_LIMIT,
            Phase::SslAgreed if self.lists_kerberos() => began + KERBEROS_LIMIT,
            Phase::TlsOffered | Phase::TlsAgreed | Phase::SslOffered | Phase::SslAgreed => {
                began + DEMAND_LIMIT
            }
            Phase::KerberosOffered if is_demanded && is_silent => connected + DEMAND_LIMIT,
            Phase::KerberosOffered if is_demanded => began + DEMAND_LIMIT,
            Phase::KerberosAgreed | Phase::Encryption => began + KERBEROS_LIMIT,
            Phase::Questions if is_demanded && is_silent => began,
            Phase::KerberosOffered | Phase::Questions if is_silent => {
                (connected + silence).max(offered) + round_trips
            }
            Phase::KerberosOffered | Phase::Questions => self.next_answer_deadline(),
        })
    }

    /// For the first answer, counted once over all phases: a time, and what the link adds to it.
    fn first_answer_wait(&self) -> (Duration, Duration) {
        let offers_tls = self.policy.tls().is_some() && !self.opening.is_inside_tls;
        let limit = match (self.policy.negotiation_timeout, self.opening.received) {
            (Some(timeout), _) => return (timeout, Duration::ZERO),
            (None, Received::Text) => TYPING_LIMIT,
            _ if offers_tls || self.policy.kerberos != Kerberos::Absent => PROTECTION_LIMIT,
            _ => SILENCE_LIMIT,
        };
        (limit, (2 * self.policy.round_trip).min(QUESTIONS_LIMIT))
    }

    fn next_answer_deadline(&self) -> Instant {
        let Opening { phase, began, progressed, .. } = self.opening;
        // Clients answer in order, so one that has got as far as DO ECHO is ignoring Kerberos.
        let is_behind = self.wire.options.is_unanswered(Side::Client, Opt::ECHO);
        let next = match phase {
            Phase::KerberosOffered if is_behind => {
                (began + PROTECTION_LIMIT).max(progressed + PROGRESS_LIMIT)
            }
            Phase::Questions if !self.lacks_answers() => progressed + WINDOW_SIZE_LIMIT,
            _ => progressed + PROGRESS_LIMIT,
        };
        next.min(began + QUESTIONS_LIMIT + self.policy.negotiation_timeout.unwrap_or_default())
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
            Phase::KerberosOffered if self.auth.has_agreed() => {
                self.opening.enter(Phase::KerberosAgreed, now);
            }
            Phase::KerberosAgreed if self.auth.is_accepted() => {
                self.opening.phase = Phase::Encryption
            }
            Phase::KerberosOffered | Phase::KerberosAgreed if is_late || !self.auth.is_open() => {
                if self.auth.is_open() {
                    self.report_timeout(Protection::Kerberos);
                }
                self.auth.give_up(&mut self.wire);
                self.encrypt.abandon(&mut self.wire);
                self.begin_questions(now);
            }
            Phase::Encryption => self.step_encryption(is_late, now),
            Phase::Questions if is_late || !(self.lacks_answers() || self.is_owed(Opt::NAWS)) => {
                self.ask_for_login();
            }
            _ => {}
        }
    }

    fn make_offers(&mut self, now: Instant) {
        self.opening.offered = now;
        self.wire.trace = self.policy.trace;
        // The phases of SSL have asked about AUTHENTICATION for Kerberos too.
        let was_asked = matches!(self.opening.phase, Phase::SslOffered | Phase::SslAgreed);
        let has_agreed = self.wire.options.is_on(Side::Client, Opt::AUTHENTICATION);
        // If the option is on although it was not asked for in this opening, the client has used it
        // to start TLS.
        let is_available = has_agreed == was_asked;
        if auth::IS_BUILT && self.policy.kerberos != Kerberos::Absent && is_available {
            self.opening.enter(Phase::KerberosOffered, now);
            if was_asked {
                self.auth.take_over()
            } else {
                self.auth.offer(&mut self.wire)
            }
            self.wire.request(Side::Server, Opt::ENCRYPT, self.accepts_encryption());
        } else {
            self.opening.enter(Phase::Questions, now);
        }
        self.offer_terminal_options();
    }

    /// While login waits for questions alone, it could not wait for a cipher.
    pub(super) fn accepts_encryption(&self) -> bool {
        let has_time = self.opening.phase != Phase::Questions;
        let can_have_key = self.auth.is_open() || self.auth.is_accepted();
        encrypt::IS_BUILT && has_time && can_have_key && !self.opening.is_inside_tls
    }

    pub fn receive_verdict(&mut self, verdict: Verdict) {
        self.auth.receive_verdict(&verdict, &mut self.wire);
        if let Verdict::Accepted { key, .. } = verdict {
            self.encrypt.set_key(key, &mut self.wire);
        }
    }

    fn step_encryption(&mut self, is_late: bool, now: Instant) {
        if is_late {
            if self.encrypt.is_wanted() {
                self.report_timeout(Protection::Encryption);
            }
            self.encrypt.abandon(&mut self.wire);
        } else if self.encrypt.is_setting_up(&self.wire) {
            return;
        } else if self.encrypt.is_running_both_ways() || self.opening.barrier.is_passed() {
            self.encrypt.abandon_unready(&mut self.wire);
        } else {
            if self.opening.barrier.is_needed() {
                if self.encrypt.is_wanted() {
                    self.encrypt.protect_input(&mut self.wire);
                }
                self.opening.barrier.send_mark(&mut self.wire);
                self.send_questions();
            }
            return;
        }
        self.begin_questions(now);
    }

    fn begin_questions(&mut self, now: Instant) {
        self.opening.enter(Phase::Questions, now);
        self.ask_questions();
    }

    fn ask_for_login(&mut self) {
        let Opening { received, input_has_ended, is_inside_tls, .. } = self.opening;
        let lacks_tls = self.policy.tls() == Some(TlsMode::Required) && !is_inside_tls;
        let is_refusable = lacks_tls || self.policy.kerberos == Kerberos::Demanded;
        if is_refusable && input_has_ended && received == Received::Nothing {
            return self.abandon(Abandoned::Unused);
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
        self.actions.push_back(Action::Login(login));
    }

    fn report_timeout(&mut self, protection: Protection) {
        if !self.opening.input_has_ended {
            self.actions.push_back(Action::GiveUp(protection));
        }
    }

    fn abandon(&mut self, why: Abandoned) {
        self.opening.phase = Phase::Over;
        self.actions.push_back(Action::Abandon(why));
    }
}
