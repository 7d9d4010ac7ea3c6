//! The log: syslog's local socket, and stderr too when that is not the client.

mod diagnostic;
mod sink;

use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;

use syslog::{Facility, Severity as Level};
use time::OffsetDateTime;

pub use self::diagnostic::{Diagnostic, Diagnostics, Location, Severity};
use self::sink::{STDERR, SYSLOG, Sink};
use crate::utility::text::one_line;

/// How many lines had no room in each place, and have not been reported there yet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct DroppedLines {
    pub syslog: u32,
    pub stderr: u32,
}

impl DroppedLines {
    /// Takes this process's counts, which start again from zero.
    pub fn take() -> Self {
        Self { syslog: SYSLOG.dropped.swap(0, Relaxed), stderr: STDERR.dropped.swap(0, Relaxed) }
    }

    /// Makes them this process's to report.
    pub fn adopt(self) {
        SYSLOG.dropped.fetch_add(self.syslog, Relaxed);
        STDERR.dropped.fetch_add(self.stderr, Relaxed);
    }
}

/// Where a program's lines go, and under what name.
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

    #[cfg(feature = "pam")]
    pub fn login() -> Self {
        Self { program: "telnet-login", facility: Facility::LOG_AUTHPRIV, to_stderr: false }
    }

    /// It does unless standard error is the client, as under inetd.
    pub fn writes_to_stderr(self) -> bool {
        self.to_stderr
    }

    pub fn info(self, message: impl Display) {
        self.write(Level::LOG_INFO, &message);
    }

    pub fn warning(self, message: impl Display) {
        self.write(Level::LOG_WARNING, &message);
    }

    pub fn warnings(self, found: Diagnostics) {
        found.of(Severity::Warning).for_each(|warning| self.warning(warning));
    }

    pub fn error(self, message: impl Display) {
        self.write(Level::LOG_ERR, &message);
    }

    /// Says how many lines were dropped, wherever there is room again. Returns whether that is all.
    pub fn report_dropped(self) -> bool {
        let report = |sink: &Sink, format: fn(Self, Level, &str) -> String| {
            let count = sink.dropped.load(Relaxed);
            let line = || format!("dropped {count} lines that the log did not take in time");
            if count > 0 && sink.send(&format(self, Level::LOG_WARNING, &line())) {
                sink.dropped.store(0, Relaxed);
            }
            sink.dropped.load(Relaxed) == 0
        };
        report(&SYSLOG, Self::for_syslog) & report(&STDERR, Self::for_stderr)
    }

    fn write(self, level: Level, message: &dyn Display) {
        self.report_dropped();
        let line = one_line(&message.to_string());
        let send = |sink: &Sink, text: String| {
            sink.dropped.fetch_add(u32::from(!sink.send(&text)), Relaxed);
        };
        if self.to_stderr {
            send(&STDERR, self.for_stderr(level, &line));
        }
        send(&SYSLOG, self.for_syslog(level, &line));
    }

    fn for_stderr(self, _: Level, line: &str) -> String {
        format!("{}[{}]: {line}\n", self.program, std::process::id())
    }

    fn for_syslog(self, level: Level, line: &str) -> String {
        let (priority, pid) = (self.facility as u8 | level as u8, std::process::id());
        format!("<{priority}>{} {}[{pid}]: {line}", timestamp(), self.program)
    }
}

/// In local time, as syslog(3) has it. The syslog crate's own formatter gives UTC.
fn timestamp() -> String {
    let now = OffsetDateTime::now_local().unwrap_or_else(|_| OffsetDateTime::now_utc());
    let (month, day, (hour, minute, second)) = (now.month().to_string(), now.day(), now.to_hms());
    format!("{month:.3} {day:2} {hour:02}:{minute:02}:{second:02}")
}
