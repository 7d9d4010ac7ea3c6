//! The START_TLS option, which is offered alone and before everything else.

use super::parser::Token;
use super::{Action, Telnet};
use crate::codes::{Opt, Side};
use crate::modes::Modes;

const FOLLOWS: u8 = 1;

impl Telnet {
    pub fn offer_tls(&mut self) {
        self.wire.request(Side::Client, Opt::START_TLS, true);
    }

    /// Takes back an offer that has gone unanswered.
    pub fn withdraw_tls(&mut self) {
        self.wire.request(Side::Client, Opt::START_TLS, false);
    }

    pub fn has_agreed_to_tls(&self) -> bool {
        self.wire.options.is_on(Side::Client, Opt::START_TLS)
    }

    pub fn is_offering_tls(&self) -> bool {
        self.wire.options.is_unanswered(Side::Client, Opt::START_TLS) || self.has_agreed_to_tls()
    }

    /// Forgets every option and all input, and sends the opening offers.
    pub fn start_over(&mut self, modes: Modes) {
        // The monitor counts reports for the whole connection.
        let reports = self.startup.reports;
        *self = Self::new(self.policy.clone(), modes);
        self.startup.reports = reports;
        self.open();
    }

    pub(super) fn announce_tls(&mut self) {
        self.wire.untraced_suboption(Opt::START_TLS, &[FOLLOWS]);
    }

    /// Returns whether the token is used up. After our FOLLOWS nothing more may be said in clear,
    /// so all but the client's FOLLOWS is ignored.
    pub(super) fn intercept_for_tls(&mut self, token: &Token<'_>) -> bool {
        if !self.has_agreed_to_tls() {
            return false;
        }
        if matches!(token, Token::Suboption(s) if s.option == Opt::START_TLS && s.body == [FOLLOWS])
        {
            self.actions.push_back(Action::StartTls);
        }
        true
    }
}
