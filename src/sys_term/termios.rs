//! Translates between the system's termios and [`Modes`].
//!
//! It works on libc's struct, because nix's drops the bits that it has no name for.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use libc::{speed_t, tcflag_t};

use super::checked;
use crate::defs::{Flag, Key, ModeChange, Modes};

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        const EXPAND_TABS: tcflag_t = libc::XTABS;
    } else {
        /// OXTABS
        const EXPAND_TABS: tcflag_t = 4;
    }
}

/// Which of termios's sets of flags holds a flag.
#[derive(Clone, Copy)]
enum Word {
    Input,
    Output,
    Local,
}

const FLAGS: &[(Flag, Word, tcflag_t)] = &[
    (Flag::Echo, Word::Local, libc::ECHO),
    (Flag::EchoNewline, Word::Local, libc::ECHONL),
    (Flag::EchoControl, Word::Local, libc::ECHOCTL),
    (Flag::Canonical, Word::Local, libc::ICANON),
    (Flag::Signals, Word::Local, libc::ISIG),
    (Flag::Extended, Word::Local, libc::IEXTEN),
    (Flag::NoFlush, Word::Local, libc::NOFLSH),
    (Flag::External, Word::Local, libc::EXTPROC),
    (Flag::CrToNl, Word::Input, libc::ICRNL),
    (Flag::NlToCr, Word::Input, libc::INLCR),
    (Flag::IgnoreCr, Word::Input, libc::IGNCR),
    (Flag::FlowControl, Word::Input, libc::IXON),
    (Flag::AnyKeyRestarts, Word::Input, libc::IXANY),
    (Flag::NlToCrNl, Word::Output, libc::OPOST | libc::ONLCR),
    (Flag::ExpandTabs, Word::Output, EXPAND_TABS),
    #[cfg(target_os = "linux")]
    (Flag::Utf8, Word::Input, libc::IUTF8),
];

const KEYS: &[(Key, usize)] = &[
    (Key::Interrupt, libc::VINTR),
    (Key::Quit, libc::VQUIT),
    (Key::Suspend, libc::VSUSP),
    (Key::Discard, libc::VDISCARD),
    #[cfg(not(target_os = "linux"))]
    (Key::Status, libc::VSTATUS),
    (Key::EndOfFile, libc::VEOF),
    (Key::Erase, libc::VERASE),
    (Key::Kill, libc::VKILL),
    (Key::WordErase, libc::VWERASE),
    (Key::Reprint, libc::VREPRINT),
    (Key::LiteralNext, libc::VLNEXT),
    (Key::Start, libc::VSTART),
    (Key::Stop, libc::VSTOP),
    (Key::EndOfLine, libc::VEOL),
    (Key::EndOfLine2, libc::VEOL2),
];

const SPEEDS: &[(u32, speed_t)] = &[
    (50, libc::B50),
    (75, libc::B75),
    (110, libc::B110),
    (134, libc::B134),
    (150, libc::B150),
    (200, libc::B200),
    (300, libc::B300),
    (600, libc::B600),
    (1200, libc::B1200),
    (1800, libc::B1800),
    (2400, libc::B2400),
    (4800, libc::B4800),
    (9600, libc::B9600),
    (19200, libc::B19200),
    (38400, libc::B38400),
    (57600, libc::B57600),
    (115_200, libc::B115200),
    (230_400, libc::B230400),
    (460_800, libc::B460800),
    #[cfg(target_os = "linux")]
    (500_000, libc::B500000),
    #[cfg(target_os = "linux")]
    (576_000, libc::B576000),
    (921_600, libc::B921600),
    #[cfg(target_os = "linux")]
    (1_000_000, libc::B1000000),
    #[cfg(target_os = "linux")]
    (1_152_000, libc::B1152000),
    #[cfg(target_os = "linux")]
    (1_500_000, libc::B1500000),
    #[cfg(target_os = "linux")]
    (2_000_000, libc::B2000000),
    #[cfg(target_os = "linux")]
    (2_500_000, libc::B2500000),
    #[cfg(target_os = "linux")]
    (3_000_000, libc::B3000000),
    #[cfg(target_os = "linux")]
    (3_500_000, libc::B3500000),
    #[cfg(target_os = "linux")]
    (4_000_000, libc::B4000000),
];

/// The next rate up that the system has, or else its fastest.
fn speed_code(rate: u32) -> speed_t {
    let next_up = SPEEDS.iter().find(|&&(known, _)| known >= rate);
    next_up.or(SPEEDS.last()).map_or(libc::B9600, |&(_, code)| code)
}

/// Keeps programs from changing EXTPROC, or lets them again. It takes CAP_SYS_ADMIN.
#[cfg(target_os = "linux")]
pub fn lock_external(terminal: BorrowedFd<'_>, is_locked: bool) -> io::Result<()> {
    // SAFETY: zeros are a valid termios. The request reads the kernel's, which is no larger and
    // starts with the same flags.
    unsafe {
        let mut locked: libc::termios = std::mem::zeroed();
        locked.c_lflag = if is_locked { libc::EXTPROC } else { 0 };
        checked(libc::ioctl(terminal.as_raw_fd(), libc::TIOCSLCKTRMIOS, &locked)).map(drop)
    }
}

/// The BSDs let no tcsetattr(3) change it.
#[cfg(not(target_os = "linux"))]
pub fn lock_external(_: BorrowedFd<'_>, _: bool) -> io::Result<()> {
    Ok(())
}

/// The system's own structure for a terminal's modes.
#[derive(Clone, Copy)]
pub struct Termios(libc::termios);

impl Termios {
    pub fn of(terminal: BorrowedFd<'_>) -> io::Result<Self> {
        // SAFETY: zeros are a valid termios, which tcgetattr then fills in.
        unsafe {
            let mut termios = std::mem::zeroed();
            checked(libc::tcgetattr(terminal.as_raw_fd(), &mut termios))?;
            Ok(Self(termios))
        }
    }

    pub fn store(&self, terminal: BorrowedFd<'_>) -> io::Result<()> {
        // SAFETY: tcsetattr only reads the struct.
        checked(unsafe { libc::tcsetattr(terminal.as_raw_fd(), libc::TCSANOW, &self.0) }).map(drop)
    }

    /// The modes that the manuals promise at the start.
    pub fn make_cooked(&mut self) {
        self.0.c_iflag = (self.0.c_iflag | libc::ICRNL) & !(libc::ISTRIP | libc::IXOFF);
        self.0.c_oflag |= libc::OPOST | libc::ONLCR | EXPAND_TABS;
        self.0.c_lflag |= libc::ECHO | libc::ICANON | libc::ISIG;
        self.set_speed(9600, 9600);
    }

    pub fn set_speed(&mut self, output: u32, input: u32) {
        // SAFETY: both only change the struct. Linux has one speed, so the output's goes last.
        unsafe {
            libc::cfsetispeed(&mut self.0, speed_code(input));
            libc::cfsetospeed(&mut self.0, speed_code(output));
        }
    }

    fn word(&mut self, word: Word) -> &mut tcflag_t {
        match word {
            Word::Input => &mut self.0.c_iflag,
            Word::Output => &mut self.0.c_oflag,
            Word::Local => &mut self.0.c_lflag,
        }
    }

    pub fn modes(mut self) -> Modes {
        let mut modes = Modes::default();
        for &(flag, word, bits) in FLAGS {
            modes.apply(ModeChange::Flag(flag, *self.word(word) & bits == bits));
        }
        for &(key, slot) in KEYS {
            let value = Some(self.0.c_cc[slot]).filter(|&value| value != libc::_POSIX_VDISABLE);
            modes.apply(ModeChange::Key(key, value));
        }
        modes
    }

    pub fn apply(&mut self, change: ModeChange) {
        match change {
            ModeChange::Flag(flag, on) => {
                if let Some(&(_, word, bits)) = FLAGS.iter().find(|entry| entry.0 == flag) {
                    let word = self.word(word);
                    *word = if on { *word | bits } else { *word & !bits };
                }
            }
            ModeChange::Key(key, value) => {
                if let Some(&(_, slot)) = KEYS.iter().find(|entry| entry.0 == key) {
                    self.0.c_cc[slot] = value.unwrap_or(libc::_POSIX_VDISABLE);
                }
            }
        }
    }
}
