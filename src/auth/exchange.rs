//! The messages of the option. Nothing is decided here: tickets go to the monitor, whose verdict is
//! passed on to the client.

use super::{KERBEROS_TYPES, KERBEROS_V5, MAX_ATTEMPTS, Mutuality, Proof, Verdict};
use crate::codes::{IS, Opt, SEND, Side};
use crate::login_request::UserName;
use crate::utility::trace::Topic;
use crate::wire::Wire;

pub const IS_BUILT: bool = true;

const REPLY: u8 = 2;
const NAME: u8 = 3;

const NULL: u8 = 0;

const AUTH: u8 = 0;
const REJECT: u8 = 1;
const ACCEPT: u8 = 2;
const RESPONSE: u8 = 3;
const FORWARD: u8 = 4;
const FORWARD_ACCEPT: u8 = 5;
const FORWARD_REJECT: u8 = 6;

/// How far the authentication has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    /// Never offered, or over without success.
    #[default]
    Closed,
    Offered,
    UnderWay,
    Accepted,
    /// Accepted, and no more tickets can be stored.
    Complete,
}

/// The server's side of one connection's AUTHENTICATION exchange.
#[derive(Debug, Default)]
pub struct Auth {
    stage: Stage,
    attempts: u8,
    mutuality: Mutuality,
    account: Option<UserName>,
}

impl Auth {
    pub fn offer(&mut self, wire: &mut Wire) {
        self.stage = Stage::Offered;
        wire.request(Side::Client, Opt::AUTHENTICATION, true);
    }

    /// Continues an exchange that the TLS phase has begun: the client has agreed, and has been sent
    /// the list of types.
    pub fn take_over(&mut self) {
        self.stage = Stage::UnderWay;
    }

    /// Whether a ticket could still be accepted.
    pub fn is_open(&self) -> bool {
        matches!(self.stage, Stage::Offered | Stage::UnderWay)
    }

    pub fn has_agreed(&self) -> bool {
        self.stage == Stage::UnderWay || self.is_accepted()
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
            wire.suboption(Opt::AUTHENTICATION, &[&[SEND][..], &KERBEROS_TYPES].concat());
        } else if !on {
            wire.note(Topic::Auth, format_args!("AUTH: the client declines"));
            self.give_up(wire);
        }
    }

    /// A client that has agreed is left with the option on, so that a late ticket can be answered.
    pub fn give_up(&mut self, wire: &mut Wire) {
        if self.stage == Stage::Offered {
            wire.request(Side::Client, Opt::AUTHENTICATION, false);
        }
        if self.is_open() {
            self.stage = Stage::Closed;
        }
    }

    /// Login is starting, so tickets that are forwarded from now on have nowhere to go.
    pub fn close(&mut self) {
        if self.is_accepted() {
            self.stage = Stage::Complete;
        }
    }

    pub fn receive(&mut self, body: &[u8], truncated: bool, wire: &mut Wire) -> Option<Proof> {
        match (self.stage, body) {
            (Stage::UnderWay, [NAME, name @ ..]) => {
                wire.note(Topic::Auth, format_args!("AUTH: name \"{}\"", name.escape_ascii()));
                self.account = UserName::new(name);
            }
            (Stage::UnderWay, [IS, NULL, ..]) => {
                wire.note(Topic::Auth, format_args!("AUTH: the client has nothing to present"));
                self.give_up(wire);
            }
            (Stage::UnderWay, [IS, kind, modifier, AUTH, request @ ..]) => {
                let mutuality =
                    Mutuality::from_modifier(*modifier).filter(|_| *kind == KERBEROS_V5);
                if let Some(mutuality) = mutuality.filter(|_| !truncated) {
                    self.mutuality = mutuality;
                    return Some(Proof::Ticket {
                        mutuality,
                        account: self.account(),
                        request: request.into(),
                    });
                }
                let reason = if truncated { "the ticket is too large" } else { "type not offered" };
                self.reject([*kind, *modifier], reason, wire);
            }
            (Stage::Accepted, [IS, KERBEROS_V5, _, FORWARD, tickets @ ..]) => {
                self.stage = Stage::Complete;
                return Some(Proof::ForwardedTickets(tickets.into()));
            }
            (_, &[IS, kind, modifier, AUTH, ..]) if kind != NULL => {
                reply([kind, modifier], REJECT, b"authentication is over", wire);
            }
            (_, &[IS, KERBEROS_V5, modifier, FORWARD, ..]) => {
                reply(
                    [KERBEROS_V5, modifier],
                    FORWARD_REJECT,
                    b"no tickets can be stored now",
                    wire,
                );
            }
            _ => {}
        }
        None
    }

    pub fn receive_verdict(&mut self, verdict: &Verdict, wire: &mut Wire) {
        let pair = self.mutuality.pair();
        match verdict {
            Verdict::Accepted { principal, response, .. } => {
                self.stage = Stage::Accepted;
                if self.mutuality == Mutuality::Mutual {
                    reply(pair, RESPONSE, response, wire);
                }
                reply(pair, ACCEPT, principal.as_bytes(), wire);
                wire.note(Topic::Auth, format_args!("AUTH: accepted {}", principal.escape_debug()));
            }
            Verdict::Rejected(reason) => self.reject(pair, reason, wire),
            Verdict::TicketsStored => reply(pair, FORWARD_ACCEPT, &[], wire),
            Verdict::TicketsRefused(reason) => reply(pair, FORWARD_REJECT, reason.as_bytes(), wire),
        }
    }

    fn reject(&mut self, pair: [u8; 2], reason: &str, wire: &mut Wire) {
        reply(pair, REJECT, reason.as_bytes(), wire);
        wire.note(Topic::Auth, format_args!("AUTH: rejected: {reason}"));
        self.attempts += 1;
        if self.attempts == MAX_ATTEMPTS {
            self.give_up(wire);
        }
    }
}

fn reply([kind, modifier]: [u8; 2], code: u8, data: &[u8], wire: &mut Wire) {
    wire.suboption(Opt::AUTHENTICATION, &[&[REPLY, kind, modifier, code], data].concat());
}
