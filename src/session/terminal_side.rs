//! Moves bytes between the terminal and the protocol's queues, and works the terminal's controls.

use std::io;
use std::time::{Duration, Instant};

use super::flow::FlowControl;
use super::line_feeder::LineFeeder;
use super::pacing::{Observation, Pacer, Reader};
use super::terminal::{Terminal, TerminalEvents};
use crate::defs::{CR, Flag, Key, PACKET_SIZE, Packet, Platform, Signal, Status};
use crate::state::Telnet;
use crate::termstat::{Effect, linemode};

/// How long a CR at the end of bulk output waits for its LF.
const CR_WAIT: Duration = Duration::from_millis(50);
/// This much output without a break may be one piece of a longer write.
const BULK: usize = 512;
/// How often to look at a terminal that no one has open. Polling it would spin.
const REOPEN_WAIT: Duration = Duration::from_millis(100);
/// More than a pty holds. It bounds a drain that a running program keeps refilling.
const DRAIN_LIMIT: usize = 96 * 1024;

/// The terminal, and what is on its way to it or from it.
pub struct TerminalSide<T> {
    pub device: T,
    platform: Platform,
    pacer: Pacer,
    reader: Reader,
    /// Input has been flushed, as a login does before it asks. Where that cannot be seen, a line has
    /// been typed.
    has_sign_of_login: bool,
    /// The next report of flushed input is of our own doing.
    awaits_own_flush: bool,
    lines: LineFeeder,
    flow: FlowControl,
    /// Room for one packet, and empty between reads.
    held: Vec<u8>,
    is_full: bool,
    has_printed: bool,
    /// How much has been read since the terminal was last found empty.
    burst: usize,
    /// How much of the coming output is known to be older than any flush that is yet to be reported.
    old_output: usize,
    /// How much of that output the program has flushed, although the terminal has kept it.
    flushed_output: usize,
    cr_deadline: Option<Instant>,
    closed_until: Option<Instant>,
}

/// A short read is an echo or a prompt, so it is sent without another read first.
fn is_interactive(output: &[u8]) -> bool {
    output.len() <= 64 && !output.ends_with(&[CR])
}

/// Whether the signal takes the waiting input and output with it.
fn flushes(signal: Signal, telnet: &Telnet) -> bool {
    signal != Signal::Status && !telnet.modes().has(Flag::NoFlush)
}

impl<T: Terminal> TerminalSide<T> {
    pub fn new(device: T, platform: Platform, reader: Reader) -> Self {
        Self {
            device,
            platform,
            pacer: Pacer::new(reader, platform),
            reader,
            has_sign_of_login: false,
            awaits_own_flush: false,
            lines: LineFeeder::new(platform),
            flow: FlowControl::default(),
            held: Vec::new(),
            is_full: false,
            has_printed: false,
            burst: 0,
            old_output: 0,
            flushed_output: 0,
            cr_deadline: None,
            closed_until: None,
        }
    }

    pub fn login_requested(&mut self, has_name: bool) {
        self.pacer.set_has_name(has_name);
    }

    pub fn program_started(&mut self, now: Instant) {
        self.pacer.program_started(now);
    }

    pub fn interest(&self, has_room: bool, telnet: &Telnet) -> TerminalEvents {
        let is_open = self.closed_until.is_none() && !telnet.is_starting();
        TerminalEvents {
            status: is_open,
            output: is_open && has_room,
            room: is_open && self.is_full,
            input_read: self.lines.awaits_reader(),
            closed: is_open,
        }
    }

    pub fn deadline(&self, has_room: bool) -> Option<Instant> {
        let deadlines = [
            self.pacer.deadline(),
            if has_room { self.cr_deadline } else { None },
            self.closed_until,
            self.lines.deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Acts on the terminal's events, and on the clock. Reads until the output
    /// queue holds `batch` bytes, and returns whether there was any output.
    pub fn handle_events(
        &mut self,
        ready: TerminalEvents,
        batch: usize,
        telnet: &mut Telnet,
        now: Instant,
    ) -> io::Result<bool> {
        self.is_full &= !ready.room;
        self.closed_until = self.closed_until.filter(|&until| until > now);
        if ready.closed {
            self.closed_until = Some(now + REOPEN_WAIT);
        }
        let has_room = telnet.unsent() < batch;
        let cr_is_due = has_room && self.cr_deadline.take_if(|deadline| *deadline <= now).is_some();
        let mut had_output = false;
        if has_room && (cr_is_due || ready.output) {
            had_output = self.read_batch(batch, telnet, now)?;
        } else if ready.status {
            self.read_packet(1, telnet, now)?;
        }
        if cr_is_due && !had_output {
            telnet.output().finish_cr();
        }
        Ok(had_output)
    }

    /// Returns whether there was any output.
    ///
    /// Linux looks for a status first, and then waits for data. So a read can bring what was written
    /// after a flush, such as the prompt after ^C, ahead of the news of that flush. Each packet of a
    /// stream is therefore held until the next read, and goes behind any Synch that this causes.
    #[inline(never)] // See `read_packet`.
    fn read_batch(&mut self, batch: usize, telnet: &mut Telnet, now: Instant) -> io::Result<bool> {
        let mut buffer = [0; PACKET_SIZE];
        let mut held = std::mem::take(&mut self.held);
        let (last, had_room) = loop {
            let has_room = telnet.unsent() + held.len() < batch;
            let size = if has_room { PACKET_SIZE } else { 1 };
            match self.device.read(buffer.get_mut(..size).unwrap_or_default())? {
                Packet::Output(output) if !held.is_empty() || !is_interactive(output) => {
                    self.burst = self.burst.saturating_add(output.len());
                    self.pass_output(&held, telnet, now)?;
                    output.clone_into(&mut held);
                }
                last => break (last, has_room),
            }
        };
        let had_output = !held.is_empty() || matches!(last, Packet::Output(_));
        let is_empty = had_room && !matches!(last, Packet::Status(_));
        self.handle_packet(last, telnet, now)?;
        self.pass_output(&held, telnet, now)?;
        if is_empty {
            self.end_burst(telnet)?;
        }
        held.clear();
        self.held = held;
        Ok(had_output)
    }

    /// The terminal is empty, so a final CR is a lone one, unless a write was cut after it. That
    /// cannot matter where the terminal puts a CR of its own before each LF.
    fn end_burst(&mut self, telnet: &mut Telnet) -> io::Result<()> {
        let is_bulk = std::mem::take(&mut self.burst) >= BULK;
        if telnet.output().holds_cr() && (!is_bulk || self.device.modes()?.has(Flag::NlToCrNl)) {
            telnet.output().finish_cr();
            self.cr_deadline = None;
        }
        Ok(())
    }

    /// Takes all the output that the terminal holds.
    pub fn drain(&mut self, telnet: &mut Telnet, now: Instant) -> io::Result<()> {
        let mut allowance = DRAIN_LIMIT;
        while allowance > 0
            && let Some(length) = self.read_packet(PACKET_SIZE, telnet, now)?
        {
            // A status counts too, or a program that keeps changing modes could hold us in this
            // loop.
            allowance = allowance.saturating_sub(length.max(1));
        }
        Ok(())
    }

    /// Returns the length of the output, which is 0 for a status, or `None` if there was nothing.
    #[inline(never)] // Otherwise each caller would keep a page of stack for the buffer.
    fn read_packet(
        &mut self,
        size: usize,
        telnet: &mut Telnet,
        now: Instant,
    ) -> io::Result<Option<usize>> {
        let mut buffer = [0; PACKET_SIZE];
        let packet = self.device.read(buffer.get_mut(..size).unwrap_or_default())?;
        self.handle_packet(packet, telnet, now)
    }

    fn handle_packet(
        &mut self,
        packet: Packet<'_>,
        telnet: &mut Telnet,
        now: Instant,
    ) -> io::Result<Option<usize>> {
        match packet {
            Packet::Output(output) => {
                self.pass_output(output, telnet, now).map(|()| Some(output.len()))
            }
            Packet::Status(status) => self.handle_status(status, telnet).map(|()| Some(0)),
            Packet::Nothing => Ok(None),
            Packet::Closed => {
                self.closed_until = Some(now + REOPEN_WAIT);
                Ok(None)
            }
        }
    }

    fn pass_output(&mut self, output: &[u8], telnet: &mut Telnet, now: Instant) -> io::Result<()> {
        let flushed = self.flushed_output.min(output.len());
        self.flushed_output -= flushed;
        self.old_output = self.old_output.saturating_sub(output.len());
        let output = output.get(flushed..).unwrap_or_default();
        if output.is_empty() {
            return Ok(());
        }
        // The news that echo is off can trail the password prompt, or not come at all.
        if telnet.is_line_mode() {
            self.refresh_modes(telnet)?;
        }
        self.has_printed = true;
        self.pacer.output_seen(output);
        telnet.send_output(output);
        self.cr_deadline = telnet.output().holds_cr().then(|| now + CR_WAIT);
        Ok(())
    }

    /// Whether a program that we do not know has acted as a login would, since the last call.
    pub fn take_sign_of_login(&mut self) -> bool {
        std::mem::take(&mut self.has_sign_of_login) && self.reader == Reader::Unknown
    }

    fn handle_status(&mut self, status: Status, telnet: &mut Telnet) -> io::Result<()> {
        if status.input_was_flushed() {
            self.has_sign_of_login = true;
            self.pacer.input_was_flushed();
            self.lines.input_was_flushed();
            if !std::mem::take(&mut self.awaits_own_flush) && !status.output_was_flushed() {
                telnet.input_was_flushed();
            }
        }
        // When login merely tidies up, a Synch would only cost the client its banner.
        if status.output_was_flushed() && (self.has_printed || self.pacer.is_open()) {
            self.flushed_output = self.old_output;
            telnet.send_synch();
        }
        if status.modes_have_changed() {
            self.refresh_modes(telnet)?;
        }
        Ok(())
    }

    pub fn refresh_modes(&mut self, telnet: &mut Telnet) -> io::Result<()> {
        self.device.modes().map(|modes| telnet.terminal_changed(modes))
    }

    /// Writes as much of the client's input as the terminal will take.
    pub fn deliver(&mut self, telnet: &mut Telnet, now: Instant) -> io::Result<()> {
        if !telnet.typed().is_empty() && telnet.unsent() > 0 {
            // The input may hold a ^C, and afterwards nothing would tell old output from the prompt.
            let waiting = self.device.unflushable_output();
            if waiting > self.old_output && self.read_packet(1, telnet, now)?.is_none() {
                self.old_output = waiting;
            }
        }
        self.control_flow(telnet);
        if self.pacer.needs_check(telnet.typed()) {
            let observation = self.observe(telnet, now)?;
            telnet.terminal_changed(observation.modes);
            self.pacer.check(&observation, telnet, now);
            self.control_flow(telnet);
        }
        if !self.deliver_lines(telnet, now)? {
            return Ok(());
        }
        let input = self.pacer.allowed(telnet.typed());
        if !input.is_empty() && !self.is_full {
            let count = self.device.write(input)?;
            self.is_full = count < input.len();
            self.passed(input.get(..count).unwrap_or_default(), now);
            telnet.typed_was_written(count);
            // That may have been a ^C, whose flush must not wait for a slow client.
            if !self.platform.announces_status && telnet.unsent() > 0 {
                self.read_packet(1, telnet, now)?;
            }
        }
        Ok(())
    }

    fn passed(&mut self, input: &[u8], now: Instant) {
        self.has_sign_of_login |=
            !self.platform.reports_input_flush && input.iter().any(u8::is_ascii_control);
        self.pacer.passed(input, now);
    }

    fn observe(&mut self, telnet: &mut Telnet, now: Instant) -> io::Result<Observation> {
        let has_new_foreground_job = self.device.has_new_foreground_job();
        // A flush comes together with new modes, and neither may be known without the other.
        let mut modes = self.device.modes()?;
        if self.read_packet(1, telnet, now)?.is_some() {
            modes = self.device.modes()?;
        }
        let has_waiting_reader = self.device.has_waiting_reader();
        let is_drained = !self.device.has_packet();
        Ok(Observation { has_new_foreground_job, modes, has_waiting_reader, is_drained })
    }

    fn control_flow(&mut self, telnet: &mut Telnet) {
        // Until then there is no output to stop, and the program may yet turn flow control off.
        if self.pacer.knows_program() {
            let passes_start = self.pacer.is_open() && !telnet.is_line_mode();
            self.flow.obey_keys(passes_start, telnet);
            self.flow.follow(self.reader != Reader::NotLogin, &mut self.device, telnet);
        }
    }

    /// Returns the terminal, after reading its output on systems where the next request would
    /// discard that.
    pub fn drained(&mut self, telnet: &mut Telnet, now: Instant) -> io::Result<&mut T> {
        if self.platform.requests_discard_output {
            self.drain(telnet, now)?;
        }
        Ok(&mut self.device)
    }

    /// Obeys a telnet command such as IP, which all the text that still waits has preceded.
    pub fn interrupt(
        &mut self,
        signal: Signal,
        telnet: &mut Telnet,
        now: Instant,
    ) -> io::Result<()> {
        self.deliver(telnet, now)?;
        self.signal(signal, telnet, now)?;
        if flushes(signal, telnet) {
            telnet.input().clear();
        }
        Ok(())
    }

    /// Does what typing the signal's character would do, whatever ISIG says.
    fn signal(&mut self, signal: Signal, telnet: &mut Telnet, now: Instant) -> io::Result<()> {
        self.refresh_modes(telnet)?;
        if signal != Signal::Status {
            telnet.output().stop(false);
            self.flow.follow(false, &mut self.device, telnet);
        }
        // Linux leaves the flushing to us. It comes first, or the next prompt could go with it.
        if !flushes(signal, telnet) {
            return self.drained(telnet, now)?.signal(signal);
        }
        self.device.discard_input();
        self.awaits_own_flush = true;
        self.lines.input_was_flushed();
        // A flood would fill the terminal again before the signal came.
        self.device.suspend_output(true);
        self.discard_output(telnet, now)?;
        self.drained(telnet, now)?.signal(signal)?;
        self.device.suspend_output(false);
        Ok(())
    }

    pub fn abort_output(&mut self, telnet: &mut Telnet, now: Instant) -> io::Result<()> {
        if self.platform.obeys_discard {
            telnet.press(Key::Discard);
        }
        self.discard_output(telnet, now)
    }

    fn discard_output(&mut self, telnet: &mut Telnet, now: Instant) -> io::Result<()> {
        self.drain(telnet, now)?;
        telnet.send_synch();
        Ok(())
    }

    pub fn has_delivered_all(&self, telnet: &Telnet) -> bool {
        telnet.typed().is_empty() && self.lines.is_empty()
    }

    /// Returns whether further input may be written as it is, as in character mode.
    fn deliver_lines(&mut self, telnet: &mut Telnet, now: Instant) -> io::Result<bool> {
        if !linemode::IS_BUILT {
            return Ok(true);
        }
        if !self.lines.repair(&mut self.device, telnet, now)? {
            return Ok(false);
        }
        loop {
            self.is_full = self.is_full || self.lines.write(&mut self.device, telnet)?;
            if !telnet.is_line_mode() {
                return Ok(self.lines.is_empty());
            }
            let input = self.pacer.allowed(telnet.typed());
            let mut rest = input;
            let effect = self.lines.take(&mut rest, telnet);
            let count = input.len() - rest.len();
            if count == 0 {
                return Ok(false);
            }
            self.passed(input.split_at(count).0, now);
            telnet.input().advance(count);
            match effect {
                Some(Effect::Signal(signal)) => self.signal(signal, telnet, now)?,
                Some(Effect::EchoNewline) => telnet.send_output(b"\r\n"),
                None => {}
            }
        }
    }
}
