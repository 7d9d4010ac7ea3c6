//! What the session may do with the protocol's two queues: the client's text on its way to the
//! terminal, and the output on its way to the client.

use super::{MAX_INPUT, MAX_OUTPUT, Telnet};
use crate::defs::codes::{CR, IAC, LF, NOP, Opt, Side};
use crate::utility::trace::Topic;
use crate::wire::{Outbox, Wire};

impl Telnet {
    /// Whether more can be taken from the client.
    pub fn has_room(&self) -> bool {
        self.unsent() < MAX_OUTPUT && self.typed().len() < MAX_INPUT
    }

    /// The client's text that has not yet gone to the terminal.
    pub fn typed(&self) -> &[u8] {
        self.input.waiting()
    }

    pub fn consume_typed(&mut self, count: usize) {
        self.input.advance(count);
    }

    pub fn discard_typed(&mut self) {
        self.input.clear();
    }

    /// Of the text that has come since the last call, removes the bytes that `keeps` rejects.
    pub fn filter_fresh_input(&mut self, keeps: Option<impl FnMut(u8) -> bool>) {
        self.input.filter_fresh(keeps);
    }

    /// Turns each CR into LF in the first `count` bytes of the typed text.
    pub fn make_returns_newlines(&mut self, count: usize) {
        self.input.make_returns_newlines(count);
    }

    pub fn is_input_binary(&self) -> bool {
        self.wire.options.is_on(Side::Client, Opt::BINARY)
    }

    /// The same as [`Self::consume_typed`], for text that has been written to the terminal as it is.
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

    /// Holds the program's output back, or lets it go on. Commands are sent all the same.
    pub fn stop_output(&mut self, is_stopped: bool) {
        self.wire.output.stop(is_stopped);
    }

    pub fn is_output_stopped(&self) -> bool {
        self.wire.output.is_stopped()
    }

    pub fn outbox(&mut self) -> Outbox<'_> {
        self.wire.outbox()
    }

    pub fn program_started(&mut self, banner: &[u8]) {
        self.wire.note(Topic::Report, format_args!("Entering processing loop"));
        self.say(banner);
    }

    /// Queues the server's own words, which no Synch discards.
    pub fn say(&mut self, text: &[u8]) {
        self.wire.output.text(text);
    }

    /// Forgets all that has been queued for the client.
    pub fn withdraw_offers(&mut self) {
        self.wire = Wire::default();
    }

    pub fn send_output(&mut self, output: &[u8]) {
        self.wire.options.renew_allowances();
        self.wire.output.data(output);
    }

    /// Whether the output ends in a CR that is held back for its LF or NUL.
    pub fn holds_cr(&self) -> bool {
        self.wire.output.holds_cr()
    }

    /// Declares that no LF will follow the output's last CR.
    pub fn finish_cr(&mut self) {
        self.wire.output.finish_cr();
    }

    /// Discards unsent output, and tells the client to discard what is on its way.
    pub fn send_synch(&mut self) {
        if self.has_sent_command {
            self.wire.synch(!self.avoids_urgent_data);
        } else {
            self.wire.output.discard();
        }
    }

    pub fn send_nop(&mut self) {
        self.wire.output.command(&[IAC, NOP]);
    }
}
