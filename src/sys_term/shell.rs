//! Ends a shell that has outlived the hang-up, so that the login which waits for it can finish.

use std::os::fd::BorrowedFd;

use super::child::Child;

/// What has become of an attempt to end login's shell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Login {
    /// It is root and apart from the terminal, and any shell under it has been killed.
    MayFinish,
    /// It has become the shell itself, or this system does not let us tell.
    MayBeShell,
}

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        use std::fs::{self, File};
        use std::os::fd::AsRawFd;
        use std::path::Path;

        use nix::fcntl::{AtFlags, OFlag, openat};
        use nix::sys::stat::{Mode, fstat, fstatat};

        /// A directory of /proc. It stays with its process even if the number is used again.
        struct Process(File);

        impl Process {
            fn open(path: impl AsRef<Path>) -> Option<Self> {
                File::open(path).ok().map(Self)
            }

            /// The first number of a line of `status`.
            fn number(&self, name: &str) -> Option<i32> {
                let file = openat(&self.0, "status", OFlag::O_CLOEXEC, Mode::empty()).ok()?;
                let mut status = Vec::new();
                std::io::Read::read_to_end(&mut File::from(file), &mut status).ok()?;
                let status = String::from_utf8_lossy(&status);
                let value = status.lines().find_map(|line| line.strip_prefix(name))?;
                value.split_whitespace().next()?.parse().ok()
            }

            /// PAM's helpers are neither a user's nor on the terminal.
            fn may_be_shell(&self, terminal: BorrowedFd<'_>) -> bool {
                let identity = |file: libc::stat| (file.st_dev, file.st_ino);
                let is_terminal = |path| {
                    let file = fstatat(&self.0, path, AtFlags::empty()).map(identity);
                    file.is_ok() && file == fstat(terminal).map(identity)
                };
                self.number("Uid:") != Some(0) || ["fd/0", "fd/1", "fd/2"].into_iter().any(is_terminal)
            }

            fn kill(&self) {
                let no_details = std::ptr::null::<libc::siginfo_t>();
                // SAFETY: the only pointer may be null.
                unsafe {
                    libc::syscall(libc::SYS_pidfd_send_signal, self.0.as_raw_fd(), libc::SIGKILL, no_details, 0)
                };
            }
        }

        /// Kills the shell alone. Its jobs are treated as after any hang-up.
        pub fn end(login: &Child, terminal: BorrowedFd<'_>) -> Login {
            let pid = login.pid().as_raw();
            let own = if login.exit().is_none() { Process::open(format!("/proc/{pid}")) } else { None };
            // The /proc of another pid namespace has other numbers.
            let own = own.filter(|own| own.number("PPid:") == Some(std::process::id() as i32));
            if own.is_none_or(|own| own.may_be_shell(terminal)) {
                return Login::MayBeShell;
            }
            let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
            let numbered = entries.filter(|entry| entry.file_name().as_encoded_bytes().iter().all(u8::is_ascii_digit));
            for process in numbered.filter_map(|entry| Process::open(entry.path())) {
                if process.number("PPid:") == Some(pid) && process.may_be_shell(terminal) {
                    process.kill();
                }
            }
            Login::MayFinish
        }
    } else {
        pub fn end(_: &Child, _: BorrowedFd<'_>) -> Login {
            Login::MayBeShell
        }
    }
}
