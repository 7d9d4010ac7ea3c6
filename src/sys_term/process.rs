//! Starts processes, and keeps descriptors from leaking into them.

use std::convert::Infallible;
use std::ffi::CString;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, SigmaskHow, Signal};
pub use nix::unistd::Pid;
use nix::unistd::{self, ForkResult};

use super::child::Child;
use super::leader::{self, Leader};
use super::privileges::{Account, Identity};
use super::{checked, host, keyring, login_class, poll, signals};

pub const STANDARD_PATH: &str = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/// Takes over a descriptor that came through exec(2). A second call gives `None`.
///
/// # Safety
///
/// The parent must have left `fd` open for this purpose, so that nothing else here owns it.
pub(super) unsafe fn inherit(fd: RawFd) -> Option<OwnedFd> {
    // SAFETY: neither request takes a pointer. The descriptor is open, its flag shows that no earlier
    // call has taken it, and the caller answers for other owners.
    unsafe {
        let is_unowned = fd > 2 && libc::fcntl(fd, libc::F_GETFD) == 0;
        (is_unowned && libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC) == 0)
            .then(|| OwnedFd::from_raw_fd(fd))
    }
}

/// Holds the number of the extra descriptor of [`spawn_on_terminal`].
pub const EXTRA_VARIABLE: &str = "TELNETD_ANNOUNCE";

/// In a program that [`spawn_on_terminal`] has started, takes its extra descriptor.
#[cfg(feature = "pam")]
pub fn inherit_extra() -> Option<OwnedFd> {
    let fd = std::env::var(EXTRA_VARIABLE).ok()?.parse().ok()?;
    // SAFETY: by this variable the parent hands the descriptor over.
    unsafe { inherit(fd) }
}

/// Runs `child` in a new process, and exits with what it returns. In the parent, `child` is
/// dropped, and with it all that it owns.
///
/// The child has only the descriptors 0-2 and `keep`.
pub fn fork(keep: &[RawFd], child: impl FnOnce() -> u8) -> io::Result<Child> {
    require_one_thread()?;
    let null = open_null()?;
    // Until the child has let go of them, the parent's handlers must not run there.
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    // SAFETY: there is no other thread of Rust's, so the child may do all that the parent could.
    let forked = unsafe { unistd::fork() };
    if !matches!(forked, Ok(ForkResult::Child)) {
        let _ = mask.thread_set_mask();
    }
    if let ForkResult::Parent { child } = forked? {
        return Ok(Child::new(child));
    }
    super::child::forget_inherited();
    signals::CHILD_OR_STOP.into_iter().for_each(signals::restore_default);
    let _ = SigSet::empty().thread_set_mask();
    detach_descriptors(keep, null);
    let status = std::panic::catch_unwind(std::panic::AssertUnwindSafe(child)).unwrap_or(1);
    // SAFETY: ends the process without running the parent's destructors a second time.
    unsafe { libc::_exit(status.into()) }
}

/// Fails if the process has another thread. This crate starts none, so only a program that calls
/// our `main` can have done so, and one check is enough. libc handles the threads of C libraries.
pub fn require_one_thread() -> io::Result<()> {
    static IS_ALONE: OnceLock<bool> = OnceLock::new();
    // The unit tests run on a thread of their own, and fork only when run alone.
    let is_alone = || cfg!(test) || host::own_status([20]).is_none_or(|[threads]| threads <= 1);
    match IS_ALONE.get_or_init(is_alone) {
        true => Ok(()),
        false => Err(io::Error::other("this process must have no other thread")),
    }
}

/// The error names the file, which a minimal root may lack.
fn open_null() -> io::Result<File> {
    let opened = File::options().read(true).write(true).open("/dev/null");
    opened.map_err(|error| {
        io::Error::new(error.kind(), format!("/dev/null: {}", crate::utility::text::cause(&error)))
    })
}

/// Points the descriptors above 2 at /dev/null, except `keep`. If they were closed, whatever still
/// owns one could come to use a file that has taken its number.
///
/// Those beyond a long run of free numbers are closed all the same, to save searching for them. A
/// new descriptor takes the lowest free number, so none will reach theirs.
fn detach_descriptors(keep: &[RawFd], null: File) {
    let null = null.as_raw_fd();
    let (mut first, mut last_open) = (3, Some(keep.iter().copied().fold(null, RawFd::max)));
    while let Some(last) = last_open {
        for fd in (first..=last).filter(|&fd| fd != null && !keep.contains(&fd) && is_open(fd)) {
            // SAFETY: replaces one open descriptor by another, so whoever holds it stays valid.
            if unsafe { libc::dup3(null, fd, libc::O_CLOEXEC) } < 0 {
                // SAFETY: the number is beyond the limit on descriptors, so it is never reused.
                unsafe { libc::close(fd) };
            }
        }
        first = last + 1;
        last_open = last_open_in_run(first);
    }
    // SAFETY: these numbers are never reused, as said above, so an owner would only get EBADF.
    unsafe { close_from(first, Closing::Now) };
}

/// For a process that [`fork`] has made, whose descriptors have no long gap between them.
#[cfg(target_os = "freebsd")]
pub(super) fn open_descriptors() -> impl Iterator<Item = RawFd> {
    let ends = std::iter::successors(Some(2), |last| last_open_in_run(last + 1));
    (0..=ends.last().unwrap_or(2)).filter(|&fd| is_open(fd))
}

fn is_open(fd: RawFd) -> bool {
    // SAFETY: F_GETFD takes no pointer.
    unsafe { libc::fcntl(fd, libc::F_GETFD) >= 0 }
}

/// The highest open descriptor in the run of numbers that begins with `first`.
fn last_open_in_run(first: RawFd) -> Option<RawFd> {
    /// Far more descriptors than any of our children opens.
    const RUN: usize = 64;
    let mut run: [libc::pollfd; RUN] =
        std::array::from_fn(|at| libc::pollfd { fd: first + at as RawFd, events: 0, revents: 0 });
    // One call rules out the free numbers. If it fails, each number is tried by itself.
    // SAFETY: the pointer and the count come from one array.
    unsafe { libc::poll(run.as_mut_ptr(), RUN as _, 0) };
    let candidates = run.iter().filter(|entry| entry.revents & libc::POLLNVAL == 0);
    candidates.map(|entry| entry.fd).rfind(|&fd| is_open(fd))
}

/// When `close_from` closes the descriptors.
#[derive(Clone, Copy)]
enum Closing {
    Now,
    OnExec,
}

/// Closes each descriptor from `first` up. It may be called between fork and exec.
///
/// # Safety
///
/// With `Closing::Now`, no number that still has an owner may be reused.
unsafe fn close_from(first: RawFd, when: Closing) {
    #[cfg(any(target_os = "linux", target_os = "freebsd"))]
    {
        let flags = match when {
            Closing::Now => 0,
            Closing::OnExec => libc::CLOSE_RANGE_CLOEXEC,
        };
        #[cfg(target_os = "linux")]
        // SAFETY: takes no pointers, and the caller answers for the descriptors.
        let result =
            unsafe { libc::syscall(libc::SYS_close_range, first, libc::c_uint::MAX, flags) };
        #[cfg(target_os = "freebsd")]
        // SAFETY: as above.
        let result = unsafe { libc::close_range(first as _, libc::c_uint::MAX, flags as _) };
        if result == 0 {
            return;
        }
    }
    for fd in first..descriptor_bound() {
        // SAFETY: neither call takes a pointer, and the caller answers for the descriptors.
        unsafe {
            match when {
                Closing::Now => libc::close(fd),
                Closing::OnExec => libc::fcntl(fd, libc::F_SETFD, libc::FD_CLOEXEC),
            }
        };
    }
}

/// A number above every open descriptor.
fn descriptor_bound() -> RawFd {
    #[cfg(target_os = "netbsd")]
    // SAFETY: F_MAXFD takes no pointer.
    if let Ok(highest) = checked(unsafe { libc::fcntl(0, libc::F_MAXFD) }) {
        return highest + 1;
    }
    // SAFETY: takes no pointer.
    unsafe { libc::sysconf(libc::_SC_OPEN_MAX) }.clamp(1024, 1 << 20) as RawFd
}

/// Points those of the descriptors 0-2 that `which` picks at /dev/null.
pub fn detach_standard_streams(which: impl Fn(BorrowedFd<'_>) -> bool) -> io::Result<()> {
    let null = open_null()?;
    for fd in 0..=2 {
        // SAFETY: Rust's runtime sees to it that the descriptors 0-2 are open.
        if which(unsafe { BorrowedFd::borrow_raw(fd) }) {
            // SAFETY: replaces one open descriptor by another, so whoever holds it stays valid.
            checked(unsafe { libc::dup2(null.as_raw_fd(), fd) })?;
        }
    }
    Ok(())
}

/// A command that inherits nothing: no environment, no descriptor above 2, and no signal ignored
/// or blocked.
pub fn clean_command(program: &Path) -> Command {
    let mut command = Command::new(program);
    command.env_clear();
    // SAFETY: the closure makes system calls only, and closes nothing before the exec.
    unsafe {
        command.pre_exec(|| {
            close_from(3, Closing::OnExec);
            signals::reset_all()
        });
    }
    command
}

/// `/bin/sh -c script`, with the standard PATH and no input.
pub fn shell(script: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = clean_command(Path::new("/bin/sh"));
    command.arg("-c").arg(script).env("PATH", STANDARD_PATH).stdin(Stdio::null());
    command
}

/// The program of this name in the standard PATH.
pub fn find_on_path(name: &Path) -> Option<PathBuf> {
    let mut candidates = STANDARD_PATH.split(':').map(|directory| Path::new(directory).join(name));
    candidates.find(|path| host::is_executable(path).is_ok())
}

pub fn give_new_keyring(command: &mut Command) {
    // SAFETY: the function makes one system call.
    unsafe { command.pre_exec(keyring::start_afresh) };
}

/// Has the command take on an account, and move to its home directory or else to `/`.
pub fn run_as(command: &mut Command, account: &Account, identity: Identity) -> io::Result<()> {
    let home = CString::new(account.0.dir.as_os_str().as_bytes())?;
    let name = CString::new(account.0.name.as_str())?;
    // SAFETY: telnetd starts no threads, so no lock of libc's can be held across the fork.
    unsafe {
        command.pre_exec(move || {
            login_class::apply(&name)?;
            identity.assume()?;
            keyring::link_own_keys();
            Ok(unistd::chdir(home.as_c_str()).or_else(|_| unistd::chdir(c"/"))?)
        });
    }
    Ok(())
}

/// Runs `task` in a child, and returns the child and what it has written by the time that it
/// ends or starts another program. One that takes longer than `limit` is killed, and not waited
/// for: it may be stuck in a file system that a user controls.
pub fn within(
    limit: Duration,
    keep: &[BorrowedFd<'_>],
    task: impl FnOnce() -> Vec<u8>,
) -> io::Result<(Child, Vec<u8>)> {
    const MAX_ANSWER: usize = 64 * 1024;
    let (reader, mut writer) = io::pipe()?;
    let keep = Vec::from_iter(keep.iter().map(AsRawFd::as_raw_fd).chain([writer.as_raw_fd()]));
    let child = fork(&keep, move || writer.write_all(&task()).map_or(1, |()| 0))?;
    let mut answer = Vec::new();
    poll::read_to_end(reader.as_fd(), &mut answer, MAX_ANSWER, Instant::now() + limit)
        .inspect_err(|_| child.signal(Signal::SIGKILL))?;
    Ok((child, answer))
}

/// Starts the command as the leader of a new session, whose controlling terminal is `terminal`.
/// It also inherits `extra`, which must be above 2. With `has_own_leader`, a [`Leader`] of ours
/// leads the session instead.
pub fn spawn_on_terminal(
    mut command: Command,
    terminal: BorrowedFd<'_>,
    extra: Option<BorrowedFd<'_>>,
    has_own_leader: bool,
) -> io::Result<(Child, Option<Leader>)> {
    const START_LIMIT: Duration = Duration::from_secs(10);
    if let Some(extra) = extra.map(|fd| fd.as_raw_fd()) {
        command.env(EXTRA_VARIABLE, extra.to_string());
        // SAFETY: makes one system call, which takes no pointer.
        unsafe {
            command.pre_exec(move || checked(libc::fcntl(extra, libc::F_SETFD, 0)).map(drop))
        };
    }
    let (number, for_number) = has_own_leader.then(leader::prepare).transpose()?.unzip();
    let mut start = || -> io::Result<Infallible> {
        unistd::setsid()?;
        // SAFETY: TIOCSCTTY takes no pointer.
        checked(unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCSCTTY as _, 0) })?;
        unistd::dup2_stdin(terminal)?;
        unistd::dup2_stdout(terminal)?;
        unistd::dup2_stderr(terminal)?;
        if let Some(pipe) = &for_number {
            // SAFETY: `fork` has made this process, so it has one thread. The leader opens nothing,
            // and never returns to the owners of the descriptors.
            unsafe { leader::stay_behind(pipe, || close_from(3, Closing::Now)) }?;
        }
        Err(command.exec())
    };
    let keep = [Some(terminal), extra, for_number.as_ref().map(AsFd::as_fd)];
    let (child, failure) =
        within(START_LIMIT, &Vec::from_iter(keep.into_iter().flatten()), || {
            let Err(error) = start();
            error.raw_os_error().unwrap_or(libc::EINVAL).to_ne_bytes().into()
        })?;
    drop(for_number);
    let started = match number {
        Some(number) => {
            leader::adopt(child, number).map(|(program, leader)| (program, Some(leader)))
        }
        None => Ok((child, None)),
    };
    match failure.try_into() {
        Ok(code) => Err(io::Error::from_raw_os_error(i32::from_ne_bytes(code))),
        Err(_) => started,
    }
}

pub fn spawn(command: &mut Command) -> io::Result<Child> {
    Ok(Child::new(Pid::from_raw(command.spawn()?.id() as libc::pid_t)))
}

/// When the first process of a container ends, the kernel kills all the others.
pub fn is_init() -> bool {
    std::process::id() == 1
}
