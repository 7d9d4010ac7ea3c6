//! Looks at the program's side of the terminal: its queues, and whether it is reading.
//!
//! Only Linux can do this. The BSDs need less of it: they go on assembling lines under EXTPROC, and
//! let the master flush the input.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
#[cfg(target_os = "linux")]
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::termios::{FlowArg, FlushArg, tcflow, tcflush};

use super::poll::{self, Events};
use super::pty::Master;

/// Reports the program's reads. Linux wakes the master's writers whenever the slave has been read.
/// The master is writable all along, so it takes an edge-triggered epoll to notice.
pub struct SlaveReads {
    #[cfg(target_os = "linux")]
    events: Epoll,
    is_watching: bool,
}

impl SlaveReads {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            #[cfg(target_os = "linux")]
            events: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            is_watching: false,
        })
    }

    /// Whether the program has read all its input. If not, `wakeup` becomes readable when it is
    /// worth asking again.
    pub fn has_read_all(&mut self, master: &Master) -> bool {
        #[cfg(target_os = "linux")]
        {
            let event = EpollEvent::new(EpollFlags::EPOLLOUT | EpollFlags::EPOLLET, 0);
            self.is_watching = self.is_watching || self.events.add(master, event).is_ok();
            let _ = self.events.wait(&mut [EpollEvent::empty()], 0_u8);
        }
        !(self.is_watching && master.open_slave().is_some_and(|slave| has_input(&slave)))
    }

    pub fn wakeup(&self) -> Option<BorrowedFd<'_>> {
        #[cfg(target_os = "linux")]
        return Some(self.events.0.as_fd());
        #[cfg(not(target_os = "linux"))]
        None
    }
}

impl Master {
    /// A blocked reader holds the terminal's read lock. A read of no bytes takes nothing, but without
    /// blocking it fails if it cannot have that lock.
    pub fn has_waiting_reader(&self) -> Option<bool> {
        let slave = self.open_slave()?;
        Some(!has_input(&slave) && nix::unistd::read(&slave, &mut []) == Err(Errno::EAGAIN))
    }

    /// FreeBSD's TIOCSIG does not flush by itself either.
    pub fn discard_input(&self) {
        if !cfg!(target_os = "linux") {
            let _ = tcflush(self, FlushArg::TCIFLUSH);
        } else if let Some(slave) = self.open_slave() {
            let _ = tcflush(slave, FlushArg::TCIFLUSH);
        }
    }

    /// What has reached the master's own line discipline, where the slave's flush ends.
    pub fn unflushable_output(&self) -> usize {
        let mut count: libc::c_int = 0;
        if cfg!(target_os = "linux") {
            // SAFETY: the request writes one int.
            unsafe { libc::ioctl(self.as_fd().as_raw_fd(), libc::FIONREAD, &mut count) };
        }
        count.try_into().unwrap_or(0)
    }

    pub fn suspend_output(&self, is_suspended: bool) {
        if let Some(slave) = self.open_slave() {
            let _ = tcflow(slave, if is_suspended { FlowArg::TCOOFF } else { FlowArg::TCOON });
        }
    }

    /// A descriptor that was kept would not survive login's vhangup(2).
    fn open_slave(&self) -> Option<OwnedFd> {
        #[cfg(target_os = "linux")]
        // SAFETY: TIOCGPTPEER takes flags, and returns a new descriptor that nothing else owns.
        unsafe {
            let flags = libc::O_RDONLY | libc::O_NOCTTY | libc::O_NONBLOCK | libc::O_CLOEXEC;
            let fd = libc::ioctl(self.as_fd().as_raw_fd(), libc::TIOCGPTPEER, flags);
            Some(std::os::fd::FromRawFd::from_raw_fd(super::checked(fd).ok()?))
        }
        #[cfg(not(target_os = "linux"))]
        None
    }
}

/// Unlike FIONREAD, poll first lets the kernel finish with what we last wrote.
fn has_input(slave: &OwnedFd) -> bool {
    poll::now(slave.as_fd(), Events::READ).has(Events::READ)
}
