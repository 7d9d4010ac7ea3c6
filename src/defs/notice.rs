//! What the monitor is told of a session, and does not answer.

use super::login_request::MAX_NAME;

/// One piece of news. It passes unchanged from the protocol or the session to the monitor.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Notice {
    Dropped(Dropped),
    /// The client took too long, and goes on without this.
    GaveUp(Protection),
    /// What ENCRYPT covers as login is asked for, and afterwards whenever it covers less.
    Enciphered(Enciphered),
    /// Line mode has begun or ended.
    LineMode(bool),
    /// The client has finished without typing, so it cannot have tried a password.
    TypedNothing,
    /// A program that we do not know may be asking a login's question.
    MayBeLogin,
}

/// Something that failed validation, for the log.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Dropped {
    pub kind: DroppedKind,
    pub text: Vec<u8>,
}

/// Which kind of value failed validation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DroppedKind {
    UserName,
    TerminalType,
    Variable,
}

impl DroppedKind {
    pub const ALL: [Self; 3] = [Self::UserName, Self::TerminalType, Self::Variable];
}

impl Dropped {
    /// How many of these one connection may put in the log.
    pub const MAX_REPORTS: usize = 16;

    pub fn new(kind: DroppedKind, text: &[u8]) -> Self {
        Self { kind, text: text.iter().take(MAX_NAME).copied().collect() }
    }
}

/// What a client can lose by being slow, which is logged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protection {
    Tls,
    Kerberos,
    Encryption,
    Sra,
}

impl Protection {
    pub const ALL: [Self; 4] = [Self::Tls, Self::Kerberos, Self::Encryption, Self::Sra];

    pub fn name(self) -> &'static str {
        match self {
            Self::Tls => "TLS",
            Self::Kerberos => "Kerberos",
            Self::Encryption => "ENCRYPT",
            Self::Sra => "SRA",
        }
    }
}

/// How much of the session ENCRYPT covers. Output alone counts for nothing, as it hides no password.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Enciphered {
    #[default]
    Nothing,
    Input,
    Both,
}

impl Enciphered {
    pub const ALL: [Self; 3] = [Self::Nothing, Self::Input, Self::Both];
}
