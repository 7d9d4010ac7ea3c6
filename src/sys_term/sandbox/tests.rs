//! The BSDs' sandboxes. They bind a whole process, so each try is made in a child.

use std::fs::File;
use std::io::Write;
use std::net::{TcpListener, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use super::*;
use crate::sys_term::process;
use crate::sys_term::pty::Pty;

/// The names of the attempts that succeed in a process without root.
fn successes(is_confined: bool) -> String {
    let (socket, pty) = (TcpListener::bind("127.0.0.1:0").unwrap(), Pty::open().unwrap());
    let file = tempfile::tempfile().unwrap();
    let (socket, master) = (socket.as_fd(), pty.master.as_fd());
    let attempts = || {
        // Otherwise the write would end the process.
        let _ = nix::sys::signal::SigSet::from(nix::sys::signal::SIGXFSZ).thread_block();
        if is_confined {
            leave_file_system().unwrap();
        }
        Identity::unprivileged().unwrap().assume().unwrap();
        if is_confined {
            confine(Needed { socket, master }).unwrap();
        }
        // SAFETY: nothing in this child uses descriptor 0, and a grandchild would only exit.
        let has_forked = unsafe {
            libc::close(0);
            match libc::fork() {
                0 => libc::_exit(0),
                pid => pid > 0,
            }
        };
        // SAFETY: TIOCEXCL takes no pointer.
        let is_exclusive = unsafe { libc::ioctl(master.as_raw_fd(), libc::TIOCEXCL as _) } == 0;
        let results = [
            ("fork ", has_forked),
            ("open ", File::open("/dev/null").is_ok()),
            ("stat ", std::fs::metadata("/bin/sh").is_ok()),
            ("socket ", UdpSocket::bind("127.0.0.1:0").is_ok()),
            ("dup ", socket.try_clone_to_owned().is_ok()),
            ("write ", (&file).write_all(b"x").is_ok()),
            ("ioctl ", is_exclusive),
            ("termios", pty.master.modes().is_ok()),
        ];
        results.iter().filter(|(_, is_ok)| *is_ok).flat_map(|(name, _)| name.bytes()).collect()
    };
    let keep = [socket, master, file.as_fd()];
    String::from_utf8(process::within(Duration::from_secs(60), &keep, attempts).unwrap().1).unwrap()
}

#[test]
#[ignore = "needs a BSD machine"]
fn the_sandbox_stops_files_sockets_and_processes() {
    assert_eq!(successes(false), "fork open stat socket dup write ioctl termios");
    let left = if cfg!(target_os = "freebsd") { "termios" } else { "ioctl termios" };
    assert_eq!(successes(true), left);
}
