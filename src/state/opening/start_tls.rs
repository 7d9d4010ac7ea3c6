//! The first phase: the START_TLS option, which is offered alone.

use std::time::Instant;

use super::{DEMAND_LIMIT, Ending, PROTECTION_LIMIT, Phase};
use crate::defs::{Modes, Opt, Protection, Side};
use crate::state::parser::{Suboption, Token};
use crate::state::{Action, Telnet, TlsMode};

const FOLLOWS: u8 = 1;
/// No real client comes near this. Any more are answered at once.
const MAX_HELD: usize = 16;

impl Telnet {
    fn has_agreed_to_tls(&self) -> bool {
        self.policy.tls().is_some() && self.wire.options.is_on(Side::Client, Opt::START_TLS)
    }

    pub(super) fn start_tls_deadline(&self) -> Instant {
        let opening = &self.opening;
        if opening.phase == Phase::TlsAgreed || self.policy.tls() != Some(TlsMode::Optional) {
            opening.began + DEMAND_LIMIT
        } else if opening.is_silent() && !self.policy.auth.is_demanded {
            // The last tenth is left for the other offers, since a client may ignore just this one.
            let (silence, round_trips) = self.first_answer_wait();
            opening.connected + silence * 9 / 10 + round_trips
        } else {
            opening.began + PROTECTION_LIMIT
        }
    }

    pub(super) fn step_tls(&mut self, is_late: bool, now: Instant) {
        let is_unanswered = self.wire.options.is_unanswered(Side::Client, Opt::START_TLS);
        match (self.opening.phase, self.has_agreed_to_tls()) {
            (Phase::TlsOffered, true) => self.opening.enter(Phase::TlsAgreed, now),
            (_, true) if is_late => self.abandon(Ending::TlsStalled),
            (_, false) if !is_unanswered && self.may_offer_ssl() => self.offer_ssl(now),
            (_, false) if !is_unanswered => self.go_on_in_clear(now),
            (_, false) if is_late => {
                self.report_timeout(Protection::Tls);
                self.go_on_in_clear(now);
            }
            _ => {}
        }
    }

    pub(super) fn go_on_in_clear(&mut self, now: Instant) {
        self.wire.request(Side::Client, Opt::START_TLS, false);
        if self.policy.tls() == Some(TlsMode::Optional) {
            self.make_offers(now);
        } else {
            // The monitor will refuse.
            self.ask_for_login();
        }
        for token in std::mem::take(&mut self.opening.held) {
            self.handle_token(token);
        }
        self.ask_questions();
    }

    pub(super) fn begin_handshake(&mut self) {
        if self.opening.phase == Phase::SslAgreed {
            self.opening.kept_by_client = self.wire.options.wanted().collect();
        }
        self.opening.phase = Phase::TlsHandshake;
        self.actions.push_back(Action::StartTls);
    }

    /// Forgets every option and all input, and goes on to the next phase.
    pub fn tls_started(&mut self, modes: Modes, now: Instant) {
        // The monitor counts reports for the whole connection.
        let reports = self.opening.answers.reports;
        let kept = std::mem::take(&mut self.opening.kept_by_client);
        *self = Self::unopened(self.policy.clone(), modes, now);
        // Such a client does not forget, and would not answer an offer of what it has on already.
        for (option, side) in kept {
            self.wire.options.assume_on(side, option);
            // telnet-ssl takes DONT AUTHENTICATION to mean that there is no TLS, and may quit.
            let stays = option == Opt::AUTHENTICATION && !self.policy.auth.is_demanded;
            self.wire.request(side, option, stays);
        }
        (self.opening.is_inside_tls, self.opening.answers.reports) = (true, reports);
        self.make_offers(now);
    }

    pub(in crate::state) fn announce_tls(&mut self) {
        self.wire.untraced_suboption(Opt::START_TLS, &[FOLLOWS]);
    }

    /// Returns the token, unless it must wait for this phase to end or is used up by it.
    pub(in crate::state) fn filter_for_tls<'a>(&mut self, token: Token<'a>) -> Option<Token<'a>> {
        if self.policy.tls().is_none() || self.opening.is_inside_tls {
            return Some(token);
        }
        let follows = matches!(&token, Token::Suboption(s) if s.option == Opt::START_TLS && s.body == [FOLLOWS]);
        if self.opening.phase > Phase::TlsHandshake {
            if follows {
                self.abandon(Ending::TlsTooLate);
                return None;
            }
            return Some(token);
        }
        // After our FOLLOWS nothing more may be said in clear.
        if self.has_agreed_to_tls() {
            if follows {
                self.begin_handshake();
            }
            return None;
        }
        let is_asking = matches!(self.opening.phase, Phase::SslOffered | Phase::SslAgreed);
        let token = match token {
            Token::Negotiation(_, Opt::AUTHENTICATION) if is_asking => return Some(token),
            Token::Suboption(message @ Suboption { option: Opt::AUTHENTICATION, .. })
                if self.opening.phase == Phase::SslAgreed =>
            {
                Token::Suboption(self.filter_for_ssl(message)?)
            }
            other => other,
        };
        let early = match token {
            _ if self.opening.held.len() == MAX_HELD => return Some(token),
            Token::Negotiation(verb, option @ (Opt::AUTHENTICATION | Opt::ENCRYPT)) => {
                Token::Negotiation(verb, option)
            }
            Token::Suboption(
                request @ Suboption { option: Opt::ENCRYPT | Opt::AUTHENTICATION, .. },
            ) => Token::Suboption(request),
            _ => return Some(token),
        };
        self.opening.held.push(early);
        None
    }
}
