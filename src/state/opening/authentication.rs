//! The phases after TLS: authentication, and then the encryption that it gives a key for.

use std::time::Instant;

use super::{DEMAND_LIMIT, Ending, PROGRESS_LIMIT, PROTECTION_LIMIT, Phase};
use crate::auth::{self, Mechanism, Mechanisms, Verdict};
use crate::defs::{Enciphered, Opt, Protection, Side};
use crate::encrypt;
use crate::state::Telnet;

impl Telnet {
    /// Those by which the client may prove who it is.
    pub(super) fn proving_mechanisms(&self) -> Mechanisms {
        let offered = self.policy.auth.offered.without(Mechanism::Ssl);
        match (auth::IS_BUILT, self.opening.is_inside_tls) {
            (false, _) => Mechanisms::NONE,
            // Login's own prompt is safe there.
            (true, true) => offered.without(Mechanism::Sra),
            (true, false) => offered,
        }
    }

    pub(super) fn offers_kerberos(&self) -> bool {
        self.proving_mechanisms().has(Mechanism::KerberosV5)
    }

    /// For the answer to DO AUTHENTICATION.
    pub(super) fn agreement_deadline(&self) -> Instant {
        let opening = &self.opening;
        let next_answer = opening.progressed + PROGRESS_LIMIT;
        // Clients answer in order, so one that has got as far as DO ECHO is ignoring the option.
        let may_yet_answer = self.wire.options.is_unanswered(Side::Client, Opt::ECHO);
        match (self.policy.auth.is_demanded, opening.is_silent()) {
            (true, true) => opening.connected + DEMAND_LIMIT,
            (true, false) => opening.began + DEMAND_LIMIT,
            (false, true) => self.first_answer_deadline(),
            // SRA is offered unasked on every stock BSD, so it must delay no one.
            (false, false) if !self.offers_kerberos() => {
                if may_yet_answer {
                    self.within_phase(next_answer)
                } else {
                    opening.began
                }
            }
            (false, false) if may_yet_answer => {
                self.within_phase(next_answer.max(opening.began + PROTECTION_LIMIT))
            }
            (false, false) => self.within_phase(next_answer),
        }
    }

    pub(super) fn step_authentication(&mut self, is_late: bool, now: Instant) {
        if self.opening.phase == Phase::AuthOffered && self.auth.has_agreed() {
            self.opening.enter(Phase::AuthAgreed, now);
        } else if self.auth.is_accepted() {
            self.opening.phase = Phase::Encryption;
        } else if self.auth.awaits_password() {
            if self.opening.phase != Phase::Password {
                self.opening.enter(Phase::Password, now);
            } else if self.opening.input_has_ended {
                self.abandon(Ending::Closed);
            } else if is_late {
                self.abandon(Ending::PasswordTooLate);
            }
        } else if is_late || !self.auth.is_open() {
            if self.auth.is_open() && self.offers_kerberos() {
                self.report_timeout(Protection::Kerberos);
            } else if self.auth.has_agreed() {
                self.report_timeout(Protection::Sra);
            }
            self.auth.give_up(&mut self.wire);
            self.encrypt.abandon(&mut self.wire);
            self.begin_questions(now);
        }
    }

    /// While login waits for questions alone, it could not wait for a cipher.
    pub(in crate::state) fn accepts_encryption(&self) -> bool {
        let has_time = self.opening.phase != Phase::Questions;
        let can_have_key = self.auth.is_open() || self.auth.is_accepted();
        encrypt::IS_BUILT && has_time && can_have_key && !self.opening.is_inside_tls
    }

    pub fn receive_verdict(&mut self, verdict: Verdict, now: Instant) {
        if !auth::IS_BUILT {
            return;
        }
        if self.auth.awaits_password() {
            self.opening.enter(Phase::Password, now);
        }
        if let Some(key) = self.auth.receive_verdict(verdict, &mut self.wire) {
            self.encrypt.set_key(key, &mut self.wire);
        }
    }

    pub(super) fn step_encryption(&mut self, is_late: bool, now: Instant) {
        if is_late {
            if self.encrypt.is_wanted() {
                self.report_timeout(Protection::Encryption);
            }
            self.encrypt.abandon(&mut self.wire);
        } else if self.encrypt.is_setting_up(&self.wire) {
            return;
        } else if self.encrypt.enciphered() == Enciphered::Both || self.opening.barrier.is_passed()
        {
            self.encrypt.abandon_unready(&mut self.wire);
        } else {
            if self.opening.barrier.is_needed() {
                if self.encrypt.is_wanted() || self.auth.needs_cipher() {
                    self.encrypt.protect_input(&mut self.wire);
                }
                self.opening.barrier.send_mark(&mut self.wire);
                self.send_questions();
            }
            return;
        }
        self.begin_questions(now);
    }
}
