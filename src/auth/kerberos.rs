//! Kerberos V5 (RFC 2942): a ticket, and then perhaps forwarded tickets.

use super::exchange::{Exchange, Message, Step, reply};
use super::table::MUTUAL;
use super::{Acceptance, Mechanism, Verdict};
use crate::utility::trace::Topic;
use crate::wire::Wire;

/// How many tickets one connection may present.
pub const MAX_TICKETS: u8 = 4;

const AUTH: u8 = 0;
const REJECT: u8 = 1;
const ACCEPT: u8 = 2;
const RESPONSE: u8 = 3;
const FORWARD: u8 = 4;
const FORWARD_ACCEPT: u8 = 5;
const FORWARD_REJECT: u8 = 6;

/// What the data of a proof holds. It is the client's message, from the modifier on.
pub enum Presented<'a> {
    /// The client's checksum covers `pair`.
    Ticket {
        pair: [u8; 2],
        is_mutual: bool,
        request: &'a [u8],
    },
    Forwarded(&'a [u8]),
}

impl<'a> Presented<'a> {
    pub fn parse(data: &'a [u8]) -> Option<Self> {
        let (&[modifier, code], rest) = data.split_first_chunk()?;
        let pair = [Mechanism::KerberosV5.number(), modifier];
        match (Mechanism::of_pair(pair)?, code) {
            (_, AUTH) => Some(Self::Ticket { pair, is_mutual: modifier == MUTUAL, request: rest }),
            (_, FORWARD) => Some(Self::Forwarded(rest)),
            _ => None,
        }
    }
}

/// Which message the client may send next.
#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum Stage {
    #[default]
    Ticket,
    Forwarding,
    Complete,
}

/// The relay's half of Kerberos.
#[derive(Default)]
pub struct KerberosExchange {
    stage: Stage,
    /// Of the last ticket.
    pair: [u8; 2],
}

impl Exchange for KerberosExchange {
    fn receive(&mut self, message: Message<'_>, wire: &mut Wire) -> Step {
        match (self.stage, message.code) {
            (Stage::Ticket, AUTH) if message.is_truncated => {
                return reject(message.pair, "the ticket is too large", wire);
            }
            (Stage::Ticket, AUTH) => self.pair = message.pair,
            (Stage::Forwarding, FORWARD) => self.stage = Stage::Complete,
            _ => return Step::OutOfTurn,
        }
        let [_, modifier] = self.pair;
        let data = [&[modifier, message.code], message.data].concat().into();
        Step::Verify { data, account: None }
    }

    fn receive_verdict(&mut self, verdict: Verdict, wire: &mut Wire) -> Step {
        match verdict {
            Verdict::Accepted(Acceptance { identity, response, key, .. }) => {
                self.stage = Stage::Forwarding;
                if matches!(self.pair, [_, MUTUAL]) {
                    reply(self.pair, RESPONSE, &response, wire);
                }
                reply(self.pair, ACCEPT, identity.as_bytes(), wire);
                wire.note(Topic::Auth, format_args!("AUTH: accepted {}", identity.escape_debug()));
                return Step::Accepted(key);
            }
            Verdict::Rejected(reason) if self.stage == Stage::Ticket => {
                return reject(self.pair, &reason, wire);
            }
            Verdict::Rejected(reason) => reply(self.pair, FORWARD_REJECT, reason.as_bytes(), wire),
            Verdict::Continue => reply(self.pair, FORWARD_ACCEPT, &[], wire),
        }
        Step::Nothing
    }
}

/// Answers a message that will not be considered.
pub fn decline(message: Message<'_>, reason: &str, wire: &mut Wire) -> Step {
    match message.code {
        AUTH => return reject(message.pair, reason, wire),
        FORWARD => reply(message.pair, FORWARD_REJECT, b"no tickets can be stored now", wire),
        _ => {}
    }
    Step::Nothing
}

fn reject(pair: [u8; 2], reason: &str, wire: &mut Wire) -> Step {
    reply(pair, REJECT, reason.as_bytes(), wire);
    wire.note(Topic::Auth, format_args!("AUTH: rejected: {reason}"));
    Step::Rejected
}
