//! The pty, as the session's terminal.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use crate::defs::{ModeChange, Modes, Packet, Signal};
use crate::session::{Terminal, TerminalEvents};
use crate::sys_term::poll::{Events, Watch};
use crate::sys_term::process::Pid;
use crate::sys_term::pty::Master;
use crate::sys_term::slave_input::SlaveReads;

/// The pty's master, and the means to look at its slave.
pub struct PtyTerminal {
    master: Master,
    slave: SlaveReads,
    /// What the monitor has started on the terminal.
    pub program: Option<Pid>,
}

impl PtyTerminal {
    pub fn new(master: Master) -> io::Result<Self> {
        Ok(Self { master, slave: SlaveReads::new()?, program: None })
    }

    /// What to poll for `wanted`. The first is the master, for [`Self::events`].
    pub fn watches(&self, wanted: TerminalEvents) -> [Watch<'_>; 2] {
        let events = Events::URGENT.when(wanted.status)
            | Events::READ.when(wanted.output)
            | Events::WRITE.when(wanted.room);
        [
            Watch::new(wanted.closed.then(|| self.master.as_fd()), events),
            Watch::new(if wanted.input_read { self.slave.wakeup() } else { None }, Events::READ),
        ]
    }

    pub fn events([master, slave]: [Events; 2]) -> TerminalEvents {
        TerminalEvents {
            status: master.has(Events::URGENT),
            output: master.has(Events::READ),
            room: master.has(Events::WRITE),
            input_read: slave.has(Events::READ),
            closed: master.has(Events::BROKEN),
        }
    }
}

impl AsFd for PtyTerminal {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.master.as_fd()
    }
}

impl Terminal for PtyTerminal {
    fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Packet<'a>> {
        self.master.read(buffer)
    }

    fn has_packet(&mut self) -> bool {
        self.master.has_packet()
    }

    fn write(&mut self, input: &[u8]) -> io::Result<usize> {
        self.master.write(input)
    }

    fn modes(&mut self) -> io::Result<Modes> {
        self.master.modes()
    }

    fn change_modes(&mut self, change: ModeChange) -> io::Result<()> {
        self.master.change_modes(change)
    }

    fn set_speed(&mut self, output: u32, input: u32) -> io::Result<()> {
        self.master.set_speed(output, input)
    }

    fn resize(&mut self, columns: u16, rows: u16) -> io::Result<()> {
        self.master.resize(columns, rows)
    }

    fn reset(&mut self) -> io::Result<()> {
        self.master.reset()
    }

    fn signal(&mut self, signal: Signal) -> io::Result<()> {
        self.master.signal(signal)
    }

    fn has_new_foreground_job(&mut self) -> bool {
        self.master.foreground_group().is_some_and(|group| Some(group) != self.program)
    }

    fn has_waiting_reader(&mut self) -> Option<bool> {
        self.master.has_waiting_reader()
    }

    fn is_input_read(&mut self) -> bool {
        self.slave.has_read_all(&self.master)
    }

    fn discard_input(&mut self) {
        self.master.discard_input();
    }

    fn unflushable_output(&mut self) -> usize {
        self.master.unflushable_output()
    }

    fn suspend_output(&mut self, is_suspended: bool) {
        self.master.suspend_output(is_suspended);
    }
}
