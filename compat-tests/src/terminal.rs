//! Runs a real client on a pty, or reads a pipe.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Command, ExitStatus};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::pty::{Winsize, openpty};
use nix::sys::termios::{LocalFlags, Termios, tcgetattr};

use crate::process::OwnedChild;
use crate::transcript::{Stop, Transcript};
use crate::{eventually, wait_limit};

/// A pipe or a pty that a test reads text from.
pub struct Output {
    pub file: File,
    text: Vec<u8>,
}

impl Output {
    pub fn new(fd: impl Into<OwnedFd>) -> Self {
        Self { file: fd.into().into(), text: Vec::new() }
    }
}

impl Transcript for Output {
    fn text(&mut self) -> &mut Vec<u8> {
        &mut self.text
    }

    fn pump(&mut self) -> Result<(), Stop> {
        let timeout = PollTimeout::try_from(wait_limit()).unwrap();
        if poll(&mut [PollFd::new(self.file.as_fd(), PollFlags::POLLIN)], timeout) == Ok(0) {
            return Err(Stop::Failed(ErrorKind::TimedOut));
        }
        let mut buffer = [0; 16 * 1024];
        // A pty whose program has gone fails with EIO.
        let count =
            self.file.read(&mut buffer).ok().filter(|&count| count > 0).ok_or(Stop::Closed)?;
        self.text.extend_from_slice(&buffer[..count]);
        Ok(())
    }
}

/// A program on a pty, at which the test types.
pub struct Terminal {
    pub screen: Output,
    pub program: OwnedChild,
}

impl Terminal {
    /// Runs a shell command in a session of its own.
    pub fn run(command: &str) -> Self {
        Self::in_own_session(&["sh", "-c", &format!("exec {command}")])
    }

    pub fn in_own_session(command_line: &[&str]) -> Self {
        // NetBSD has no setsid(1). Its clients here do without a controlling terminal.
        let setsid = if cfg!(target_os = "linux") { &["setsid", "--ctty"][..] } else { &["env"] };
        let mut command = Command::new(setsid[0]);
        command.args(&setsid[1..]).args(command_line);
        Self::spawn(command)
    }

    /// The terminal has 100 columns and 30 rows.
    pub fn spawn(mut command: Command) -> Self {
        let size = Winsize { ws_col: 100, ws_row: 30, ws_xpixel: 0, ws_ypixel: 0 };
        let pty = openpty(&size, None).unwrap();
        for fd in [&pty.master, &pty.slave] {
            fcntl(fd, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
        }
        let slave = || pty.slave.try_clone().unwrap();
        command.env_clear().envs([("TERM", "vt100"), ("PATH", "/usr/bin:/bin"), ("HOME", "/run")]);
        let program =
            OwnedChild(command.stdin(slave()).stdout(slave()).stderr(slave()).spawn().unwrap());
        Self { screen: Output::new(pty.master), program }
    }

    pub fn press(&mut self, keys: &str) {
        self.screen.file.write_all(keys.as_bytes()).unwrap();
    }

    pub fn enter(&mut self, line: &str) {
        self.press(&format!("{line}\r"));
    }

    /// Puts a program in the place of screen and keyboard until it ends, as a terminal emulator
    /// does for a file transfer. What it was shown stays in the transcript.
    pub fn run_transfer(&mut self, mut command: Command) -> ExitStatus {
        let (mut near, far) = UnixStream::pair().unwrap();
        command.stdin(OwnedFd::from(far.try_clone().unwrap())).stdout(OwnedFd::from(far));
        let mut program = OwnedChild(command.spawn().unwrap());
        drop(command);
        let (mut keys, mut keyboard) =
            (near.try_clone().unwrap(), self.screen.file.try_clone().unwrap());
        let (over, under_way) = std::io::pipe().unwrap();
        std::thread::spawn(move || {
            let _ = std::io::copy(&mut keys, &mut keyboard);
            drop(under_way);
        });
        let mut shown = 0;
        loop {
            let fds = [self.screen.file.as_fd(), over.as_fd()];
            let mut watches = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN));
            assert_ne!(poll(&mut watches, PollTimeout::try_from(wait_limit()).unwrap()), Ok(0));
            if watches[1].any() == Some(true) {
                return program.wait();
            }
            self.pump().unwrap();
            let _ = near.write_all(&self.text()[shown..]);
            shown = self.text().len();
        }
    }

    pub fn modes(&self) -> Termios {
        tcgetattr(&self.screen.file).unwrap()
    }

    /// Waits until the client has turned its terminal's flags `on` and `off`.
    #[track_caller]
    pub fn await_modes(&self, on: LocalFlags, off: LocalFlags) {
        eventually(&format!("the terminal has {on:?} and not {off:?}"), || {
            let flags = self.modes().local_flags;
            flags.contains(on) && !flags.intersects(off)
        });
    }
}

impl Transcript for Terminal {
    fn text(&mut self) -> &mut Vec<u8> {
        self.screen.text()
    }

    fn pump(&mut self) -> Result<(), Stop> {
        self.screen.pump()
    }
}
