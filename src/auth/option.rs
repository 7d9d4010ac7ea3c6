//! The option itself: the offer, the client's choice among the mechanisms, and the outcome.

use super::exchange::{Exchange, Message, Step};
use super::kerberos::{self, KerberosExchange};
use super::{Mechanism, Mechanisms, NAME, Proof, SessionKey, Verdict};
use crate::defs::{IS, Opt, Side, UserName};
use crate::utility::trace::Topic;
use crate::wire::Wire;

/// The type by which a client says that it has no other.
const NULL: u8 = 0;

fn new_exchange(mechanism: Mechanism) -> Option<Box<dyn Exchange>> {
    match mechanism {
        Mechanism::KerberosV5 => Some(Box::new(KerberosExchange::default())),
        #[cfg(feature = "auth")]
        Mechanism::Sra => Some(Box::new(super::sra::SraExchange::default())),
        // The opening's phase for TLS has spoken type SSL.
        _ => None,
    }
}

/// How far the authentication has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    /// Never offered, or over without success.
    #[default]
    Closed,
    Offered,
    UnderWay,
    /// Under way, and the client is asking its user for a password.
    Password,
    Accepted,
    /// Accepted, and login is starting.
    Complete,
}

/// The server's side of one connection's AUTHENTICATION option.
#[derive(Default)]
pub struct Auth {
    stage: Stage,
    offered: Mechanisms,
    exchanges: Vec<(Mechanism, Box<dyn Exchange>)>,
    /// The mechanism of the last proof.
    chosen: Option<Mechanism>,
    rejections: u8,
    needs_cipher: bool,
    account: Option<UserName>,
}

impl Auth {
    pub fn offer(&mut self, offered: Mechanisms, wire: &mut Wire) {
        self.take_over(offered);
        self.stage = Stage::Offered;
        wire.request(Side::Client, Opt::AUTHENTICATION, true);
    }

    /// Continues what the TLS phase has begun: the client has agreed, and has been sent the list.
    pub fn take_over(&mut self, offered: Mechanisms) {
        (self.stage, self.offered) = (Stage::UnderWay, offered);
        self.exchanges = offered.iter().filter_map(|m| Some((m, new_exchange(m)?))).collect();
    }

    /// Whether a proof could still be accepted.
    pub fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Offered | Stage::UnderWay | Stage::Password)
    }

    pub fn awaits_password(&self) -> bool {
        self.stage == Stage::Password
    }

    /// Whether login may start only if what the client types is enciphered.
    pub fn needs_cipher(&self) -> bool {
        self.needs_cipher
    }

    pub fn has_agreed(&self) -> bool {
        !matches!(self.stage, Stage::Closed | Stage::Offered)
    }

    pub fn is_accepted(&self) -> bool {
        matches!(self.stage, Stage::Accepted | Stage::Complete)
    }

    /// The account that the client has asked for.
    pub fn account(&self) -> Option<UserName> {
        self.account.clone()
    }

    pub fn option_changed(&mut self, on: bool, wire: &mut Wire) {
        if on && self.stage == Stage::Offered {
            self.stage = Stage::UnderWay;
            self.offered.send_list(wire);
        } else if !on {
            wire.note(Topic::Auth, format_args!("AUTH: the client declines"));
            self.give_up(wire);
        }
    }

    /// A client that has agreed is left with the option on, so that a late proof can be answered.
    pub fn give_up(&mut self, wire: &mut Wire) {
        if self.stage == Stage::Offered {
            wire.request(Side::Client, Opt::AUTHENTICATION, false);
        }
        if self.is_open() {
            self.stage = Stage::Closed;
        }
    }

    /// Login is starting, so the monitor would take no further proof.
    pub fn close(&mut self) {
        if self.is_accepted() {
            self.stage = Stage::Complete;
        }
    }

    pub fn receive(&mut self, body: &[u8], is_truncated: bool, wire: &mut Wire) -> Option<Proof> {
        match *body {
            [NAME, ref name @ ..] if self.stage == Stage::UnderWay => {
                wire.note(Topic::Auth, format_args!("AUTH: name \"{}\"", name.escape_ascii()));
                self.account = UserName::new(name);
            }
            [IS, NULL, ..] if self.has_agreed() && self.is_open() => {
                wire.note(Topic::Auth, format_args!("AUTH: the client has nothing to present"));
                self.give_up(wire);
            }
            [IS, number, modifier, code, ref data @ ..] if number != NULL => {
                let message = Message { pair: [number, modifier], code, data, is_truncated };
                return self.receive_message(message, wire);
            }
            _ => {}
        }
        None
    }

    fn receive_message(&mut self, message: Message<'_>, wire: &mut Wire) -> Option<Proof> {
        let mechanism = Mechanism::of_pair(message.pair);
        let is_heard = match self.stage {
            Stage::UnderWay | Stage::Password => true,
            Stage::Accepted => mechanism == self.chosen,
            Stage::Closed | Stage::Offered | Stage::Complete => false,
        };
        let step = match self.exchange(mechanism) {
            Some(exchange) if is_heard => exchange.receive(message, wire),
            _ => Step::OutOfTurn,
        };
        match step {
            Step::Verify { data, account } => {
                (self.chosen, self.account) = (mechanism, account.or(self.account.take()));
                return Some(Proof { mechanism: mechanism?, account: self.account(), data });
            }
            Step::OutOfTurn => self.decline(message, wire),
            other => _ = self.follow(other, wire),
        }
        None
    }

    /// Returns the session's key, if the verdict has given one.
    pub fn receive_verdict(&mut self, verdict: Verdict, wire: &mut Wire) -> Option<SessionKey> {
        if let Verdict::Accepted(acceptance) = &verdict {
            self.needs_cipher = acceptance.needs_cipher;
        }
        let step = self.exchange(self.chosen)?.receive_verdict(verdict, wire);
        self.follow(step, wire)
    }

    fn exchange(&mut self, mechanism: Option<Mechanism>) -> Option<&mut Box<dyn Exchange>> {
        let found = self.exchanges.iter_mut().find(|(own, _)| Some(*own) == mechanism);
        found.map(|(_, exchange)| exchange)
    }

    fn decline(&mut self, message: Message<'_>, wire: &mut Wire) {
        let is_under_way = self.has_agreed() && self.is_open();
        let reason = if is_under_way { "type not offered" } else { "authentication is over" };
        let [number, _] = message.pair;
        let step = match Mechanism::numbered(number) {
            #[cfg(feature = "auth")]
            Some(Mechanism::Sra) => super::sra::decline("not offered, or out of turn", wire),
            // The types that we lack number their first message and its rejection as Kerberos does.
            _ => kerberos::decline(message, reason, wire),
        };
        if is_under_way {
            self.follow(step, wire);
        }
    }

    fn follow(&mut self, step: Step, wire: &mut Wire) -> Option<SessionKey> {
        match step {
            Step::Accepted(key) => {
                self.stage = Stage::Accepted;
                return Some(key);
            }
            Step::AsksForPassword => self.stage = Stage::Password,
            Step::Failed => self.give_up(wire),
            Step::Rejected => {
                self.rejections += 1;
                if self.rejections == kerberos::MAX_TICKETS {
                    self.give_up(wire);
                }
            }
            Step::Nothing | Step::Verify { .. } | Step::OutOfTurn => {}
        }
        None
    }
}
