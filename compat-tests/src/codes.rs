//! Telnet's numbers, and its messages.

pub const EOF: u8 = 236;
pub const SUSP: u8 = 237;
pub const ABORT: u8 = 238;
pub const EOR: u8 = 239;
pub const SE: u8 = 240;
pub const NOP: u8 = 241;
pub const DM: u8 = 242;
pub const BRK: u8 = 243;
pub const IP: u8 = 244;
pub const AO: u8 = 245;
pub const AYT: u8 = 246;
pub const EC: u8 = 247;
pub const EL: u8 = 248;
pub const SB: u8 = 250;
pub const WILL: u8 = 251;
pub const WONT: u8 = 252;
pub const DO: u8 = 253;
pub const DONT: u8 = 254;
pub const IAC: u8 = 255;

pub const BINARY: u8 = 0;
pub const ECHO: u8 = 1;
pub const SGA: u8 = 3;
pub const STATUS: u8 = 5;
pub const TIMING_MARK: u8 = 6;
pub const LOGOUT: u8 = 18;
pub const TTYPE: u8 = 24;
pub const NAWS: u8 = 31;
pub const TSPEED: u8 = 32;
pub const LFLOW: u8 = 33;
pub const LINEMODE: u8 = 34;
pub const XDISPLOC: u8 = 35;
pub const OLD_ENVIRON: u8 = 36;
pub const AUTHENTICATION: u8 = 37;
pub const ENCRYPT: u8 = 38;
pub const NEW_ENVIRON: u8 = 39;
pub const START_TLS: u8 = 46;

/// Anything in the stream that is not data.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    Command(u8),
    /// A verb and an option.
    Verb(u8, u8),
    /// An option and a body.
    Sub(u8, Vec<u8>),
}

pub fn sub(option: u8, body: impl AsRef<[u8]>) -> Message {
    Message::Sub(option, body.as_ref().into())
}

pub fn escape(data: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::with_capacity(data.len());
    for run in data.split_inclusive(|&byte| byte == IAC) {
        escaped.extend_from_slice(run);
        escaped.extend(run.last().filter(|&&byte| byte == IAC));
    }
    escaped
}

impl Message {
    pub fn bytes(&self) -> Vec<u8> {
        match self {
            Self::Command(command) => vec![IAC, *command],
            Self::Verb(verb, option) => vec![IAC, *verb, *option],
            Self::Sub(option, body) => {
                [&[IAC, SB, *option], &escape(body)[..], &[IAC, SE]].concat()
            }
        }
    }

    /// The message at the start of `bytes`, and its length, if all of it is there.
    pub fn parse(bytes: &[u8]) -> Option<(Self, usize)> {
        match *bytes {
            [IAC, verb @ WILL..=DONT, option, ..] => Some((Self::Verb(verb, option), 3)),
            [IAC, SB, option, ..] => {
                let (mut body, mut at) = (Vec::new(), 3);
                while bytes.get(at..at + 2)? != [IAC, SE] {
                    body.push(bytes[at]);
                    at += if bytes[at] == IAC { 2 } else { 1 };
                }
                Some((Self::Sub(option, body), at + 2))
            }
            [IAC, command @ (..SB | IAC), ..] => Some((Self::Command(command), 2)),
            _ => None,
        }
    }
}
