//! What the session may do with the protocol's two queues: the client's text on its way to the
//! terminal, and the output on its way to the client.

use super::{MAX_INPUT, MAX_OUTPUT, Telnet};
use crate::defs::{CR, LF, Opt, Side};
use crate::utility::output::OutputQueue;
use crate::utility::trace::Topic;
use crate::wire::Wire;
use crate::wire::input::InputQueue;

impl Telnet {
    /// Whether more can be taken from the client.
    pub fn has_room(&self) -> bool {
        self.unsent() < MAX_OUTPUT && self.typed().len() < MAX_INPUT
    }

    /// The client's text that has not yet gone to the terminal.
    pub fn typed(&self) -> &[u8] {
        self.input.waiting()
    }

    pub fn input(&mut self) -> &mut InputQueue {
        &mut self.input
    }

    pub fn is_input_binary(&self) -> bool {
        self.wire.options.is_on(Side::Client, Opt::BINARY)
    }

    /// Takes off the queue so much text, which has been written to the terminal as it is.
    pub fn typed_was_written(&mut self, count: usize) {
        if let Some(written @ [_, ..]) = self.input.waiting().get(..count) {
            self.wire.trace.pty_write(&mut self.wire.output, written);
            if matches!(written.last(), Some(&(CR | LF))) {
                self.termstat.set_may_be_asking(false);
            }
        }
        self.input.advance(count);
    }

    /// For `-D`: other input has been written to the terminal.
    pub fn trace_write(&mut self, written: &[u8]) {
        if !written.is_empty() {
            self.wire.trace.pty_write(&mut self.wire.output, written);
        }
    }

    /// For `-D`: these bytes have come from the client.
    pub fn trace_read(&mut self, bytes: &[u8]) {
        self.wire.trace.net_read(&mut self.wire.output, bytes);
        if self.is_starting() {
            self.wire.note(Topic::Report, format_args!("ttloop read {} chars", bytes.len()));
        }
    }

    /// How many bytes wait for the client.
    pub fn unsent(&self) -> usize {
        self.wire.output.len() + self.wire.output.withheld_len()
    }

    pub fn output(&mut self) -> &mut OutputQueue {
        &mut self.wire.output
    }

    pub fn is_output_stopped(&self) -> bool {
        self.wire.output.is_stopped()
    }

    pub fn outbox(&mut self) -> &mut OutputQueue {
        self.wire.outbox()
    }

    pub fn program_started(&mut self, banner: &[u8]) {
        self.wire.note(Topic::Report, format_args!("Entering processing loop"));
        self.wire.output.text(banner);
    }

    /// Forgets all that has been queued for the client.
    pub fn withdraw_offers(&mut self) {
        self.wire = Wire::default();
    }

    pub fn send_output(&mut self, output: &[u8]) {
        self.wire.options.renew_allowances();
        self.wire.output.data(output);
    }

    /// Discards unsent output, and tells the client to discard what is on its way.
    pub fn send_synch(&mut self) {
        if self.has_sent_command {
            self.wire.synch(!self.avoids_urgent_data);
        } else {
            self.wire.output.discard();
        }
    }
}
