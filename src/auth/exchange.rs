//! What the option asks of a mechanism.

use zeroize::Zeroizing;

use super::{REPLY, SessionKey, Verdict};
use crate::defs::{Opt, UserName};
use crate::wire::Wire;

/// A client's IS message.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    /// The type and its modifier.
    pub pair: [u8; 2],
    /// What kind of message it is, in the mechanism's own numbers.
    pub code: u8,
    pub data: &'a [u8],
    /// The data was too long, and its end is missing.
    pub is_truncated: bool,
}

/// What a message or a verdict has led to.
pub enum Step {
    /// Nothing that concerns the option.
    Nothing,
    /// The client will now ask its user for a name and a password.
    AsksForPassword,
    /// The monitor must judge this data of a [`super::Proof`], for the account that the client
    /// has named in the mechanism's own way, if it has one.
    Verify {
        data: Zeroizing<Vec<u8>>,
        account: Option<UserName>,
    },
    Accepted(SessionKey),
    /// The client has been told, and may try again or choose another mechanism.
    Rejected,
    /// The client has been told, and will try nothing further.
    Failed,
    /// The message has no place in the exchange, and has not been answered.
    OutOfTurn,
}

/// The relay's half of one mechanism, for one connection.
pub trait Exchange {
    fn receive(&mut self, message: Message<'_>, wire: &mut Wire) -> Step;

    fn receive_verdict(&mut self, verdict: Verdict, wire: &mut Wire) -> Step;
}

pub fn reply([number, modifier]: [u8; 2], code: u8, data: &[u8], wire: &mut Wire) {
    wire.suboption(Opt::AUTHENTICATION, &[&[REPLY, number, modifier, code], data].concat());
}
