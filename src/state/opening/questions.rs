//! The last phase: what login needs to know, in two flights. BSD's offers go first, and then the
//! questions that the answers call for, each as soon as it can.

use std::time::{Duration, Instant};

use super::{PROGRESS_LIMIT, Phase};
use crate::defs::{LoginRequest, Opt, SEND, Side, TerminalType};
use crate::state::Telnet;
use crate::state::environ::EnvironDialect;
use crate::state::terminal_type::TerminalTypeWalk;

/// The window size comes unasked, if at all: a client whose input is a pipe has none to send.
const WINDOW_SIZE_LIMIT: Duration = Duration::from_millis(400);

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

/// What the client has told us for login.
#[derive(Debug, Default)]
pub struct Answers {
    asked: Vec<Opt>,
    answered: Vec<Opt>,
    pub terminal_types: TerminalTypeWalk,
    pub old_dialect: Option<EnvironDialect>,
    pub login: LoginRequest,
    pub reports: usize,
}

impl Answers {
    pub(super) fn take_request(&mut self, default_terminal: &TerminalType) -> LoginRequest {
        let terminal = self.terminal_types.choice().unwrap_or_else(|| default_terminal.clone());
        LoginRequest { terminal, ..std::mem::take(&mut self.login) }
    }
}

/// Returns whether it is new.
fn insert(set: &mut Vec<Opt>, option: Opt) -> bool {
    let is_new = !set.contains(&option);
    set.extend(is_new.then_some(option));
    is_new
}

impl Telnet {
    pub(super) fn questions_deadline(&self) -> Instant {
        if !self.opening.is_silent() {
            let limit = if self.lacks_answers() { PROGRESS_LIMIT } else { WINDOW_SIZE_LIMIT };
            self.within_phase(self.opening.progressed + limit)
        } else if self.policy.auth.is_demanded {
            // The client is about to be refused.
            self.opening.began
        } else {
            self.first_answer_deadline()
        }
    }

    pub(super) fn offer_terminal_options(&mut self) {
        for &(side, option) in OFFERS {
            match option {
                Opt::LINEMODE => self.termstat.offer_linemode(&mut self.wire),
                _ => self.wire.request(side, option, true),
            }
        }
    }

    /// Asks whatever has become possible, from this phase on.
    pub(in crate::state) fn ask_questions(&mut self) {
        if self.opening.phase < Phase::Questions {
            return;
        }
        self.send_questions();
        let options = &self.wire.options;
        let is_unanswered = |option| options.is_unanswered(Side::Client, option);
        if self.has_answered && !is_unanswered(Opt::ECHO) && !is_unanswered(Opt::LINEMODE) {
            self.termstat.decide_echo(&mut self.wire);
        }
    }

    pub(super) fn send_questions(&mut self) {
        for option in QUESTIONS {
            let is_on = |option| self.wire.options.is_on(Side::Client, option);
            let is_superseded = option == Opt::OLD_ENVIRON && is_on(Opt::NEW_ENVIRON);
            if is_on(option) && !is_superseded && insert(&mut self.opening.answers.asked, option) {
                self.wire.suboption(option, &[SEND]);
            }
        }
    }

    pub(in crate::state) fn receive_answer(&mut self, option: Opt) {
        let opening = &mut self.opening;
        if insert(&mut opening.answers.answered, option) {
            opening.has_progressed = true;
            if opening.answers.asked.contains(&option) {
                opening.barrier.receive_answer();
            }
        }
    }

    /// Whether the client has agreed to an option and has yet to send its value.
    pub(super) fn is_owed(&self, option: Opt) -> bool {
        self.wire.options.is_on(Side::Client, option)
            && !self.opening.answers.answered.contains(&option)
    }

    /// Of the offers, only those count that login has a use for.
    pub(super) fn lacks_answers(&self) -> bool {
        let mut needed = QUESTIONS.into_iter().chain([Opt::NAWS]);
        needed.any(|option| self.wire.options.is_unanswered(Side::Client, option))
            || self.opening.answers.asked.iter().any(|&option| self.is_owed(option))
    }
}
