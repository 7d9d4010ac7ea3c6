//! The pseudo-terminal. The relay holds its master, in packet mode, and the monitor its slave.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};

use super::checked;
use super::poll::{self, Events};
use super::process::Pid;
use super::termios::{Termios, lock_external};
use crate::defs::{Flag, ModeChange, Modes, Packet, Signal, Status};

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        use libc::{TIOCPKT, TIOCSIG};
    } else {
        // _IOW('t', 112, int), _IO('t', 95) and _IOW('t', 96, int).
        const TIOCPKT: libc::c_ulong = 0x8004_7470;
        pub(super) const TIOCSIG: libc::c_ulong = if cfg!(target_os = "freebsd") { 0x2004_745f } else { 0x2000_745f };
        const TIOCEXT: libc::c_ulong = 0x8004_7460;
    }
}

/// Both ends of a new pseudo-terminal.
pub struct Pty {
    pub master: Master,
    pub slave: Slave,
}

impl Pty {
    pub fn open() -> io::Result<Self> {
        let pair = nix::pty::openpty(None, None)?;
        for end in [&pair.master, &pair.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        }
        let mut termios = Termios::of(pair.slave.as_fd())?;
        termios.make_cooked();
        termios.store(pair.slave.as_fd())?;
        fcntl(&pair.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let line = Line::behind(pair.master.as_fd())?;
        let master = Master { file: pair.master.into(), initial: termios };
        master.switch(TIOCPKT, true)?;
        Ok(Self { master, slave: Slave { line, fd: pair.slave } })
    }

    pub fn descriptors(&self) -> [RawFd; 2] {
        [self.master.file.as_raw_fd(), self.slave.fd.as_raw_fd()]
    }
}

/// A terminal's name without `/dev/`.
#[derive(Debug, Clone)]
pub struct Line(String);

impl Line {
    #[cfg(feature = "pam")]
    pub fn of(terminal: impl AsFd) -> io::Result<Self> {
        Ok(Self::at(&nix::unistd::ttyname(terminal)?))
    }

    /// Asks the master, because musl's ttyname(3) needs /proc.
    fn behind(master: BorrowedFd<'_>) -> io::Result<Self> {
        let mut path = [0_u8; 64];
        // SAFETY: the pointer comes with its length.
        match unsafe { libc::ptsname_r(master.as_raw_fd(), path.as_mut_ptr().cast(), path.len()) } {
            0 => Ok(Self::at(super::text_in(&path).as_ref())),
            _ => Err(nix::Error::ENOTTY.into()),
        }
    }

    fn at(path: &Path) -> Self {
        Self(path.strip_prefix("/dev").unwrap_or(path).display().to_string())
    }

    pub fn path(&self) -> String {
        format!("/dev/{}", self.0)
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Outside line mode, locks EXTPROC off. A line editor would restore it with the modes that it
    /// saved earlier, and the next command could copy it before the relay had cleared it again.
    pub fn follow_line_mode(&self, is_line_mode: bool) -> io::Result<()> {
        // Login may have hung our own descriptor up.
        let mut options = File::options();
        options.read(true).custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK);
        let terminal = options.open(self.path())?;
        lock_external(terminal.as_fd(), !is_line_mode)?;
        if Termios::of(terminal.as_fd())?.modes().has(Flag::External) {
            // A program set the flag before the lock took hold. Unlock it, or it could never be
            // cleared.
            lock_external(terminal.as_fd(), false)?;
        }
        Ok(())
    }
}

/// The pty's slave. While it is open, the master sees no hang-up when login closes and reopens its
/// terminal, and the terminal's name cannot go to another session.
pub struct Slave {
    pub fd: OwnedFd,
    pub line: Line,
}

/// The pty's master, in packet mode. Closing it hangs the terminal up.
pub struct Master {
    file: File,
    initial: Termios,
}

impl Master {
    /// A status overtakes unread output. With a buffer of one byte, only a status is read.
    pub fn read<'a>(&self, buffer: &'a mut [u8]) -> io::Result<Packet<'a>> {
        match (&self.file).read(buffer) {
            Ok(count) => Ok(match &buffer[..count] {
                [] => Packet::Closed,
                [0] => Packet::Nothing,
                [0, output @ ..] => Packet::Output(output),
                // FreeBSD flushes as it revokes a terminal. What we have read of it is still wanted.
                [status, ..] if Status(*status).output_was_flushed() && self.is_hung_up() => {
                    Packet::Status(Status(status & !Status::FLUSH_WRITE))
                }
                [status, ..] => Packet::Status(Status(*status)),
            }),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Packet::Nothing),
            Err(error) if error.raw_os_error() == Some(libc::EIO) => Ok(Packet::Closed),
            Err(error) => Err(error),
        }
    }

    /// Linux's poll first lets the kernel finish with what the program has written.
    pub fn has_packet(&self) -> bool {
        poll::now(self.as_fd(), Events::READ).has(Events::READ)
    }

    fn is_hung_up(&self) -> bool {
        poll::now(self.as_fd(), Events::NONE).has(Events::BROKEN)
    }

    /// Returns how many bytes the terminal had room for.
    pub fn write(&self, input: &[u8]) -> io::Result<usize> {
        match (&self.file).write(input) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EIO)) => Ok(0),
            result => result,
        }
    }

    pub fn modes(&self) -> io::Result<Modes> {
        Termios::of(self.as_fd()).map(Termios::modes)
    }

    pub fn change_modes(&self, change: ModeChange) -> io::Result<()> {
        #[cfg(not(target_os = "linux"))]
        if let ModeChange::Flag(Flag::External, on) = change {
            return self.switch(TIOCEXT, on);
        }
        let before = Termios::of(self.as_fd())?;
        let mut after = before;
        after.apply(change);
        // A needless write could undo what a program sets at the same moment.
        if after.modes() == before.modes() { Ok(()) } else { after.store(self.as_fd()) }
    }

    /// Changes the modes that a session starts with.
    pub fn preset(&mut self, change: ModeChange) -> io::Result<()> {
        self.initial.apply(change);
        self.reset()
    }

    /// Undoes every change of modes, speed and size.
    pub fn reset(&self) -> io::Result<()> {
        self.initial.store(self.as_fd()).and_then(|()| self.resize(0, 0))
    }

    pub fn set_speed(&self, output: u32, input: u32) -> io::Result<()> {
        let mut termios = Termios::of(self.as_fd())?;
        termios.set_speed(output, input);
        termios.store(self.as_fd())
    }

    pub fn resize(&self, columns: u16, rows: u16) -> io::Result<()> {
        let size = libc::winsize { ws_col: columns, ws_row: rows, ws_xpixel: 0, ws_ypixel: 0 };
        // SAFETY: TIOCSWINSZ reads one winsize.
        checked(unsafe { libc::ioctl(self.file.as_raw_fd(), libc::TIOCSWINSZ as _, &size) })
            .map(drop)
    }

    pub fn foreground_group(&self) -> Option<Pid> {
        nix::unistd::tcgetpgrp(self).ok().filter(|group| group.as_raw() > 0)
    }

    /// Signals the terminal's foreground job.
    pub fn signal(&self, signal: Signal) -> io::Result<()> {
        let number = match signal {
            Signal::Interrupt => libc::SIGINT,
            Signal::Quit => libc::SIGQUIT,
            Signal::Suspend => libc::SIGTSTP,
            #[cfg(not(target_os = "linux"))]
            Signal::Status => libc::SIGINFO,
            #[cfg(target_os = "linux")]
            Signal::Status => return Ok(()),
        };
        // SAFETY: TIOCSIG takes the number itself, not a pointer.
        checked(unsafe { libc::ioctl(self.file.as_raw_fd(), TIOCSIG as _, number as libc::c_long) })
            .map(drop)
    }

    fn switch(&self, request: impl Into<i128>, on: bool) -> io::Result<()> {
        let on = libc::c_int::from(on);
        // SAFETY: TIOCPKT and TIOCEXT, the only requests that are passed, read one int.
        checked(unsafe { libc::ioctl(self.file.as_raw_fd(), request.into() as _, &on) }).map(drop)
    }
}

impl AsFd for Master {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}
