//! All that comes before login, as one machine: TLS, authentication, encryption, then questions.
//!
//! Each phase has its own clock, and waits by what giving up would cost: briefly for a default, long
//! for a refusal or for protection. Whatever a phase gives up on, it tells the client.

mod fence;
mod questions;
mod start_tls;

use std::time::{Duration, Instant};

use self::fence::Fence;
pub use self::questions::Answers;
use super::parser::Token;
use super::{Action, Kerberos, Telnet, TlsMode};
use crate::auth::{self, Verdict};
use crate::codes::{Opt, Side};
use crate::encrypt;
use crate::modes::{Flag, ModeChange};

/// For a step without which the client is refused.
const DEMAND_LIMIT: Duration = Duration::from_secs(10);
/// For authentication and encryption together. A person may be typing a Kerberos password.
const KERBEROS_LIMIT: Duration = Duration::from_secs(60);
/// With two round trips, for the first sign that the client speaks telnet at all.
const SILENCE_LIMIT: Duration = Duration::from_millis(500);
/// For each further answer, and for all of them.
const PROGRESS_LIMIT: Duration = Duration::from_secs(2);
const QUESTIONS_LIMIT: Duration = Duration::from_secs(10);
/// The window size comes unasked, if at all: a client whose input is a pipe has none to send.
const WINDOW_SIZE_LIMIT: Duration = Duration::from_millis(400);

pub const HANDSHAKE_LIMIT: Duration = DEMAND_LIMIT;
/// Every wait, one after the other: to agree to TLS, to follow, to shake hands, to agree to
/// authenticate, and the last two phases.
pub const OPENING_LIMIT: Duration =
    DEMAND_LIMIT.saturating_mul(4).saturating_add(KERBEROS_LIMIT).saturating_add(QUESTIONS_LIMIT);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    TlsOffered,
    TlsAgreed,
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
    /// The client closed without a word, as a health check does. That deserves no refusal.
    Unused,
    TlsStalled,
}

pub(super) struct Opening {
    pub phase: Phase,
    /// When the clock of this phase started.
    began: Instant,
    /// When BSD's offers went out.
    offered: Instant,
    progressed: Instant,
    pub has_progressed: bool,
    pub heard: Heard,
    input_has_ended: bool,
    is_inside_tls: bool,
    /// What the client has said of authentication and encryption while TLS is undecided.
    held: Vec<Token<'static>>,
    pub fence: Fence,
    pub answers: Answers,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Heard {
    Nothing,
    Text,
    Negotiation,
}

impl Opening {
    pub fn new(now: Instant) -> Self {
        Self {
            phase: Phase::TlsOffered,
            began: now,
            offered: now,
            progressed: now,
            has_progressed: false,
            heard: Heard::Nothing,
            input_has_ended: false,
            is_inside_tls: false,
            held: Vec::new(),
            fence: Fence::default(),
            answers: Answers::default(),
        }
    }

    fn enter(&mut self, phase: Phase, now: Instant) {
        (self.phase, self.began, self.progressed) = (phase, now, now);
    }
}

impl Telnet {
    /// Says the server's first words.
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
        let Opening { phase, began, .. } = self.opening;
        let limit = match phase {
            Phase::TlsHandshake | Phase::Over => return None,
            _ if self.opening.input_has_ended => Duration::ZERO,
            Phase::TlsOffered if self.policy.tls() == Some(TlsMode::Optional) => PROGRESS_LIMIT,
            Phase::TlsOffered | Phase::TlsAgreed => DEMAND_LIMIT,
            Phase::KerberosOffered if self.policy.kerberos == Kerberos::Demanded => DEMAND_LIMIT,
            Phase::KerberosAgreed | Phase::Encryption => KERBEROS_LIMIT,
            Phase::KerberosOffered | Phase::Questions => {
                return Some(self.next_answer_deadline().min(began + QUESTIONS_LIMIT));
            }
        };
        Some(began + limit)
    }

    fn next_answer_deadline(&self) -> Instant {
        let Opening { phase, heard, offered, progressed, .. } = self.opening;
        if heard != Heard::Negotiation {
            offered + SILENCE_LIMIT + 2 * self.policy.round_trip
        } else if phase == Phase::Questions && !self.lacks_answers() {
            progressed + WINDOW_SIZE_LIMIT
        } else {
            progressed + PROGRESS_LIMIT
        }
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
            Phase::KerberosOffered if self.auth.has_agreed() => {
                self.opening.enter(Phase::KerberosAgreed, now);
            }
            Phase::KerberosAgreed if self.auth.is_accepted() => {
                self.opening.phase = Phase::Encryption
            }
            Phase::KerberosOffered | Phase::KerberosAgreed if is_late || !self.auth.is_open() => {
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
        if auth::IS_BUILT && self.policy.kerberos != Kerberos::Absent {
            self.opening.enter(Phase::KerberosOffered, now);
            self.auth.offer(&mut self.wire);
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

    pub fn hear_verdict(&mut self, verdict: Verdict) {
        self.auth.hear_verdict(&verdict, &mut self.wire);
        if let Verdict::Accepted { key, .. } = verdict {
            self.encrypt.set_key(key, &mut self.wire);
        }
    }

    fn step_encryption(&mut self, is_late: bool, now: Instant) {
        if is_late {
            self.encrypt.abandon(&mut self.wire);
        } else if self.encrypt.is_setting_up(&self.wire) {
            return;
        } else if self.encrypt.is_running_both_ways() || self.opening.fence.is_passed() {
            self.encrypt.abandon_unready(&mut self.wire);
        } else {
            if self.opening.fence.is_needed() {
                if self.encrypt.is_wanted() {
                    self.encrypt.protect_input(&mut self.wire);
                }
                self.opening.fence.put_up(&mut self.wire);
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
        let Opening { heard, input_has_ended, is_inside_tls, .. } = self.opening;
        let lacks_tls = self.policy.tls() == Some(TlsMode::Required) && !is_inside_tls;
        let is_refusable = lacks_tls || self.policy.kerberos == Kerberos::Demanded;
        if is_refusable && input_has_ended && heard == Heard::Nothing {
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

    fn abandon(&mut self, why: Abandoned) {
        self.opening.phase = Phase::Over;
        self.actions.push_back(Action::Abandon(why));
    }
}
