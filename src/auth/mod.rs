//! The AUTHENTICATION option (RFC 2941) with Kerberos V5 (RFC 2942): what the client presents, and
//! what the monitor makes of it.

#[cfg_attr(not(feature = "auth"), path = "no_exchange.rs")]
mod exchange;

use zeroize::Zeroizing;

pub use self::exchange::{Auth, IS_BUILT};
use crate::login_request::UserName;

/// How many tickets one connection may present.
#[cfg(feature = "auth")]
pub const MAX_ATTEMPTS: u8 = 4;

const KERBEROS_V5: u8 = 2;

/// The types that are offered, each with its modifier, in order of preference.
pub const KERBEROS_TYPES: [u8; 4] =
    [KERBEROS_V5, Mutuality::Mutual as u8, KERBEROS_V5, Mutuality::OneWay as u8];

/// Whether the server proves itself too.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Mutuality {
    #[default]
    OneWay = 0,
    Mutual = 2,
}

impl Mutuality {
    pub fn from_modifier(modifier: u8) -> Option<Self> {
        [Self::OneWay, Self::Mutual].into_iter().find(|&mutuality| mutuality as u8 == modifier)
    }

    /// The type and its modifier. The client's checksum covers these two bytes.
    #[cfg(feature = "auth")]
    pub fn pair(self) -> [u8; 2] {
        [KERBEROS_V5, self as u8]
    }
}

/// What the client has presented.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Proof {
    Ticket { mutuality: Mutuality, account: Option<UserName>, request: Vec<u8> },
    ForwardedTickets(Vec<u8>),
}

/// The key that a ticket gives both sides, for ENCRYPT. It is wiped when dropped.
pub type SessionKey = Zeroizing<Vec<u8>>;

/// The monitor's answer to a [`Proof`].
#[derive(PartialEq, Eq)]
pub enum Verdict {
    Accepted { principal: String, response: Vec<u8>, key: SessionKey },
    Rejected(String),
    TicketsStored,
    TicketsRefused(String),
}
