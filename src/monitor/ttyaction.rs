//! Runs the commands of ttyaction(5) when a session has ended.

use std::ffi::OsStr;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::config::ttyaction::{ACTION, Rule};
use crate::defs::Platform;
use crate::sys_term::child::{self, Exit};
use crate::sys_term::poll::{self, Events};
use crate::sys_term::process;
use crate::sys_term::pty::Line;
use crate::sys_term::signals::{Signal, Signals};

/// For each command. The connection stays open meanwhile.
const TIME_LIMIT: Duration = Duration::from_secs(10);

/// How a command has ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Succeeded,
    Failed,
    /// It was killed because the monitor was told to stop.
    Stopped,
}

/// Runs each rule that matches, in order, and returns the outcome of the last that was run.
pub fn run(rules: &[Rule], line: &Line, platform: Platform, signals: &Signals) -> Outcome {
    let mut outcome = Outcome::Succeeded;
    for rule in rules.iter().filter(|rule| rule.is_for_line(line.as_str())) {
        let mut command = process::shell(OsStr::from_bytes(&rule.command));
        command
            .env("TTY", platform.terminal_name(line.as_str()))
            .env("ACT", ACTION)
            .env("USER", "root");
        outcome = run_one(command.process_group(0), signals);
        if outcome == Outcome::Stopped {
            break;
        }
    }
    outcome
}

fn run_one(command: &mut Command, signals: &Signals) -> Outcome {
    let Ok(shell) = process::spawn(command) else { return Outcome::Failed };
    let deadline = Instant::now() + TIME_LIMIT;
    let outcome = loop {
        if poll::until(signals.as_fd(), Events::READ, deadline).is_err() {
            break Outcome::Failed;
        }
        if signals.take_stop().is_some() {
            break Outcome::Stopped;
        }
        child::reap();
        match shell.exit() {
            Some(Exit::Status(0)) => return Outcome::Succeeded,
            Some(_) => return Outcome::Failed,
            None => {}
        }
    };
    shell.signal_group(Signal::SIGKILL);
    outcome
}
