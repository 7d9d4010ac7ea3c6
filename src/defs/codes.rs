//! The numbers of the telnet protocol, under their names in the RFCs.

pub const NUL: u8 = 0;
pub const LF: u8 = b'\n';
pub const CR: u8 = b'\r';

pub const EOF: u8 = 0xec;
pub const SUSP: u8 = 0xed;
pub const ABORT: u8 = 0xee;
pub const EOR: u8 = 0xef;
pub const SE: u8 = 0xf0;
pub const NOP: u8 = 0xf1;
pub const DM: u8 = 0xf2;
pub const BRK: u8 = 0xf3;
pub const IP: u8 = 0xf4;
pub const AO: u8 = 0xf5;
pub const AYT: u8 = 0xf6;
pub const EC: u8 = 0xf7;
pub const EL: u8 = 0xf8;
pub const SB: u8 = 0xfa;
pub const IAC: u8 = 0xff;

// The first byte of most sub-negotiations.
pub const IS: u8 = 0;
pub const SEND: u8 = 1;
pub const INFO: u8 = 2;

/// An option's number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Opt(pub u8);

impl Opt {
    pub const BINARY: Self = Self(0);
    pub const ECHO: Self = Self(1);
    pub const SGA: Self = Self(3);
    pub const STATUS: Self = Self(5);
    pub const TIMING_MARK: Self = Self(6);
    pub const LOGOUT: Self = Self(18);
    pub const TTYPE: Self = Self(24);
    pub const EOR: Self = Self(25);
    pub const NAWS: Self = Self(31);
    pub const TSPEED: Self = Self(32);
    pub const LFLOW: Self = Self(33);
    pub const LINEMODE: Self = Self(34);
    pub const XDISPLOC: Self = Self(35);
    pub const OLD_ENVIRON: Self = Self(36);
    pub const AUTHENTICATION: Self = Self(37);
    pub const ENCRYPT: Self = Self(38);
    pub const NEW_ENVIRON: Self = Self(39);
    pub const START_TLS: Self = Self(46);
}

/// Who performs an option.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Server,
    Client,
}

/// The four commands that negotiate an option.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Will = 0xfb,
    Wont = 0xfc,
    Do = 0xfd,
    Dont = 0xfe,
}

impl Verb {
    pub fn from_byte(byte: u8) -> Option<Self> {
        [Self::Will, Self::Wont, Self::Do, Self::Dont].into_iter().find(|&verb| verb as u8 == byte)
    }

    /// What the server says to have an option on or off.
    pub fn to_send(side: Side, on: bool) -> Self {
        match (side, on) {
            (Side::Server, true) => Self::Will,
            (Side::Server, false) => Self::Wont,
            (Side::Client, true) => Self::Do,
            (Side::Client, false) => Self::Dont,
        }
    }

    /// What the client means by this verb: whose option, and on or off.
    pub fn as_received(self) -> (Side, bool) {
        match self {
            Self::Will => (Side::Client, true),
            Self::Wont => (Side::Client, false),
            Self::Do => (Side::Server, true),
            Self::Dont => (Side::Server, false),
        }
    }
}
