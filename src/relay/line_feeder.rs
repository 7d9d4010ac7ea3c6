//! Feeds the terminal in line mode, and keeps EXTPROC as the mode needs it.

use std::io;
use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use crate::modes::{Flag, ModeChange};
use crate::platform::Platform;
use crate::state::Telnet;
use crate::sys_term::pty::Master;
use crate::sys_term::slave_input::SlaveInput;
use crate::termstat::discipline::{Discipline, Effect};

/// How long EXTPROC stays off after a program has cleared it. `stty sane` does, and would complain
/// if it found it set again when it reads the modes back.
const REPAIR_DELAY: Duration = Duration::from_millis(50);

pub struct LineFeeder {
    discipline: Discipline,
    slave: SlaveInput,
    repair_at: Option<Instant>,
    awaits_reader: bool,
}

impl LineFeeder {
    pub fn new(platform: Platform) -> io::Result<Self> {
        let (discipline, slave) = (Discipline::new(platform.gathers_lines), SlaveInput::new()?);
        Ok(Self { discipline, slave, repair_at: None, awaits_reader: false })
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.repair_at
    }

    pub fn wakeup(&self) -> Option<BorrowedFd<'_>> {
        self.slave.wakeup().filter(|_| self.awaits_reader)
    }

    pub fn is_empty(&self) -> bool {
        self.discipline.next_record().is_none()
    }

    pub fn is_output_stopped(&self, telnet: &Telnet) -> bool {
        telnet.termstat.is_line_mode() && self.discipline.is_output_stopped(telnet.termstat.modes())
    }

    /// Returns whether EXTPROC is as it should be. Until then, input must wait.
    pub fn repair(
        &mut self,
        master: &Master,
        telnet: &mut Telnet,
        now: Instant,
    ) -> io::Result<bool> {
        let wanted = telnet.termstat.is_line_mode();
        let is_right = |telnet: &Telnet| telnet.termstat.modes().has(Flag::External) == wanted;
        let is_due = !wanted || self.repair_at.take_if(|at| *at <= now).is_some();
        if !is_right(telnet) && is_due {
            master.change_modes(ModeChange::Flag(Flag::External, wanted))?;
            telnet.terminal_changed(master.modes()?);
        }
        if is_right(telnet) {
            self.repair_at = None;
            return Ok(true);
        }
        self.repair_at = self.repair_at.filter(|&at| at > now).or(Some(now + REPAIR_DELAY));
        self.awaits_reader = false;
        Ok(false)
    }

    /// Takes bytes off the front of `input`, and stops after one that raises a signal.
    pub fn take(&mut self, input: &mut &[u8], telnet: &Telnet) -> Option<Effect> {
        self.discipline.process(input, telnet.termstat.modes())
    }

    /// Writes the records that the program is ready for. Returns whether the pty is full.
    pub fn write(&mut self, master: &Master, telnet: &mut Telnet) -> io::Result<bool> {
        let is_line_mode = telnet.termstat.is_line_mode();
        let one_at_a_time = is_line_mode && telnet.termstat.modes().has(Flag::Canonical);
        if !one_at_a_time {
            self.discipline.end_record();
        }
        self.awaits_reader = false;
        while let Some(record) = self.discipline.next_record() {
            if one_at_a_time && !self.slave.is_empty(master) {
                self.awaits_reader = true;
                break;
            }
            let count = super::pty_input::write(master, record, &mut telnet.wire)?;
            let is_full = count < record.len();
            self.discipline.advance(count);
            if is_full {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The program has flushed its input, which includes what we hold for it.
    pub fn input_was_flushed(&mut self) {
        self.discipline.clear();
    }

    pub fn flush_terminal(&mut self, master: &Master) {
        self.slave.discard(master);
        self.input_was_flushed();
    }
}
