//! The AUTHENTICATION option (RFC 2941): its table of mechanisms, and the relay's half of each.
//!
//! That half speaks the mechanism's messages, and decides nothing. It gives the monitor a
//! [`Proof`], and passes the [`Verdict`] on to the client.

// Without the feature, SRA and the monitor's judges are missing, which use the rest.
#![cfg_attr(not(feature = "auth"), allow(dead_code))]

mod exchange;
pub mod kerberos;
mod option;
#[cfg(feature = "auth")]
mod sra;
pub mod ssl;
mod table;

use zeroize::Zeroizing;

pub use self::option::Auth;
pub use self::table::{Mechanism, Mechanisms};
use crate::defs::UserName;

/// Without the feature no mechanism that proves anything is offered, and the compiler leaves out
/// what is behind a test of this.
pub const IS_BUILT: bool = cfg!(feature = "auth");

/// The option's commands, beside IS and SEND.
const REPLY: u8 = 2;
pub const NAME: u8 = 3;

/// The most passwords that one connection may try. No stock login allows fewer.
pub const MAX_PASSWORDS: u32 = 3;

/// Which mechanisms are offered, and whether a client must use one that proves who it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AuthPolicy {
    pub offered: Mechanisms,
    pub is_demanded: bool,
}

/// What the client has presented.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Proof {
    pub mechanism: Mechanism,
    pub account: Option<UserName>,
    /// In the mechanism's own form. It may be a password.
    pub data: Zeroizing<Vec<u8>>,
}

/// The key that authentication gives both sides, for ENCRYPT. It is wiped when dropped.
pub type SessionKey = Zeroizing<Vec<u8>>;

/// The monitor's answer to a [`Proof`].
#[derive(PartialEq, Eq)]
pub enum Verdict {
    Accepted(Acceptance),
    /// The proof has been dealt with, and the exchange goes on.
    Continue,
    /// With a reason that the client may be told.
    Rejected(String),
}

/// What follows from a good proof. A mechanism leaves empty what it has no use for.
#[derive(Default, PartialEq, Eq)]
pub struct Acceptance {
    /// Who the client has proved to be.
    pub identity: String,
    /// The server's proof of itself.
    pub response: Vec<u8>,
    pub key: SessionKey,
    /// Login will ask for the password again, so what the client types must be enciphered.
    pub needs_cipher: bool,
}
