//! A model of a pty in packet mode, with the part of the line discipline that pacing depends on.
//!
//! Its program gets a turn before each of the session's calls.

use std::collections::VecDeque;
use std::io;

use super::program::Program;
use crate::defs::{CR, Flag, LF, ModeChange, Modes, Packet, Signal, Status};
use crate::session::Terminal;

/// A request other than a read or a write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Control {
    ChangeModes(ModeChange),
    SetSpeed(u32, u32),
    Resize(u16, u16),
    Signal(Signal),
}

/// Both ends of a terminal. The session has the master, and a test plays the program.
#[derive(Default)]
pub struct ModelTerminal {
    pub modes: Modes,
    /// Input is only recorded: it is neither echoed nor left for the program.
    pub swallows_input: bool,
    /// It has no room for input.
    pub is_full: bool,
    /// All that has been typed at it.
    pub written: Vec<u8>,
    pub controls: Vec<Control>,
    pub is_suspended: bool,
    pub has_new_foreground_job: bool,
    /// `None` on a system that does not show it.
    pub has_waiting_reader: Option<bool>,
    /// A script for the program's end. Without one, the test works that end itself.
    pub program: Option<Program>,
    input: VecDeque<u8>,
    output: VecDeque<u8>,
    status: Status,
}

impl ModelTerminal {
    pub fn cooked() -> Self {
        Self { modes: Modes::cooked(), ..Self::default() }
    }

    pub fn has_status(&self) -> bool {
        self.status != Status::default()
    }

    pub fn has_news(&self) -> bool {
        self.has_status() || !self.output.is_empty()
    }

    pub fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    /// Lets the scripted program, if there is one, work on this terminal.
    pub fn with_program(&mut self, work: impl FnOnce(&mut Program, &mut Self)) {
        if let Some(mut program) = self.program.take() {
            work(&mut program, self);
            self.program = Some(program);
        }
    }

    fn enter_call(&mut self) {
        self.with_program(Program::interleave);
    }

    pub fn program_writes(&mut self, text: &[u8]) {
        self.output.extend(text);
    }

    pub fn program_flushes(&mut self) {
        self.input.clear();
        self.status.0 |= Status::FLUSH_READ;
    }

    /// As on NetBSD, where packet mode does not report it.
    pub fn program_flushes_unseen(&mut self) {
        self.input.clear();
    }

    /// `None` if the read would block.
    pub fn program_reads(&mut self) -> Option<Vec<u8>> {
        // Without signals it is getpass(3), which gathers a line itself.
        let length = match self.modes.has(Flag::Canonical) || !self.modes.has(Flag::Signals) {
            true => self.input.iter().position(|&byte| byte == LF)? + 1,
            false => Some(self.input.len()).filter(|&length| length > 0)?,
        };
        Some(self.input.drain(..length).collect())
    }

    pub fn program_sets(&mut self, change: ModeChange) {
        // As on Linux, only line mode is told of it.
        if self.modes.has(Flag::External) {
            self.status.0 |= Status::MODES_CHANGED;
        }
        self.modes.apply(change);
    }
}

impl Terminal for ModelTerminal {
    fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<Packet<'a>> {
        self.enter_call();
        if self.has_status() {
            return Ok(Packet::Status(std::mem::take(&mut self.status)));
        }
        Ok(match io::Read::read(&mut self.output, &mut buffer[1..])? {
            0 => Packet::Nothing,
            count => Packet::Output(&buffer[1..=count]),
        })
    }

    fn has_packet(&mut self) -> bool {
        self.enter_call();
        self.has_news()
    }

    fn write(&mut self, input: &[u8]) -> io::Result<usize> {
        self.enter_call();
        let input = if self.is_full { &[] } else { input };
        self.written.extend(input);
        let is_processed = !self.modes.has(Flag::External);
        for &byte in input.iter().filter(|_| !self.swallows_input) {
            let is_mapped = byte == CR && is_processed && self.modes.has(Flag::CrToNl);
            let byte = if is_mapped { LF } else { byte };
            self.input.push_back(byte);
            if is_processed && self.modes.has(Flag::Echo) {
                self.output.extend((byte == LF).then_some(CR).into_iter().chain([byte]));
            }
        }
        Ok(input.len())
    }

    fn modes(&mut self) -> io::Result<Modes> {
        self.enter_call();
        Ok(self.modes)
    }

    fn change_modes(&mut self, change: ModeChange) -> io::Result<()> {
        self.enter_call();
        self.modes.apply(change);
        self.controls.push(Control::ChangeModes(change));
        Ok(())
    }

    fn set_speed(&mut self, output: u32, input: u32) -> io::Result<()> {
        self.controls.push(Control::SetSpeed(output, input));
        Ok(())
    }

    fn resize(&mut self, columns: u16, rows: u16) -> io::Result<()> {
        self.controls.push(Control::Resize(columns, rows));
        Ok(())
    }

    fn reset(&mut self) -> io::Result<()> {
        self.modes = Modes::cooked();
        Ok(())
    }

    fn signal(&mut self, signal: Signal) -> io::Result<()> {
        self.controls.push(Control::Signal(signal));
        Ok(())
    }

    fn has_new_foreground_job(&mut self) -> bool {
        self.enter_call();
        self.has_new_foreground_job
    }

    fn has_waiting_reader(&mut self) -> Option<bool> {
        self.enter_call();
        self.has_waiting_reader.map(|is_reading| is_reading && !self.input.contains(&LF))
    }

    fn is_input_read(&mut self) -> bool {
        self.enter_call();
        self.input.is_empty()
    }

    fn unflushable_output(&mut self) -> usize {
        self.enter_call();
        0
    }

    fn suspend_output(&mut self, is_suspended: bool) {
        self.is_suspended = is_suspended;
    }

    fn discard_input(&mut self) {
        self.enter_call();
        self.program_flushes();
    }
}
