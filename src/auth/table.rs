//! The table of mechanisms, and sets of them.

use crate::defs::{Opt, SEND};
use crate::wire::Wire;

/// A type of authentication that this server has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mechanism {
    KerberosV5,
    /// It proves nothing about the client, and only starts TLS.
    Ssl,
    Sra,
}

/// How a mechanism is named, in `-X` and on the wire.
struct Row {
    name: &'static str,
    number: u8,
    /// Those that are offered, in order of preference.
    modifiers: &'static [u8],
}

/// The bits of a modifier that say whether the server proves itself too.
const ONE_WAY: u8 = 0;
pub const MUTUAL: u8 = 2;

impl Mechanism {
    /// In order of preference.
    const ALL: [Self; 3] = [Self::KerberosV5, Self::Ssl, Self::Sra];

    fn row(self) -> Row {
        match self {
            Self::KerberosV5 => {
                Row { name: "KERBEROS_V5", number: 2, modifiers: &[MUTUAL, ONE_WAY] }
            }
            Self::Ssl => Row { name: "SSL", number: 7, modifiers: &[ONE_WAY] },
            Self::Sra => Row { name: "SRA", number: 6, modifiers: &[ONE_WAY] },
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|mechanism| mechanism.row().name.eq_ignore_ascii_case(name))
    }

    pub fn numbered(number: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|mechanism| mechanism.number() == number)
    }

    /// The mechanism of a type and a modifier, if we offer it with that modifier.
    pub fn of_pair([number, modifier]: [u8; 2]) -> Option<Self> {
        Self::numbered(number).filter(|mechanism| mechanism.row().modifiers.contains(&modifier))
    }

    pub fn name(self) -> &'static str {
        self.row().name
    }

    pub fn number(self) -> u8 {
        self.row().number
    }
}

/// A set of mechanisms.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Mechanisms(u8);

impl Mechanisms {
    pub const NONE: Self = Self(0);

    pub fn with(self, mechanism: Mechanism) -> Self {
        Self(self.0 | 1 << mechanism as u8)
    }

    pub fn without(self, mechanism: Mechanism) -> Self {
        Self(self.0 & !(1 << mechanism as u8))
    }

    pub fn has(self, mechanism: Mechanism) -> bool {
        self.with(mechanism) == self
    }

    /// In order of preference.
    pub fn iter(self) -> impl Iterator<Item = Mechanism> {
        Mechanism::ALL.into_iter().filter(move |&mechanism| self.has(mechanism))
    }

    /// Asks the client to choose one.
    pub fn send_list(self, wire: &mut Wire) {
        let mut list = vec![SEND];
        for Row { number, modifiers, .. } in self.iter().map(Mechanism::row) {
            list.extend(modifiers.iter().flat_map(|&modifier| [number, modifier]));
        }
        wire.suboption(Opt::AUTHENTICATION, &list);
    }
}
