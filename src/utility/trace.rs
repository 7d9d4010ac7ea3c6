//! The `td:` lines of `-D`, and the `>>>` lines of `-a debug` and `-edebug`. They go to the client.

use std::fmt::{self, Write};

use super::describe;
use super::output::OutputQueue;
use crate::defs::{Opt, Verb};

/// A kind of trace line that a flag can turn on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Options,
    Report,
    NetData,
    PtyData,
    Auth,
    Encrypt,
}

/// Whether a traced message was sent or received.
#[derive(Debug, Clone, Copy)]
pub enum Direction {
    Send,
    Receive,
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Send => "send",
            Self::Receive => "recv",
        })
    }
}

/// The topics that are being traced.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Trace(u8);

impl Trace {
    pub fn enable(&mut self, topic: Topic) {
        self.0 |= 1 << topic as u8;
    }

    pub fn covers(self, topic: Topic) -> bool {
        self.0 & (1 << topic as u8) != 0
    }

    pub fn line(self, topic: Topic, out: &mut OutputQueue, line: fmt::Arguments<'_>) {
        if self.covers(topic) {
            let prefix = if matches!(topic, Topic::Auth | Topic::Encrypt) { ">>>" } else { "td: " };
            out.text(format!("{prefix}{line}\r\n").as_bytes());
        }
    }

    pub fn negotiation(self, out: &mut OutputQueue, direction: Direction, verb: Verb, option: Opt) {
        let (verb, option) = (describe::verb(verb), describe::OptionName(option));
        self.line(Topic::Options, out, format_args!("{direction} {verb} {option}"));
    }

    pub fn command(self, out: &mut OutputQueue, direction: Direction, command: u8) {
        if let Some(name) = describe::command(command) {
            self.line(Topic::Options, out, format_args!("{direction} IAC {name}"));
        }
    }

    pub fn suboption(self, out: &mut OutputQueue, direction: Direction, option: Opt, body: &[u8]) {
        let text = describe::SuboptionText(option, body);
        self.line(Topic::Options, out, format_args!("{direction} suboption {text}"));
    }

    pub fn net_read(self, out: &mut OutputQueue, bytes: &[u8]) {
        self.transfer(out, Topic::NetData, "netread", "nd", bytes);
    }

    pub fn pty_write(self, out: &mut OutputQueue, bytes: &[u8]) {
        self.transfer(out, Topic::PtyData, "ptyflush", "pd", bytes);
    }

    fn transfer(self, out: &mut OutputQueue, topic: Topic, what: &str, tag: &str, bytes: &[u8]) {
        let heading = if self.covers(topic) { topic } else { Topic::Report };
        self.line(heading, out, format_args!("{what} {} chars", bytes.len()));
        if self.covers(topic) {
            for row in bytes.chunks(20) {
                out.text(dump_line(tag, row).as_bytes());
            }
        }
    }
}

fn dump_line(tag: &str, row: &[u8]) -> String {
    let mut line = format!("{tag}: ");
    for (index, byte) in row.iter().enumerate() {
        let _ = write!(line, "{byte:02x}{}", if index % 2 == 1 { " " } else { "" });
    }
    let shown = |&byte: &u8| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '.' };
    format!("{line} {}\r\n", row.iter().map(shown).collect::<String>())
}
