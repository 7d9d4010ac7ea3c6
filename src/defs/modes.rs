//! The terminal's modes, as far as telnet cares about them, and with no system's numbers in them.

/// A termios flag that telnet needs to read or set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flag {
    /// ECHO
    Echo,
    /// ECHONL
    EchoNewline,
    /// ECHOCTL
    EchoControl,
    /// ICANON
    Canonical,
    /// ISIG
    Signals,
    /// IEXTEN
    Extended,
    /// NOFLSH
    NoFlush,
    /// EXTPROC: the kernel leaves input processing to us, and reports changes of mode.
    External,
    /// ICRNL
    CrToNl,
    /// INLCR
    NlToCr,
    /// IGNCR
    IgnoreCr,
    /// IXON
    FlowControl,
    /// IXANY
    AnyKeyRestarts,
    /// OPOST and ONLCR
    NlToCrNl,
    /// XTABS
    ExpandTabs,
    /// IUTF8
    Utf8,
}

/// A special character's job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Key {
    Interrupt,
    Quit,
    Suspend,
    Discard,
    Status,
    EndOfFile,
    Erase,
    Kill,
    WordErase,
    Reprint,
    LiteralNext,
    Start,
    Stop,
    EndOfLine,
    EndOfLine2,
}

/// What can be sent to the terminal's foreground job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    Interrupt,
    Quit,
    Suspend,
    /// BSD's SIGINFO.
    Status,
}

/// One change to a terminal's flags or special characters.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ModeChange {
    Flag(Flag, bool),
    /// `None` disables the character.
    Key(Key, Option<u8>),
}

/// A copy of a terminal's flags and special characters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Modes {
    flags: u16,
    keys: [Option<u8>; Key::EndOfLine2 as usize + 1],
}

impl Modes {
    pub fn has(&self, flag: Flag) -> bool {
        self.flags & (1 << flag as u16) != 0
    }

    /// Whether the terminal reads lines without echo, as it does at a password prompt.
    pub fn is_for_a_secret(&self) -> bool {
        self.has(Flag::Canonical) && !self.has(Flag::Echo)
    }

    /// Whether typing this signals the foreground job.
    pub fn raises_signal(&self, byte: u8) -> bool {
        let keys = [Key::Interrupt, Key::Quit, Key::Suspend];
        self.has(Flag::Signals) && keys.into_iter().any(|key| self.key(key) == Some(byte))
    }

    pub fn key(&self, key: Key) -> Option<u8> {
        self.keys.get(key as usize).copied().flatten()
    }

    pub fn apply(&mut self, change: ModeChange) {
        match change {
            ModeChange::Flag(flag, true) => self.flags |= 1 << flag as u16,
            ModeChange::Flag(flag, false) => self.flags &= !(1 << flag as u16),
            ModeChange::Key(key, value) => {
                if let Some(slot) = self.keys.get_mut(key as usize) {
                    *slot = value;
                }
            }
        }
    }

    /// A terminal as login finds it on Linux.
    #[cfg(any(test, fuzzing))]
    pub fn cooked() -> Self {
        use {Flag::*, Key::*};
        let mut modes = Self::default();
        let local = [Echo, EchoControl, Canonical, Signals, Extended];
        for flag in local.into_iter().chain([CrToNl, FlowControl, NlToCrNl, ExpandTabs]) {
            modes.apply(ModeChange::Flag(flag, true));
        }
        let keys = [Interrupt, Quit, Suspend, Discard, EndOfFile, Erase, Kill, WordErase, Reprint];
        let keys = keys.into_iter().chain([LiteralNext, Start, Stop]);
        for (key, value) in keys.zip(*b"\x03\x1c\x1a\x0f\x04\x7f\x15\x17\x12\x16\x11\x13") {
            modes.apply(ModeChange::Key(key, Some(value)));
        }
        modes
    }
}
