//! What `state`, `termstat`, `auth` and `encrypt` share: the table of options, the input queue, and
//! [`Wire`], through which they all send.

pub mod input;
pub mod options;

use std::fmt;

use self::options::OptionTable;
use crate::defs::{DM, IAC, Opt, SB, SE, Side, Verb};
use crate::utility::output::{OutputQueue, double_iac};
use crate::utility::trace::{Direction, Topic, Trace};

/// The options and the output queue together, so that a request is recorded, sent and traced in one
/// step.
#[derive(Default)]
pub struct Wire {
    pub options: OptionTable,
    pub output: OutputQueue,
    pub trace: Trace,
}

impl Wire {
    /// Asks for an option to be on or off, unless that is already our position.
    pub fn request(&mut self, side: Side, option: Opt, on: bool) {
        if self.options.request(side, option, on) {
            self.say(Verb::to_send(side, on), option);
        }
    }

    pub fn say(&mut self, verb: Verb, option: Opt) {
        self.output.command(&[IAC, verb as u8, option.0]);
        self.trace.negotiation(&mut self.output, Direction::Send, verb, option);
    }

    pub fn suboption(&mut self, option: Opt, body: &[u8]) {
        self.untraced_suboption(option, body);
        self.trace.suboption(&mut self.output, Direction::Send, option, body);
    }

    /// For a message that changes the meaning of the very next byte.
    pub fn untraced_suboption(&mut self, option: Opt, body: &[u8]) {
        let mut message = vec![IAC, SB, option.0];
        double_iac(body, &mut message);
        message.extend([IAC, SE]);
        self.output.command(&message);
    }

    pub fn synch(&mut self, urgent: bool) {
        self.output.synch(urgent);
        self.trace.command(&mut self.output, Direction::Send, DM);
    }

    pub fn note(&mut self, topic: Topic, line: fmt::Arguments<'_>) {
        self.trace.line(topic, &mut self.output, line);
    }

    /// For one attempt to send all that waits.
    pub fn outbox(&mut self) -> &mut OutputQueue {
        if let fresh @ 1.. = self.output.pending_len() {
            self.note(Topic::Report, format_args!("netflush {fresh} chars"));
        }
        &mut self.output
    }
}
