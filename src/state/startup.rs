//! The negotiation before login, in two flights: the offers, then the questions that the answers
//! call for. Each question goes out as soon as it can, and nothing here blocks: the relay decides
//! when it has waited long enough.

use std::collections::BTreeSet;

use super::Telnet;
use super::environ::Dialect;
use super::terminal_type::TerminalTypeWalk;
use crate::codes::{Opt, SEND, Side};
use crate::login_request::LoginRequest;
use crate::modes::{Flag, ModeChange};

/// BSD's offers, in BSD's order.
const OFFERS: &[(Side, Opt)] = &[
    (Side::Client, Opt::TTYPE),
    (Side::Client, Opt::TSPEED),
    (Side::Client, Opt::XDISPLOC),
    (Side::Client, Opt::NEW_ENVIRON),
    (Side::Client, Opt::OLD_ENVIRON),
    (Side::Server, Opt::SGA),
    (Side::Client, Opt::ECHO),
    (Side::Client, Opt::LINEMODE),
    (Side::Client, Opt::NAWS),
    (Side::Server, Opt::STATUS),
    (Side::Client, Opt::LFLOW),
];

const QUESTIONS: [Opt; 5] =
    [Opt::TSPEED, Opt::XDISPLOC, Opt::NEW_ENVIRON, Opt::OLD_ENVIRON, Opt::TTYPE];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// Nothing but START_TLS has been offered.
    #[default]
    Unopened,
    Negotiating,
    Done,
}

#[derive(Debug, Default)]
pub struct Startup {
    phase: Phase,
    asked: BTreeSet<Opt>,
    answered: BTreeSet<Opt>,
    pub has_progressed: bool,
    /// The client has answered DO ECHO or typed, so what it volunteers on connecting is over.
    pub has_answered: bool,
    pub terminal_types: TerminalTypeWalk,
    pub old_dialect: Option<Dialect>,
    pub login: LoginRequest,
    pub reports: usize,
}

impl Startup {
    pub fn hear_answer(&mut self, option: Opt) {
        self.has_progressed |= self.answered.insert(option);
    }
}

impl Telnet {
    /// Sends the opening offers.
    pub fn open(&mut self) {
        self.startup.phase = Phase::Negotiating;
        self.wire.trace = self.policy.trace;
        if self.policy.offer_kerberos {
            self.auth.offer(&mut self.wire);
            self.wire.request(Side::Server, Opt::ENCRYPT, crate::encrypt::IS_BUILT);
        }
        for &(side, option) in OFFERS {
            match option {
                Opt::LINEMODE => self.termstat.offer_linemode(&mut self.wire),
                _ => self.wire.request(side, option, true),
            }
        }
        self.ask_questions();
    }

    pub fn is_starting(&self) -> bool {
        self.startup.phase != Phase::Done
    }

    pub(super) fn ask_questions(&mut self) {
        // The answers must follow any forwarded tickets, which login needs too.
        if self.startup.phase == Phase::Unopened || self.is_authenticating() {
            return;
        }
        for option in QUESTIONS {
            let is_on = |option| self.wire.options.is_on(Side::Client, option);
            let is_superseded = option == Opt::OLD_ENVIRON && is_on(Opt::NEW_ENVIRON);
            if is_on(option) && !is_superseded && self.startup.asked.insert(option) {
                self.wire.suboption(option, &[SEND]);
            }
        }
        let is_unanswered = |option| self.wire.options.is_unanswered(Side::Client, option);
        if !is_unanswered(Opt::ECHO) && !is_unanswered(Opt::LINEMODE) {
            self.termstat.settle(&mut self.wire);
        }
    }

    /// Whether the client has agreed to an option and has yet to send its value.
    pub fn is_owed(&self, option: Opt) -> bool {
        self.wire.options.is_on(Side::Client, option) && !self.startup.answered.contains(&option)
    }

    /// Whether every offer and question has been answered.
    pub fn is_settled(&self) -> bool {
        let options = &self.wire.options;
        if self.encrypt.is_starting() {
            return false;
        }
        !options.wanted().any(|(option, side)| options.is_unanswered(side, option))
            && !self.startup.asked.iter().any(|&option| self.is_owed(option))
            && !self.is_authenticating()
    }

    /// Whether an answer has come since the last call.
    pub fn take_progress(&mut self) -> bool {
        std::mem::take(&mut self.startup.has_progressed)
    }

    /// Ends the start-up, with defaults for whatever is still unanswered.
    pub fn finish_startup(&mut self) -> LoginRequest {
        let mut login = std::mem::take(&mut self.startup.login);
        login.terminal = self
            .startup
            .terminal_types
            .choice()
            .unwrap_or_else(|| self.policy.default_terminal.clone());
        if login.environment.is_utf8() {
            self.termstat.change(ModeChange::Flag(Flag::Utf8, true));
        }
        self.auth.give_up();
        self.authentication_advanced();
        login.user = self.auth.account().or(login.user);
        self.startup.phase = Phase::Done;
        self.termstat.finish_startup(&mut self.wire);
        self.ask_questions();
        login
    }

    /// The client has agreed to authenticate, and there is no verdict yet.
    pub fn is_authenticating(&self) -> bool {
        self.auth.is_under_way()
    }

    pub fn hear_verdict(&mut self, verdict: crate::auth::Verdict) {
        self.auth.hear_verdict(&verdict, &mut self.wire);
        if let crate::auth::Verdict::Accepted { key, .. } = verdict {
            self.encrypt.set_key(key, &mut self.wire);
        }
        self.startup.has_progressed = true;
        self.authentication_advanced();
        self.ask_questions();
    }

    pub(super) fn authentication_advanced(&mut self) {
        if !self.auth.can_yield_key() {
            self.wire.request(Side::Server, Opt::ENCRYPT, false);
            self.wire.request(Side::Client, Opt::ENCRYPT, false);
        }
    }
}
