//! TLS by AUTHENTICATION type SSL, for a client that has declined START_TLS. Debian's `telnet-ssl`
//! knows no other way on port 23.
//!
//! The option is offered alone, so that nothing in clear is under way when the handshake starts.
//! Where other mechanisms may be used in clear they are in the same list, and a client that picks
//! one is handed to the next phase.

use std::time::Instant;

use super::{AUTH_LIMIT, DEMAND_LIMIT, PROTECTION_LIMIT, Phase};
use crate::auth::{Mechanism, Mechanisms, NAME, ssl};
use crate::defs::{IS, Opt, Protection, Side, Verb};
use crate::state::parser::{Suboption, Token};
use crate::state::{Telnet, TlsMode};

impl Telnet {
    pub(super) fn offer_ssl(&mut self, now: Instant) {
        self.opening.enter(Phase::SslOffered, now);
        self.wire.request(Side::Client, Opt::AUTHENTICATION, true);
        let is_answer =
            |token: &mut Token<'_>| matches!(token, Token::Negotiation(_, Opt::AUTHENTICATION));
        let early: Vec<_> = self.opening.held.extract_if(.., is_answer).collect();
        early.into_iter().for_each(|token| self.handle_token(token));
    }

    pub(super) fn ssl_deadline(&self) -> Instant {
        let is_optional =
            self.policy.tls() == Some(TlsMode::Optional) && !self.policy.auth.is_demanded;
        let limit = match self.opening.phase {
            Phase::SslOffered if is_optional => PROTECTION_LIMIT,
            Phase::SslAgreed if self.listed_with_ssl().has(Mechanism::KerberosV5) => AUTH_LIMIT,
            _ => DEMAND_LIMIT,
        };
        self.opening.began + limit
    }

    fn listed_with_ssl(&self) -> Mechanisms {
        let allows_clear = self.policy.tls() == Some(TlsMode::Optional);
        if allows_clear { self.proving_mechanisms() } else { Mechanisms::NONE }
    }

    pub(super) fn may_offer_ssl(&self) -> bool {
        self.policy.auth.offered.has(Mechanism::Ssl) && !self.is_kerberos_client()
    }

    /// One that has offered ENCRYPT may want the answer before it shows its ticket.
    fn is_kerberos_client(&self) -> bool {
        let is_offer = |token: &Token<'_>| {
            matches!(token, Token::Negotiation(Verb::Will | Verb::Do, Opt::ENCRYPT))
        };
        self.listed_with_ssl().has(Mechanism::KerberosV5) && self.opening.held.iter().any(is_offer)
    }

    pub(super) fn step_ssl(&mut self, is_late: bool, now: Instant) {
        let options = &self.wire.options;
        let has_agreed = options.is_on(Side::Client, Opt::AUTHENTICATION);
        let has_declined = !has_agreed && !options.is_unanswered(Side::Client, Opt::AUTHENTICATION);
        let is_choice = |token: &Token<'_>| matches!(token, Token::Suboption(s) if s.option == Opt::AUTHENTICATION && s.body.first() == Some(&IS));
        if self.opening.phase == Phase::SslOffered && has_agreed {
            self.opening.enter(Phase::SslAgreed, now);
            self.listed_with_ssl().with(Mechanism::Ssl).send_list(&mut self.wire);
        } else if has_declined || self.opening.held.iter().any(is_choice) {
            self.go_on_in_clear(now);
        } else if is_late {
            self.report_timeout(Protection::Tls);
            self.wire.request(Side::Client, Opt::AUTHENTICATION, false);
            self.go_on_in_clear(now);
        }
    }

    /// Returns the message if it is for the next phase.
    pub(super) fn filter_for_ssl(&mut self, message: Suboption) -> Option<Suboption> {
        if ssl::accept_start(&message.body, &mut self.wire) {
            self.begin_handshake();
            return None;
        }
        matches!(*message.body, [IS | NAME, ..]).then_some(message)
    }
}
