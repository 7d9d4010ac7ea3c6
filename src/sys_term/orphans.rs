//! Ends a shell that has outlived both the hang-up and its login.
//!
//! The BSDs' login exits when it is hung up, and nothing then tells its shell from a job that was
//! meant to go on. So login's children are noted as it forks them.

use std::os::fd::BorrowedFd;
use std::time::Instant;

use super::process::Pid;

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        /// Linux's logins wait for their shell, which `shell` ends.
        pub enum Orphans {}

        impl Orphans {
            pub fn watch(_: Pid) -> Option<Self> {
                None
            }

            pub fn wakeup(&self) -> BorrowedFd<'_> {
                match *self {}
            }

            pub fn update(&mut self) {}

            pub fn kill_at(self, _: Instant) {}
        }
    } else {
        use std::os::fd::AsFd;

        use nix::sys::event::{EvFlags, EventFilter, FilterFlag, KEvent, Kqueue};
        use nix::sys::signal::{Signal, kill};

        use super::poll::{self, Events};
        use super::running;

        /// Login's children that are still running. The kernel reports each exit, so a number that
        /// is left here is not yet anyone else's.
        pub struct Orphans {
            events: Kqueue,
            login: Pid,
            running: Vec<Pid>,
        }

        impl Orphans {
            pub fn watch(login: Pid) -> Option<Self> {
                let mut orphans = Self { events: Kqueue::new().ok()?, login, running: Vec::new() };
                orphans.ask_for(login, FilterFlag::NOTE_FORK).ok()?;
                orphans.add_children();
                Some(orphans)
            }

            /// It is readable when `update` has work to do.
            pub fn wakeup(&self) -> BorrowedFd<'_> {
                self.events.as_fd()
            }

            pub fn update(&mut self) {
                let (mut events, at_once) = ([event(self.login, FilterFlag::empty())], libc::timespec { tv_sec: 0, tv_nsec: 0 });
                while self.events.kevent(&[], &mut events, Some(at_once)) == Ok(1) {
                    self.running.retain(|pid| pid.as_raw() as usize != events[0].ident());
                    if events[0].fflags().contains(FilterFlag::NOTE_FORK) {
                        self.add_children();
                    }
                }
            }

            /// Blocks until they have all exited, or kills those that are left at the deadline.
            pub fn kill_at(mut self, deadline: Instant) {
                self.update();
                while !self.running.is_empty() && poll::until(self.wakeup(), Events::READ, deadline).is_ok() {
                    self.update();
                }
                for pid in self.running {
                    let _ = kill(pid, Signal::SIGKILL);
                }
            }

            fn add_children(&mut self) {
                for pid in children(self.login) {
                    if !self.running.contains(&pid) && self.ask_for(pid, FilterFlag::NOTE_EXIT).is_ok() {
                        self.running.push(pid);
                    }
                }
            }

            fn ask_for(&self, pid: Pid, what: FilterFlag) -> nix::Result<usize> {
                self.events.kevent(&[event(pid, what)], &mut [], None)
            }
        }

        fn event(pid: Pid, what: FilterFlag) -> KEvent {
            KEvent::new(pid.as_raw() as _, EventFilter::EVFILT_PROC, EvFlags::EV_ADD, what, 0, 0)
        }

        fn children(parent: Pid) -> impl Iterator<Item = Pid> {
            let members = running::members(parent).into_iter();
            members.filter(move |member| member.parent == parent).map(|member| member.pid)
        }
    }
}
