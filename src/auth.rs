//! The AUTHENTICATION option (RFC 2941) with Kerberos V5 (RFC 2942), as the relay speaks it.
//!
//! Nothing is decided here. Tickets go to the monitor, whose verdict is passed on to the client.

use zeroize::Zeroizing;

use crate::codes::{IS, Opt, SEND, Side};
use crate::login_request::UserName;
use crate::utility::trace::Topic;
use crate::wire::Wire;

/// How many tickets one connection may present.
pub const MAX_ATTEMPTS: u8 = 4;

const REPLY: u8 = 2;
const NAME: u8 = 3;

const NULL: u8 = 0;
const KERBEROS_V5: u8 = 2;

const AUTH: u8 = 0;
const REJECT: u8 = 1;
const ACCEPT: u8 = 2;
const RESPONSE: u8 = 3;
const FORWARD: u8 = 4;
const FORWARD_ACCEPT: u8 = 5;
const FORWARD_REJECT: u8 = 6;

/// Whether the server proves itself too.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Way {
    #[default]
    OneWay = 0,
    Mutual = 2,
}

impl Way {
    pub fn from_modifier(modifier: u8) -> Option<Self> {
        [Self::OneWay, Self::Mutual].into_iter().find(|&way| way as u8 == modifier)
    }

    /// The type and its modifier. The client's checksum covers these two bytes.
    pub fn pair(self) -> [u8; 2] {
        [KERBEROS_V5, self as u8]
    }
}

/// What the client has presented.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Proof {
    Ticket { way: Way, account: Option<UserName>, request: Vec<u8> },
    ForwardedTickets(Vec<u8>),
}

pub type SessionKey = Zeroizing<Vec<u8>>;

#[derive(PartialEq, Eq)]
pub enum Verdict {
    Accepted { principal: String, response: Vec<u8>, key: SessionKey },
    Rejected(String),
    TicketsStored,
    TicketsRefused(String),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    /// Never offered, or over without success.
    #[default]
    Closed,
    Offered,
    UnderWay,
    Accepted,
    Forwarded,
}

#[derive(Debug, Default)]
pub struct Auth {
    stage: Stage,
    attempts: u8,
    way: Way,
    account: Option<UserName>,
}

impl Auth {
    pub fn offer(&mut self, wire: &mut Wire) {
        self.stage = Stage::Offered;
        wire.request(Side::Client, Opt::AUTHENTICATION, true);
    }

    pub fn is_under_way(&self) -> bool {
        self.stage == Stage::UnderWay
    }

    #[cfg(feature = "encryption")]
    pub fn can_yield_key(&self) -> bool {
        self.stage != Stage::Closed
    }

    /// The account that the client has asked for.
    pub fn account(&self) -> Option<UserName> {
        self.account.clone()
    }

    pub fn option_changed(&mut self, on: bool, wire: &mut Wire) {
        if on && self.stage == Stage::Offered {
            self.stage = Stage::UnderWay;
            let offer = [&[SEND][..], &Way::Mutual.pair(), &Way::OneWay.pair()].concat();
            wire.suboption(Opt::AUTHENTICATION, &offer);
        } else if !on {
            wire.note(Topic::Auth, format_args!("AUTH: the client declines"));
            self.give_up();
        }
    }

    pub fn give_up(&mut self) {
        if matches!(self.stage, Stage::Offered | Stage::UnderWay) {
            self.stage = Stage::Closed;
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
                self.give_up();
            }
            (Stage::UnderWay, [IS, kind, modifier, AUTH, request @ ..]) => {
                let way = Way::from_modifier(*modifier).filter(|_| *kind == KERBEROS_V5);
                if let Some(way) = way.filter(|_| !truncated) {
                    self.way = way;
                    return Some(Proof::Ticket {
                        way,
                        account: self.account(),
                        request: request.into(),
                    });
                }
                let reason = if truncated { "the ticket is too large" } else { "type not offered" };
                self.reject([*kind, *modifier], reason, wire);
            }
            (Stage::Accepted, [IS, KERBEROS_V5, _, FORWARD, tickets @ ..]) => {
                self.stage = Stage::Forwarded;
                return Some(Proof::ForwardedTickets(tickets.into()));
            }
            _ => {}
        }
        None
    }

    pub fn hear_verdict(&mut self, verdict: &Verdict, wire: &mut Wire) {
        let pair = self.way.pair();
        match verdict {
            Verdict::Accepted { principal, response, .. } => {
                self.stage = Stage::Accepted;
                if self.way == Way::Mutual {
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
            self.give_up();
        }
    }
}

fn reply([kind, modifier]: [u8; 2], code: u8, data: &[u8], wire: &mut Wire) {
    wire.suboption(Opt::AUTHENTICATION, &[&[REPLY, kind, modifier, code], data].concat());
}
