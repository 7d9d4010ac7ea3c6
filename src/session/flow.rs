//! Obeys the terminal's stop and start keys, normally ^S and ^Q, as they arrive.
//!
//! The terminal cannot be left to do that. It would not see a key that is behind held input, and it
//! cannot stop the output that we have already read from it.

use super::terminal::Terminal;
use crate::defs::{Flag, Key, Modes};
use crate::state::{MAX_OUTPUT, Telnet};

/// What flow control must remember. Whether output is stopped is kept with the output.
#[derive(Debug, Default)]
pub struct FlowControl {
    /// The last key was VLNEXT, so the next is plain text.
    is_quoting: bool,
    is_program_suspended: bool,
}

impl FlowControl {
    /// Acts on the keys that have come since the last call, and takes them out of the typed text.
    ///
    /// If `passes_start`, a start key stays there. The terminal may have obeyed a stop key that was
    /// plain text when it arrived.
    pub fn obey_keys(&mut self, passes_start: bool, telnet: &mut Telnet) {
        let mut is_stopped = telnet.is_output_stopped();
        let modes = *telnet.modes();
        let is_on = modes.has(Flag::FlowControl);
        let (stop, start) = (modes.key(Key::Stop), modes.key(Key::Start));
        telnet.input().filter_fresh(is_on.then_some(|byte| {
            if std::mem::take(&mut self.is_quoting) {
                return true;
            }
            if Some(byte) == stop {
                is_stopped = !(is_stopped && stop == start);
                return false;
            }
            if Some(byte) == start {
                is_stopped = false;
                return passes_start;
            }
            is_stopped &= !modes.has(Flag::AnyKeyRestarts) && !modes.raises_signal(byte);
            self.is_quoting = quotes(byte, &modes);
            true
        }));
        // With a full queue nothing more is taken from the client, not even its start key.
        let has_room = telnet.unsent() < MAX_OUTPUT;
        telnet.output().stop(is_stopped && is_on && has_room);
    }

    /// Makes the program's writes block while output is stopped, as the terminal would. A login is
    /// left to write, or it could not print its last message and exit when its time is up.
    pub fn follow(&mut self, may_be_login: bool, terminal: &mut impl Terminal, telnet: &Telnet) {
        let suspends = telnet.is_output_stopped()
            && (self.is_program_suspended || !may_be_login || terminal.has_new_foreground_job());
        if std::mem::replace(&mut self.is_program_suspended, suspends) != suspends {
            terminal.suspend_output(suspends);
        }
    }
}

fn quotes(byte: u8, modes: &Modes) -> bool {
    modes.key(Key::LiteralNext) == Some(byte)
        && modes.has(Flag::Canonical)
        && modes.has(Flag::Extended)
}

#[cfg(test)]
mod tests {
    use crate::fuzzing::Harness;
    use crate::session::{Reader, Settings};

    #[test]
    fn the_program_is_suspended_unless_it_may_be_a_login() {
        for (reader, has_new_job, is_suspended) in [
            (Reader::NotLogin, false, true),
            (Reader::Login, false, false),
            (Reader::Login, true, true),
        ] {
            let settings = Settings { reader, ..Harness::settings() };
            let mut harness = Harness::with(Harness::policy(), settings);
            harness.start_login();
            harness.terminal().has_new_foreground_job = has_new_job;
            harness.feed(b"\x13");
            assert_eq!(harness.terminal().is_suspended, is_suspended);
            harness.feed(b"\x11");
            assert!(!harness.terminal().is_suspended);
        }
    }
}
