//! The log: syslog's local socket, and stderr too when that is not the client.

use std::fmt::Display;
use std::io::{self, Write};

use syslog::{Facility, Severity};
use time::OffsetDateTime;

#[derive(Debug, Clone, Copy)]
pub struct Log {
    program: &'static str,
    facility: Facility,
    to_stderr: bool,
}

impl Log {
    pub fn daemon(to_stderr: bool) -> Self {
        Self { program: "telnetd", facility: Facility::LOG_DAEMON, to_stderr }
    }

    pub fn login() -> Self {
        Self { program: "telnet-login", facility: Facility::LOG_AUTHPRIV, to_stderr: false }
    }

    pub fn is_stand_alone(self) -> bool {
        self.to_stderr
    }

    pub fn info(self, message: impl Display) {
        self.write(Severity::LOG_INFO, &message);
    }

    pub fn warning(self, message: impl Display) {
        self.write(Severity::LOG_WARNING, &message);
    }

    pub fn error(self, message: impl Display) {
        self.write(Severity::LOG_ERR, &message);
    }

    fn write(self, severity: Severity, message: &dyn Display) {
        let (line, pid) = (one_line(&message.to_string()), std::process::id());
        if self.to_stderr {
            // One write, so that the lines of different sessions do not mix.
            let _ = io::stderr().write_all(format!("{}[{pid}]: {line}\n", self.program).as_bytes());
        }
        // Connecting each time survives a restart of syslogd, and leaves no descriptor to leak.
        if let Ok(mut logger) = syslog::unix(()) {
            let (priority, program) = (self.facility as u8 | severity as u8, self.program);
            let message = format!("<{priority}>{} {program}[{pid}]: {line}", timestamp());
            let _ = logger.backend.write_fmt(format_args!("{message}"));
        }
    }
}

/// In local time, as syslog(3) has it. The syslog crate's own formatter gives UTC.
fn timestamp() -> String {
    let now = OffsetDateTime::now_local().unwrap_or_else(|_| OffsetDateTime::now_utc());
    let (month, day, (hour, minute, second)) = (now.month().to_string(), now.day(), now.to_hms());
    format!("{month:.3} {day:2} {hour:02}:{minute:02}:{second:02}")
}

/// Escapes control characters, so that no text can forge a line or drive a terminal.
pub fn one_line(text: &str) -> String {
    let mut line = String::new();
    for character in text.chars() {
        if character.is_control() {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

/// A system error without Rust's "(os error 2)".
pub fn cause(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or_default().into()
}

/// The line that tells a client why it is not served.
pub fn fatal_line(message: &str) -> String {
    format!("telnetd: {}.\r\n", one_line(message))
}
