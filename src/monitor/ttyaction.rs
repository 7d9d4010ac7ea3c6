//! Runs the commands of ttyaction(5) when a session has ended.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use crate::config::ttyaction::{ACTION, Rule};
use crate::platform::Platform;
use crate::sys_term::process;
use crate::sys_term::pty::Line;

/// Runs each rule that matches, in order, and returns whether the last of them succeeded.
pub fn run(rules: &[Rule], line: &Line, platform: Platform) -> bool {
    let applies = |rule: &&Rule| rule.is_for_telnetd() && rule.is_for_line(line.as_str());
    let mut succeeded = true;
    for rule in rules.iter().filter(applies) {
        let mut command = process::shell(OsStr::from_bytes(&rule.command));
        command
            .env("TTY", platform.terminal_name(line.as_str()))
            .env("ACT", ACTION)
            .env("USER", "root");
        succeeded = command.status().is_ok_and(|status| status.success());
    }
    succeeded
}
