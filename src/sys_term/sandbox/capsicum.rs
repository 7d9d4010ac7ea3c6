//! FreeBSD's capability mode, in which a process has nothing but the rights on its descriptors.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, RawFd};

use libc::{
    CAP_EVENT, CAP_FSTAT, CAP_GETSOCKOPT, CAP_IOCTL, CAP_PREAD, CAP_READ, CAP_SHUTDOWN, CAP_WRITE,
    c_ulong,
};

use super::Needed;
use crate::sys_term::{checked, process, pty};

/// Notably not TIOCSTI or TIOCCONS.
const MASTER_IOCTLS: &[c_ulong] = &[
    libc::TIOCGETA,
    libc::TIOCSETA,
    libc::TIOCSWINSZ,
    libc::TIOCGPGRP,
    libc::TIOCFLUSH,
    libc::TIOCSTART,
    libc::TIOCSTOP,
    libc::FIONREAD,
    pty::TIOCSIG,
];

pub fn enter(Needed { socket, master }: Needed<'_>) -> io::Result<()> {
    for fd in process::open_descriptors() {
        if fd == socket.as_raw_fd() {
            limit(fd, &[CAP_GETSOCKOPT, CAP_SHUTDOWN, CAP_IOCTL], &[libc::FIONWRITE])?;
        } else if fd == master.as_raw_fd() {
            limit(fd, &[CAP_IOCTL], MASTER_IOCTLS)?;
        } else {
            // The channel, the terminal database, and /dev/null.
            limit(fd, &[CAP_PREAD, CAP_FSTAT], &[])?;
        }
    }
    // SAFETY: takes nothing.
    checked(unsafe { libc::cap_enter() }).map(drop)
}

/// Leaves the rights to read, write and poll, and those that are given.
fn limit(fd: RawFd, further: &[u64], ioctls: &[c_ulong]) -> io::Result<()> {
    let mut rights = MaybeUninit::<libc::cap_rights_t>::uninit();
    let rights = rights.as_mut_ptr();
    // SAFETY: the first call fills `rights` in. Each list of rights ends in 0, and the pointer to
    // the requests comes with their count.
    unsafe {
        libc::__cap_rights_init(
            libc::CAP_RIGHTS_VERSION,
            rights,
            CAP_READ,
            CAP_WRITE,
            CAP_EVENT,
            0_u64,
        );
        for &right in further {
            libc::__cap_rights_set(rights, right, 0_u64);
        }
        checked(libc::cap_rights_limit(fd, rights))?;
        checked(libc::cap_ioctls_limit(fd, ioctls.as_ptr(), ioctls.len())).map(drop)
    }
}
