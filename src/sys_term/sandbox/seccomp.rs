//! The system calls that the relay may make. Any other fails with EPERM.

use std::collections::BTreeMap;
use std::io;

use seccompiler::{
    BackendError, BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule,
};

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
    #[cfg(target_arch = "x86_64")]
    libc::SYS_poll,
    libc::SYS_ppoll,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_epoll_wait,
    libc::SYS_epoll_pwait,
    libc::SYS_epoll_ctl,
    libc::SYS_clock_gettime,
    libc::SYS_clock_nanosleep,
    libc::SYS_restart_syscall,
    // Whether a terminal type has a terminfo file.
    #[cfg(target_arch = "x86_64")]
    libc::SYS_access,
    libc::SYS_faccessat,
    // Memory, randomness, and leaving.
    libc::SYS_brk,
    libc::SYS_mremap,
    libc::SYS_munmap,
    libc::SYS_getrandom,
    libc::SYS_exit,
    libc::SYS_exit_group,
];

/// Notably not TIOCSTI or TIOCSETD.
const IOCTLS: &[libc::Ioctl] = &[
    libc::TCGETS,
    libc::TCGETS2,
    libc::TCSETS,
    libc::TCSETS2,
    libc::TCFLSH,
    libc::TIOCSWINSZ,
    libc::TIOCGPGRP,
    libc::TIOCSIG,
    libc::TIOCOUTQ,
    libc::TIOCGPTPEER,
];

pub fn restrict_system_calls() -> io::Result<()> {
    let program = filter().map_err(io::Error::other)?;
    seccompiler::apply_filter(&program).map_err(io::Error::other)
}

fn filter() -> Result<BpfProgram, BackendError> {
    let argument = |index, comparison, value| {
        let condition = SeccompCondition::new(index, SeccompCmpArgLen::Dword, comparison, value)?;
        SeccompRule::new(vec![condition])
    };
    let mut rules: BTreeMap<_, _> = ALLOWED.iter().map(|&call| (call, Vec::new())).collect();
    let ioctls = IOCTLS.iter().map(|&request| argument(1, SeccompCmpOp::Eq, request as _));
    rules.insert(libc::SYS_ioctl, ioctls.collect::<Result<_, _>>()?);
    let not_executable = argument(2, SeccompCmpOp::MaskedEq(libc::PROT_EXEC as _), 0)?;
    rules.insert(libc::SYS_mmap, vec![not_executable]);
    // A debug build checks each descriptor that it closes.
    rules.insert(libc::SYS_fcntl, vec![argument(1, SeccompCmpOp::Eq, libc::F_GETFD as _)?]);
    let refuse = SeccompAction::Errno(libc::EPERM as _);
    let architecture = std::env::consts::ARCH.try_into()?;
    SeccompFilter::new(rules, refuse, SeccompAction::Allow, architecture)?.try_into()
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
