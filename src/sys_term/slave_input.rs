//! Looks at the program's side of the terminal: its queues, and whether it is reading.
//!
//! Only Linux can do this. The BSDs need less of it: they go on assembling lines under EXTPROC, and
//! let the master flush the input.

use std::io;
use std::os::fd::BorrowedFd;

use nix::sys::termios::{FlushArg, tcflush};

use super::pty::Master;

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

        use nix::errno::Errno;
        use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
        use nix::sys::termios::{FlowArg, tcflow};

        use super::poll::{self, Events};

        /// Linux wakes the master's writers whenever the slave has been read. The master is
        /// writable all along, so it takes an edge-triggered epoll to notice.
        pub struct SlaveInput {
            reads: Epoll,
            is_watching: bool,
        }

        impl SlaveInput {
            pub fn new() -> io::Result<Self> {
                Ok(Self { reads: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?, is_watching: false })
            }

            /// Whether the program has read all its input. If not, `wakeup` becomes readable when
            /// it is worth asking again.
            pub fn is_empty(&mut self, master: &Master) -> bool {
                if !self.is_watching {
                    let event = EpollEvent::new(EpollFlags::EPOLLOUT | EpollFlags::EPOLLET, 0);
                    self.is_watching = self.reads.add(master, event).is_ok();
                }
                let _ = self.reads.wait(&mut [EpollEvent::empty()], 0_u8);
                !(self.is_watching && open_slave(master).is_ok_and(|slave| has_input(&slave)))
            }

            /// A blocked reader holds the terminal's read lock. A read of no bytes takes nothing,
            /// but without blocking it fails if it cannot have that lock.
            pub fn has_waiting_reader(&self, master: &Master) -> Option<bool> {
                let slave = open_slave(master).ok()?;
                Some(!has_input(&slave) && nix::unistd::read(&slave, &mut []) == Err(Errno::EAGAIN))
            }

            pub fn wakeup(&self) -> Option<BorrowedFd<'_>> {
                Some(self.reads.0.as_fd())
            }

            pub fn discard(&self, master: &Master) {
                let _ = open_slave(master).map(|slave| tcflush(slave, FlushArg::TCIFLUSH));
            }

            /// What has reached the master's own line discipline, where the slave's flush ends.
            pub fn unflushable_output(&self, master: &Master) -> usize {
                let mut count: libc::c_int = 0;
                // SAFETY: the request writes one int.
                unsafe { libc::ioctl(master.as_fd().as_raw_fd(), libc::FIONREAD, &mut count) };
                count.try_into().unwrap_or(0)
            }

            pub fn suspend_output(&self, master: &Master, is_suspended: bool) {
                let action = if is_suspended { FlowArg::TCOOFF } else { FlowArg::TCOON };
                let _ = open_slave(master).map(|slave| tcflow(slave, action));
            }
        }

        /// Unlike FIONREAD, poll first lets the kernel finish with what we last wrote.
        fn has_input(slave: &OwnedFd) -> bool {
            poll::now(slave.as_fd(), Events::READ).has(Events::READ)
        }

        /// A descriptor that was kept would not survive login's vhangup(2).
        fn open_slave(master: &Master) -> io::Result<OwnedFd> {
            let flags = libc::O_RDONLY | libc::O_NOCTTY | libc::O_NONBLOCK | libc::O_CLOEXEC;
            // SAFETY: TIOCGPTPEER takes flags, and returns a new descriptor that nothing else owns.
            unsafe {
                let fd = libc::ioctl(master.as_fd().as_raw_fd(), libc::TIOCGPTPEER, flags);
                Ok(OwnedFd::from_raw_fd(super::checked(fd)?))
            }
        }
    } else {
        /// The BSDs' version, which can observe nothing and need not.
        pub struct SlaveInput;

        impl SlaveInput {
            pub fn new() -> io::Result<Self> {
                Ok(Self)
            }

            pub fn is_empty(&mut self, _: &Master) -> bool {
                true
            }

            pub fn has_waiting_reader(&self, _: &Master) -> Option<bool> {
                None
            }

            pub fn wakeup(&self) -> Option<BorrowedFd<'_>> {
                None
            }

            /// FreeBSD's TIOCSIG does not flush by itself.
            pub fn discard(&self, master: &Master) {
                let _ = tcflush(master, FlushArg::TCIFLUSH);
            }

            pub fn unflushable_output(&self, _: &Master) -> usize {
                0
            }

            pub fn suspend_output(&self, _: &Master, _: bool) {}
        }
    }
}
