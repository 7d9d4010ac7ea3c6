//! WILL, WONT, DO and DONT: which options we accept, and what follows from each.

use super::{Action, Ending, Telnet};
use crate::auth;
use crate::defs::{Opt, Side, Verb};
use crate::utility::trace::Direction;
use crate::wire::options::Change;

impl Telnet {
    pub(super) fn negotiate(&mut self, verb: Verb, option: Opt) {
        let (side, on) = verb.as_received();
        self.wire.trace.negotiation(&mut self.wire.output, Direction::Receive, verb, option);
        // "Off" is always obeyed. It cannot loop by itself, since it is answered only once.
        if on && !self.wire.options.spend_allowance(side, option) {
            return;
        }
        if option == Opt::TIMING_MARK {
            return self.timing_mark(verb);
        }
        if option == Opt::ENCRYPT && !on {
            // Ahead of the answer, after which the client would not decipher our END.
            self.encrypt.turn_off(side, &mut self.wire);
        }
        let accept = self.accepts(side, option);
        let Some(change) = self.wire.options.receive(side, option, on, accept) else {
            return;
        };
        if (side, option) == (Side::Server, Opt::BINARY) {
            self.wire.output.set_binary(change.is_on());
        }
        if let Some(on) = change.answer() {
            self.wire.say(Verb::to_send(side, on), option);
        }
        self.opening.has_progressed |= matches!(change, Change::Confirmed | Change::Refused);
        self.option_changed(side, option, change);
    }

    /// A timing mark is a question and an answer. It is never on.
    fn timing_mark(&mut self, verb: Verb) {
        match verb {
            Verb::Do => self.wire.say(Verb::Will, Opt::TIMING_MARK),
            Verb::Will | Verb::Wont if !self.opening.barrier.receive_mark() => {
                self.termstat.probe_answered(verb == Verb::Will, &mut self.wire);
            }
            _ => {}
        }
    }

    fn accepts(&self, side: Side, option: Opt) -> bool {
        match (side, option) {
            (Side::Server, Opt::ECHO | Opt::SGA) => self.termstat.may_enable(option),
            (_, Opt::BINARY | Opt::SGA) => true,
            (Side::Server, Opt::STATUS | Opt::LOGOUT) => true,
            (Side::Client, Opt::TTYPE | Opt::TSPEED | Opt::NAWS | Opt::LFLOW) => true,
            (Side::Client, Opt::XDISPLOC | Opt::NEW_ENVIRON | Opt::OLD_ENVIRON) => true,
            (Side::Client, Opt::LINEMODE) => self.termstat.grants_linemode(self.has_answered),
            (_, Opt::ENCRYPT) => self.accepts_encryption(),
            _ => false,
        }
    }

    fn option_changed(&mut self, side: Side, option: Opt, change: Change) {
        match (side, option) {
            (Side::Server, Opt::LOGOUT) if change.is_on() => {
                self.actions.push_back(Action::End(Ending::Logout))
            }
            // DO ECHO is a probe: only a 4.2BSD client agrees to it.
            (Side::Client, Opt::ECHO) => {
                self.has_answered = true;
                self.avoids_urgent_data = change != Change::Refused;
                self.wire.request(Side::Client, Opt::ECHO, false);
            }
            (Side::Client, Opt::START_TLS) if change.is_on() => self.announce_tls(),
            (Side::Client, Opt::AUTHENTICATION) if auth::IS_BUILT => {
                self.auth.option_changed(change.is_on(), &mut self.wire);
            }
            (_, Opt::ENCRYPT) if change.is_on() => {
                self.opening.barrier.renew();
                self.encrypt.advance(&mut self.wire);
            }
            _ => {
                self.termstat.option_changed(side, option, change, &mut self.wire);
            }
        }
    }
}
