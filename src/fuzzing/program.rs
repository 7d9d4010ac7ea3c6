//! A scripted program on the model's terminal, and the scheduler that runs it beside the session.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::terminal::ModelTerminal;
use crate::defs::{Flag, ModeChange};

/// One thing that a program does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// Waits until its output has been read, as the BSDs' TCSAFLUSH does first.
    Drain,
    Flush,
    Set(Flag, bool),
    /// What NetBSD's getpass(3) does to the terminal as it begins or ends.
    Getpass(bool),
    Print(&'static str),
    Sleep(Duration),
    /// Starts a job-control shell.
    StartForegroundJob,
    /// Takes a line, or on a raw terminal whatever is there. It waits in read(2) if `is_seen`, and
    /// else in select(2).
    Read {
        is_seen: bool,
    },
    /// Joins the steps on either side into one, as the kernel's lock does.
    AtOnce,
}

/// Who runs when.
#[derive(Debug, Clone, Copy)]
pub enum Schedule {
    /// Steps and calls take no time, and the program runs only while the session waits.
    Calm,
    /// Before any of the session's calls the program may run, and the clock may move by seconds.
    /// After any of its steps the program may lose the CPU for up to 40 ms. With `has_freezes`, the
    /// clock may also jump while nothing runs, as on a virtual machine.
    Hostile { state: u32, has_freezes: bool },
}

impl Schedule {
    /// A calm schedule always takes the first option.
    fn pick(&mut self, options: &[u64]) -> u64 {
        let Self::Hostile { state, .. } = self else { return options[0] };
        *state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        options[(*state >> 16) as usize % options.len()]
    }
}

/// The steps that are left, and what the earlier ones have read.
pub struct Program {
    /// The clock of the whole run.
    pub now: Instant,
    /// What each read returned, and when.
    pub reads: Vec<(Instant, String)>,
    steps: VecDeque<Step>,
    schedule: Schedule,
    waking: Instant,
}

impl Program {
    pub fn new(steps: &[Step], schedule: Schedule, now: Instant) -> Self {
        let steps = steps.iter().copied().collect();
        Self { now, reads: Vec::new(), steps, schedule, waking: now }
    }

    pub fn steps_left(&self) -> usize {
        self.steps.len()
    }

    /// When it will go on by itself.
    pub fn next_turn(&self) -> Option<Instant> {
        (!self.steps.is_empty()).then_some(self.waking).filter(|&time| time > self.now)
    }

    /// Does what the schedule puts before one of the session's calls.
    pub fn interleave(&mut self, terminal: &mut ModelTerminal) {
        for _ in 0..self.schedule.pick(&[0, 0, 0, 1, 1, 2, 9]) {
            self.step(terminal);
        }
        if self.schedule.pick(&[0, 0, 0, 0, 0, 0, 0, 1]) == 0 {
            return;
        }
        let delay = Duration::from_millis(self.schedule.pick(&[1, 1, 1, 12, 12, 60, 300, 1500]));
        let end = self.now + delay;
        let may_freeze = matches!(self.schedule, Schedule::Hostile { has_freezes: true, .. });
        if may_freeze && self.schedule.pick(&[0, 0, 0, 1]) == 1 {
            self.waking += delay;
        } else {
            self.run_until(end, terminal);
        }
        self.now = end;
    }

    fn run_until(&mut self, end: Instant, terminal: &mut ModelTerminal) {
        loop {
            while self.step(terminal) {}
            match self.next_turn() {
                Some(time) if time <= end => self.now = time,
                _ => return,
            }
        }
    }

    /// Returns whether it could take a step.
    pub fn step(&mut self, terminal: &mut ModelTerminal) -> bool {
        let Some(&step) = self.steps.front().filter(|_| self.waking <= self.now) else {
            return false;
        };
        // A reader is still seen after it has taken its line, until it runs again.
        let is_reading = step == Step::Read { is_seen: true };
        terminal.has_waiting_reader = terminal.has_waiting_reader.map(|_| is_reading);
        let is_done = self.perform(step, terminal);
        if is_done {
            self.steps.pop_front();
        }
        if self.steps.front() == Some(&Step::AtOnce) {
            self.steps.pop_front();
            return self.step(terminal);
        }
        // After a step that must wait, this makes it slow to wake.
        let stall = Duration::from_millis(self.schedule.pick(&[0, 0, 0, 0, 1, 12, 40]));
        self.waking = self.waking.max(self.now + stall);
        is_done
    }

    fn perform(&mut self, step: Step, terminal: &mut ModelTerminal) -> bool {
        match step {
            Step::Drain => return !terminal.has_output(),
            Step::Flush => terminal.program_flushes(),
            Step::Set(flag, on) => terminal.program_sets(ModeChange::Flag(flag, on)),
            Step::Getpass(begins) => {
                terminal.program_flushes_unseen();
                for flag in [Flag::Echo, Flag::Signals, Flag::Canonical] {
                    terminal.program_sets(ModeChange::Flag(flag, !begins));
                }
            }
            Step::Print(text) => terminal.program_writes(text.as_bytes()),
            Step::Sleep(time) => self.waking = self.now + time,
            Step::StartForegroundJob => terminal.has_new_foreground_job = true,
            Step::Read { .. } => {
                let Some(text) = terminal.program_reads() else { return false };
                self.reads.push((self.now, String::from_utf8_lossy(&text).into()));
            }
            Step::AtOnce => {}
        }
        true
    }
}
