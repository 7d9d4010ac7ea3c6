//! Type SSL, by which Debian's `telnet-ssl` starts TLS. It has one message each way, and is spoken
//! in the opening's phase for TLS, before any other mechanism.

use super::{Mechanism, REPLY};
use crate::defs::{IS, Opt};
use crate::wire::Wire;

const START: u8 = 1;
const ACCEPT: u8 = 2;

/// Returns whether `body` asks for TLS. If so, every byte after the answer belongs to the handshake.
pub fn accept_start(body: &[u8], wire: &mut Wire) -> bool {
    let [IS, number, modifier, START, ..] = *body else { return false };
    let is_request = Mechanism::of_pair([number, modifier]) == Some(Mechanism::Ssl);
    if is_request {
        wire.untraced_suboption(Opt::AUTHENTICATION, &[REPLY, number, modifier, ACCEPT]);
    }
    is_request
}
