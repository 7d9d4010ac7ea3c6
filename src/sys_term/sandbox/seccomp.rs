//! The system calls that the relay may make. Any other fails with EPERM.

use std::io;

use super::bpf::{self, Condition};

const ALLOWED: &[libc::c_long] = &[
    // Descriptors that are already open.
    libc::SYS_read,
    libc::SYS_write,
    libc::SYS_writev,
    libc::SYS_recvfrom,
    libc::SYS_sendto,
    libc::SYS_shutdown,
    libc::SYS_close,
    // Waiting.
    libc::SYS_ppoll,
    libc::SYS_epoll_pwait,
    libc::SYS_epoll_ctl,
    libc::SYS_clock_gettime,
    libc::SYS_clock_nanosleep,
    libc::SYS_restart_syscall,
    // Whether a terminal type has a terminfo file.
    libc::SYS_faccessat,
    // Memory, randomness, and leaving.
    libc::SYS_brk,
    libc::SYS_mremap,
    libc::SYS_munmap,
    libc::SYS_getrandom,
    libc::SYS_exit,
    libc::SYS_exit_group,
];

/// Older forms of the same calls, which the newer architectures lack.
#[cfg(any(target_arch = "x86_64", target_arch = "x86", target_arch = "arm"))]
const OLDER_FORMS: &[libc::c_long] = &[
    libc::SYS_poll,
    libc::SYS_epoll_wait,
    libc::SYS_access,
    #[cfg(target_arch = "arm")]
    libc::SYS_send,
    #[cfg(target_arch = "arm")]
    libc::SYS_recv,
];
#[cfg(any(target_arch = "aarch64", target_arch = "riscv64"))]
const OLDER_FORMS: &[libc::c_long] = &[];

cfg_if::cfg_if! {
    if #[cfg(any(target_arch = "x86", target_arch = "arm"))] {
        use libc::{SYS_fcntl64 as FCNTL, SYS_mmap2 as MMAP};
        /// clock_gettime, clock_nanosleep and ppoll with a 64-bit time, which `libc` does not name.
        const WIDER_FORMS: &[libc::c_long] = &[403, 407, 414];
    } else {
        use libc::{SYS_fcntl as FCNTL, SYS_mmap as MMAP};
        const WIDER_FORMS: &[libc::c_long] = &[];
    }
}

/// Notably not TIOCSTI or TIOCSETD.
const IOCTLS: &[libc::Ioctl] = &[
    libc::TCGETS,
    libc::TCGETS2,
    libc::TCSETS,
    libc::TCSETS2,
    libc::TCFLSH,
    libc::TCXONC,
    libc::FIONREAD,
    libc::TIOCSWINSZ,
    libc::TIOCGPGRP,
    libc::TIOCSIG,
    libc::TIOCOUTQ,
    libc::TIOCGPTPEER,
];

pub fn restrict_system_calls() -> io::Result<()> {
    let equals = |call, argument, value| Condition { call, argument, mask: u32::MAX, value };
    let not_executable =
        |call| Condition { call, argument: 2, mask: libc::PROT_EXEC as _, value: 0 };
    let mut conditions =
        Vec::from_iter(IOCTLS.iter().map(|&request| equals(libc::SYS_ioctl, 1, request as _)));
    conditions.push(not_executable(MMAP));
    // musl's allocator opens its own pages one at a time.
    conditions.extend(cfg!(target_env = "musl").then(|| not_executable(libc::SYS_mprotect)));
    // pthread_once, in the TLS library, wakes the threads that there are not.
    conditions.push(equals(libc::SYS_futex, 1, (libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG) as _));
    conditions.push(equals(libc::SYS_getsockopt, 2, libc::TCP_INFO as _));
    // A debug build checks each descriptor that it closes.
    conditions.push(equals(FCNTL, 1, libc::F_GETFD as _));
    // 9 to 13 are send, recv, sendto, recvfrom and shutdown, and 15 is getsockopt.
    #[cfg(target_arch = "x86")]
    conditions
        .extend((9..=13).chain([15]).map(|operation| equals(libc::SYS_socketcall, 0, operation)));
    bpf::permit_only(
        ALLOWED.iter().chain(OLDER_FORMS).chain(WIDER_FORMS).copied(),
        conditions.into_iter(),
    )
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::net::UdpSocket;
    use std::os::unix::net::UnixDatagram;

    use nix::errno::Errno;

    use super::*;

    /// A filter binds only the thread that installs it.
    #[test]
    fn the_filter_stops_programs_files_sockets_and_signals() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("file");
        let attempts = move || {
            let errno = |error: io::Error| Errno::from_raw(error.raw_os_error().unwrap());
            [
                nix::unistd::execv(c"/no/such/program", &[c"x"]).err(),
                File::create(&path).err().map(errno),
                File::open("/dev/null").err().map(errno),
                std::fs::remove_file(&path).err().map(errno),
                UdpSocket::bind("127.0.0.1:0").err().map(errno),
                UnixDatagram::unbound().err().map(errno),
                nix::sys::signal::kill(nix::unistd::Pid::from_raw(i32::MAX), None).err(),
                // SAFETY: the descriptor is invalid, so the pointer is never read.
                Errno::result(unsafe { libc::ioctl(-1, libc::TIOCSTI, c"x".as_ptr()) }).err(),
            ]
        };
        let (missing, no_process) = (Some(Errno::ENOENT), Some(Errno::ESRCH));
        let free = [missing, None, None, None, None, None, no_process, Some(Errno::EBADF)];
        assert_eq!(attempts(), free);
        let confined = std::thread::spawn(move || {
            restrict_system_calls().unwrap();
            attempts()
        });
        assert_eq!(confined.join().unwrap(), [Some(Errno::EPERM); 8]);
    }
}
