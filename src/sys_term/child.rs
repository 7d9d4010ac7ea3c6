//! This process's children. Once one is reaped its number may be anyone's, so only a [`Child`] can
//! signal it, and only [`reap`] and [`Child::wait`] collect it.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::io::{self, ErrorKind};
use std::mem::ManuallyDrop;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::rc::Rc;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;

use super::checked;

/// How a child has ended, once it has been reaped.
type ExitCell = Rc<Cell<Option<Exit>>>;

thread_local! {
    /// Never freed: registering a destructor would slow the start of every connection.
    static UNREAPED: RefCell<ManuallyDrop<Vec<(Pid, ExitCell)>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// How a process ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Status(u8),
    /// A number, because [`Signal`] has no real-time signals.
    Signal(i32),
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Status(status) => write!(f, "exit status {status}"),
            Self::Signal(number) => match Signal::try_from(number) {
                Ok(signal) => signal.fmt(f),
                Err(_) => write!(f, "signal {number}"),
            },
        }
    }
}

/// A child of this process. If this is dropped, the child runs on, and [`reap`] still collects it.
pub struct Child {
    pid: Pid,
    exit: ExitCell,
}

impl Child {
    /// For a child that has just been started.
    pub(super) fn new(pid: Pid) -> Self {
        let exit = ExitCell::default();
        UNREAPED.with_borrow_mut(|children| children.push((pid, exit.clone())));
        Self { pid, exit }
    }

    /// The number, as a name for this child.
    pub fn pid(&self) -> Pid {
        self.pid
    }

    /// `None` until it has been reaped.
    pub fn exit(&self) -> Option<Exit> {
        self.exit.get()
    }

    /// Does nothing once the child has been reaped, or if it has changed to a user beyond our reach.
    pub fn signal(&self, signal: Signal) {
        if self.exit().is_none() {
            let _ = kill(self.pid, signal);
        }
    }

    /// The same for the process group that the child leads.
    pub fn signal_group(&self, signal: Signal) {
        if self.exit().is_none() {
            let _ = killpg(self.pid, signal);
        }
    }

    /// Blocks until the child has ended. There is no status if SIGCHLD is being ignored.
    pub fn wait(&self) -> Option<Exit> {
        if self.exit().is_none() {
            collect(self.pid.as_raw(), 0);
        }
        self.exit()
    }
}

/// For a process that has just been forked: its parent's children are not its own. The table is
/// not freed, because that would copy pages which are now shared.
pub(super) fn forget_inherited() {
    UNREAPED.set(ManuallyDrop::default());
}

/// Collects every child that has ended, and returns their numbers. Process 1 has orphans among them.
pub fn reap() -> Vec<Pid> {
    std::iter::from_fn(|| collect(-1, libc::WNOHANG)).collect()
}

/// nix's `waitpid` would reap a child that died of a real-time signal, and then fail.
fn collect(wanted: libc::pid_t, flags: libc::c_int) -> Option<Pid> {
    let mut status = 0;
    let pid = loop {
        // SAFETY: writes one int.
        let result: io::Result<_> = checked(unsafe { libc::waitpid(wanted, &mut status, flags) });
        match result {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Ok(pid @ 1..) => break Pid::from_raw(pid),
            _ => return None,
        }
    };
    let status = ExitStatus::from_raw(status);
    let exit = status.signal().map_or(Exit::Status(status.code().unwrap_or(1) as u8), Exit::Signal);
    UNREAPED.with_borrow_mut(|children| {
        let reaped = children.extract_if(.., |(child, _)| *child == pid);
        reaped.for_each(|(_, cell)| cell.set(Some(exit)));
    });
    Some(pid)
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    #[cfg(target_os = "linux")]
    fn a_real_time_signal_is_decoded() {
        let child =
            super::super::process::spawn(Command::new("sh").args(["-c", "kill -40 $$"])).unwrap();
        assert_eq!(collect(child.pid().as_raw(), 0), Some(child.pid()));
        assert_eq!(child.exit().unwrap().to_string(), "signal 40");
    }

    #[test]
    fn a_reaped_child_is_not_signalled_when_another_has_its_number() {
        let mut other = Command::new("sleep").arg("100").spawn().unwrap();
        let exit = Rc::new(Cell::new(Some(Exit::Status(0))));
        let reaped = Child { pid: Pid::from_raw(other.id() as _), exit };
        reaped.signal(Signal::SIGKILL);
        kill(reaped.pid(), Signal::SIGTERM).unwrap();
        assert_eq!(other.wait().unwrap().signal(), Some(libc::SIGTERM));
    }
}
