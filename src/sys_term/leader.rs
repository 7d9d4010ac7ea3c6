//! A process of ours that leads the program's session, for a system on which the leader's exit
//! discards the terminal's output. It stays until that output has been read.

use std::io;
use std::os::fd::BorrowedFd;

use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal, killpg, signal};
use nix::sys::termios::{LocalFlags, SetArg, tcdrain, tcgetattr, tcsetattr};
use nix::unistd::{self, ForkResult};

use super::child::{self, Child};
use super::title;

/// Forks, and returns in the child, which is to become the program. The parent stays the leader,
/// and exits after the program. `close_others` must leave it only the descriptors 0-2.
///
/// # Safety
/// The process has no other thread.
pub(super) unsafe fn stay_behind(close_others: impl FnOnce()) -> io::Result<()> {
    // The terminal's keys signal the whole group, and are not meant for the leader.
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    // Without a handler SIGCHLD would be discarded, although it is blocked and waited for.
    extern "C" fn ignore(_: libc::c_int) {}
    // SAFETY: the handler does nothing, and the program's exec removes it.
    unsafe { signal(Signal::SIGCHLD, SigHandler::Handler(ignore)) }?;
    // SAFETY: the caller's promise.
    let ForkResult::Parent { child } = (unsafe { unistd::fork() })? else {
        return Ok(mask.thread_set_mask()?);
    };
    close_others();
    title::set("session leader");
    await_exit(&Child::new(child));
    // SAFETY: descriptor 0 is the terminal, and stays open.
    let _ = deliver_output(unsafe { BorrowedFd::borrow_raw(0) });
    // SAFETY: ends the process without running the monitor's destructors.
    unsafe { libc::_exit(0) }
}

/// The kernel tells only the leader of a hang-up, so that is passed on.
fn await_exit(program: &Child) {
    let awaited = SigSet::from_iter([Signal::SIGCHLD, Signal::SIGHUP, Signal::SIGTERM]);
    while program.exit().is_none() {
        if let Ok(signal @ (Signal::SIGHUP | Signal::SIGTERM)) = awaited.wait() {
            program.signal(signal);
        }
        child::reap();
    }
}

/// Stops what is left of the session from writing, as the leader's exit would, and waits until the
/// queue is empty. The kernel ends the wait at a hang-up, or after five minutes.
fn deliver_output(terminal: BorrowedFd<'_>) -> nix::Result<()> {
    let _ = unistd::tcgetpgrp(terminal).and_then(|job| killpg(job, Signal::SIGHUP));
    let mut modes = tcgetattr(terminal)?;
    modes.local_flags.insert(LocalFlags::TOSTOP);
    tcsetattr(terminal, SetArg::TCSANOW, &modes)?;
    tcdrain(terminal)
}
