//! Feeds the terminal in line mode, and keeps EXTPROC as the mode needs it.

use std::io;
use std::time::{Duration, Instant};

use super::terminal::Terminal;
use crate::defs::{Flag, ModeChange, Platform};
use crate::state::Telnet;
use crate::termstat::Effect;
use crate::termstat::discipline::Discipline;

/// How long EXTPROC stays off after a program has cleared it. `stty sane` does, and would complain
/// if it found it set again when it reads the modes back.
const REPAIR_DELAY: Duration = Duration::from_millis(50);

/// The line discipline of line mode, and the terminal's EXTPROC flag.
pub struct LineFeeder {
    discipline: Discipline,
    repair_at: Option<Instant>,
    awaits_reader: bool,
}

impl LineFeeder {
    pub fn new(platform: Platform) -> Self {
        let discipline = Discipline::new(platform.gathers_lines);
        Self { discipline, repair_at: None, awaits_reader: false }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.repair_at
    }

    pub fn awaits_reader(&self) -> bool {
        self.awaits_reader
    }

    pub fn is_empty(&self) -> bool {
        self.discipline.next_record().is_none()
    }

    /// Returns whether EXTPROC is as it should be. Until then, input must wait.
    pub fn repair(
        &mut self,
        terminal: &mut impl Terminal,
        telnet: &mut Telnet,
        now: Instant,
    ) -> io::Result<bool> {
        let wanted = telnet.is_line_mode();
        let is_right = |telnet: &Telnet| telnet.modes().has(Flag::External) == wanted;
        let is_due = !wanted || self.repair_at.take_if(|at| *at <= now).is_some();
        if !is_right(telnet) && is_due {
            terminal.change_modes(ModeChange::Flag(Flag::External, wanted))?;
            telnet.terminal_changed(terminal.modes()?);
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
        self.discipline.process(input, telnet.modes())
    }

    /// Writes the records that the program is ready for. Returns whether the pty is full.
    pub fn write(&mut self, terminal: &mut impl Terminal, telnet: &mut Telnet) -> io::Result<bool> {
        let is_line_mode = telnet.is_line_mode();
        let one_at_a_time = is_line_mode && telnet.modes().has(Flag::Canonical);
        if !one_at_a_time {
            self.discipline.end_record();
        }
        self.awaits_reader = false;
        while let Some(record) = self.discipline.next_record() {
            if one_at_a_time && !terminal.is_input_read() {
                self.awaits_reader = true;
                break;
            }
            let count = terminal.write(record)?;
            telnet.trace_write(record.get(..count).unwrap_or_default());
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
}
