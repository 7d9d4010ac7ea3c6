//! A process of ours that leads the program's session, for a system on which the leader's exit
//! discards the terminal's output. It stays until the relay has read that output and hung up.
//!
//! A process can join a session only by being forked in it. The program is therefore forked twice
//! over, and the monitor adopts it.

use std::io::{self, PipeReader, PipeWriter, Read, Write};

use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::unistd::{self, ForkResult, Pid};

use super::child::Child;
use super::title;

/// The monitor's hold on the leader, which does not outlive this.
pub struct Leader(Child);

impl Drop for Leader {
    fn drop(&mut self) {
        self.0.signal(Signal::SIGKILL);
        self.0.wait();
    }
}

/// Has the kernel give us our orphaned descendants. The program's number will come by the pipe.
pub(super) fn prepare() -> io::Result<(PipeReader, PipeWriter)> {
    #[cfg(target_os = "freebsd")]
    // SAFETY: this request takes no pointer. It fails only if it has been made before.
    unsafe {
        let own = std::process::id().into();
        libc::procctl(libc::P_PID, own, libc::PROC_REAP_ACQUIRE, std::ptr::null_mut());
    }
    io::pipe()
}

/// Returns the program and its leader, once the program has been started.
pub(super) fn adopt(leader: Child, mut number: PipeReader) -> io::Result<(Child, Leader)> {
    let (leader, mut bytes) = (Leader(leader), [0; 4]);
    number.read_exact(&mut bytes)?;
    Ok((Child::new(Pid::from_raw(i32::from_ne_bytes(bytes))), leader))
}

/// Returns in a new process, which is the terminal's foreground job and is to become the program.
/// This process stays the leader. `close_others` must leave it only the descriptors 0-2.
///
/// # Safety
/// The process has no other thread.
pub(super) unsafe fn stay_behind(
    mut number: &PipeWriter,
    close_others: impl FnOnce(),
) -> io::Result<()> {
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    // The monitor may have inherited this signal as ignored.
    super::signals::restore_default(Signal::SIGHUP);
    // SAFETY: the caller's promise.
    if let ForkResult::Parent { child } = unsafe { unistd::fork() }? {
        // From here on the program is the monitor's child.
        Child::new(child).wait();
        close_others();
        title::set("session leader");
        // The kernel then passes the hang-up on to the foreground job.
        let _ = SigSet::from(Signal::SIGHUP).wait();
        exit();
    }
    // SAFETY: as above.
    if unsafe { unistd::fork() }?.is_parent() {
        exit();
    }
    number.write_all(&Pid::this().as_raw().to_ne_bytes())?;
    unistd::setpgid(Pid::this(), Pid::this())?;
    unistd::tcsetpgrp(io::stdin(), Pid::this())?;
    Ok(mask.thread_set_mask()?)
}

fn exit() -> ! {
    // SAFETY: ends the process without running the monitor's destructors.
    unsafe { libc::_exit(0) }
}
