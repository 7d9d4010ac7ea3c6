//! The policy between the client and the terminal: pacing, flow control, line mode, Synch,
//! half-close and the time limits.
//!
//! [`Session`] has no descriptor and no clock. It is told of events and the time, works its
//! [`Terminal`], and gives back [`Task`]s, what to wait for, and one deadline. The relay drives
//! it with a pty and a socket. The fuzzers and the property tests drive it with models.

mod delivery;
mod flow;
mod half_close;
mod line_feeder;
mod pacing;
mod terminal;
mod terminal_side;

use std::io;
use std::time::{Duration, Instant};

use self::delivery::Delivery;
use self::half_close::HalfClose;
pub use self::pacing::Reader;
pub use self::terminal::{Terminal, TerminalEvents};
use self::terminal_side::TerminalSide;
use crate::auth::{Proof, Verdict};
use crate::defs::{Flag, IAC, LoginRequest, ModeChange, NOP, Notice, Platform};
pub use crate::state::Ending;
use crate::state::{Action, MAX_INPUT, Policy, Telnet};
use crate::utility::output::OutputQueue;

/// A client that has been silent for this long is not caught in a loop of negotiation.
const PAUSE: Duration = Duration::from_secs(5);

/// What the session needs to know beyond the protocol's [`Policy`].
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub platform: Platform,
    pub reader: Reader,
    pub idle_timeout: Option<Duration>,
    pub input_timeout: Option<Duration>,
    pub max_duration: Option<Duration>,
}

/// What the relay must do before it calls [`Session::advance`] again.
#[derive(Debug, PartialEq, Eq)]
pub enum Task {
    /// Tell the monitor.
    Notify(Notice),
    /// Ask TCP, for [`Answer::Unacknowledged`].
    CountUnacknowledged,
    /// Ask the monitor, for [`Answer::Verdict`].
    Verify(Proof),
    /// Shake hands, starting with these bytes of the client's, for [`Answer::TlsStarted`].
    StartTls(Vec<u8>),
    /// Ask the monitor, for [`Answer::ProgramStarted`].
    Login(LoginRequest),
    End(Ending),
}

/// What has come of a [`Task`].
pub enum Answer<'a> {
    /// So many bytes have been written to the socket, and have yet to reach the client.
    Unacknowledged(usize),
    Verdict(Verdict),
    /// Nothing that was said in clear counts any more.
    TlsStarted,
    ProgramStarted {
        banner: &'a [u8],
    },
    /// A proxy's client has been admitted, so the opening starts anew.
    Admitted,
}

/// What the client has done.
pub enum ClientEvent<'a> {
    /// Only if the session wants input. Unless `is_all`, read again at once, and report even nothing.
    Sent {
        bytes: &'a [u8],
        is_all: bool,
    },
    /// Its input is stuck, and the command behind that must get through.
    Synch,
    /// It has finished sending, but its last input is yet to be read.
    EndAnnounced,
    EndReached,
}

/// Whether the socket takes output at present, and how much.
#[derive(Debug, Clone, Copy)]
pub struct OutputState {
    pub is_blocked: bool,
    /// How much output is worth gathering for one write.
    pub batch: usize,
}

/// The events that the session waits for.
#[derive(Debug, Clone, Copy)]
pub struct Interest {
    pub input: bool,
    /// A Synch from the client.
    pub urgent_data: bool,
    /// The news that the client has finished sending, ahead of its last input.
    pub end_of_input: bool,
    pub terminal: TerminalEvents,
    /// When [`Session::terminal_ready`] and [`Session::advance`] must be called in any case.
    pub deadline: Option<Instant>,
}

/// One connection's protocol, terminal and timers, from the first offer to the close.
pub struct Session<T> {
    settings: Settings,
    /// Boxed, because each move of the session would keep stack for a copy of it.
    telnet: Box<Telnet>,
    terminal: TerminalSide<T>,
    /// The client's last bytes, of which the protocol has taken the first `taken`.
    received: Vec<u8>,
    taken: usize,
    /// The client had nothing more to send than `received`.
    has_paused: bool,
    half_close: HalfClose,
    delivery: Delivery,
    /// The terminal's modes are to be read before the client's next byte is looked at. Outside line
    /// mode nothing reports that a program has changed them.
    needs_modes: bool,
    /// Nothing has been typed, and the monitor has yet to be told so.
    has_typed_nothing: bool,
    last_read: Instant,
    /// When data last passed, in either direction.
    last_data: Instant,
    /// When the client last typed. `None` until there is a program to type at.
    last_typing: Option<Instant>,
    began: Instant,
}

impl<T: Terminal> Session<T> {
    pub fn new(
        policy: Policy,
        settings: Settings,
        mut terminal: T,
        now: Instant,
    ) -> io::Result<Self> {
        Ok(Self {
            settings,
            telnet: Box::new(Telnet::new(policy, terminal.modes()?, now)),
            terminal: TerminalSide::new(terminal, settings.platform, settings.reader),
            received: Vec::new(),
            taken: 0,
            has_paused: true,
            half_close: HalfClose::Open,
            delivery: Delivery::new(settings.idle_timeout),
            needs_modes: false,
            has_typed_nothing: true,
            last_read: now,
            last_data: now,
            last_typing: None,
            began: now,
        })
    }

    pub fn terminal(&mut self) -> &mut T {
        &mut self.terminal.device
    }

    pub fn outbox(&mut self) -> &mut OutputQueue {
        self.telnet.outbox()
    }

    pub fn interest(&self, output_state: OutputState) -> Interest {
        Interest {
            input: self.wants_input(),
            urgent_data: self.telnet.typed().len() >= MAX_INPUT,
            end_of_input: self.half_close == HalfClose::Open,
            terminal: self.terminal.interest(self.has_room(output_state), &self.telnet),
            deadline: self.deadline(output_state),
        }
    }

    fn deadline(&self, output_state: OutputState) -> Option<Instant> {
        let has_work = !self.unread().is_empty() && self.telnet.has_room();
        let deadlines = [
            has_work.then_some(self.last_read),
            self.telnet.deadline(),
            self.terminal.deadline(self.has_room(output_state)),
            self.first_limit().map(|(deadline, _)| deadline),
            self.half_close.deadline(),
            self.delivery.deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    pub fn wants_input(&self) -> bool {
        self.unread().is_empty() && !self.half_close.is_reached()
    }

    pub fn client_ready(&mut self, event: ClientEvent<'_>, now: Instant) {
        match event {
            ClientEvent::Sent { bytes: [], is_all } => self.has_paused = is_all,
            ClientEvent::Sent { bytes, is_all } => {
                if now > self.last_read + PAUSE {
                    self.telnet.renew_allowances();
                }
                bytes.clone_into(&mut self.received);
                (self.taken, self.last_read) = (0, now);
                (self.has_paused, self.needs_modes) = (is_all, true);
                self.telnet.trace_read(bytes);
            }
            ClientEvent::Synch => self.telnet.input().clear(),
            ClientEvent::EndAnnounced => self.half_close.announce(now),
            ClientEvent::EndReached => self.half_close.reach(now),
        }
    }

    pub fn terminal_ready(
        &mut self,
        events: TerminalEvents,
        output_state: OutputState,
        now: Instant,
    ) -> io::Result<()> {
        if self.terminal.handle_events(events, output_state.batch, &mut self.telnet, now)? {
            self.note_data(now);
        }
        Ok(())
    }

    /// Runs the client's bytes through the protocol and on to the terminal, and acts on the clock.
    /// Call it after any event, and again after each task, until it returns none.
    pub fn advance(&mut self, output_state: OutputState, now: Instant) -> io::Result<Option<Task>> {
        let typed_before = self.telnet.typed().len();
        if let Some(task) = self.run_protocol(now)? {
            return Ok(Some(task));
        }
        if self.unread().is_empty() && self.has_paused {
            self.telnet.input_has_paused();
        }
        self.terminal.deliver(&mut self.telnet, now)?;
        if self.telnet.typed().len() < typed_before {
            self.note_typing(now);
        }
        if self.terminal.take_sign_of_login() {
            return Ok(Some(Task::Notify(Notice::MayBeLogin)));
        }
        if self.delivery.deadline().is_some_and(|deadline| deadline <= now) {
            return Ok(Some(Task::CountUnacknowledged));
        }
        Ok(self.check_silence(output_state, now).map(Task::End))
    }

    pub fn complete(&mut self, answer: Answer<'_>, now: Instant) -> io::Result<()> {
        match answer {
            Answer::Unacknowledged(count) => {
                if self.delivery.count(count + self.telnet.unsent(), now) {
                    self.last_data = now;
                }
            }
            Answer::Verdict(verdict) => self.telnet.receive_verdict(verdict, now),
            Answer::TlsStarted => {
                self.terminal.device.reset()?;
                self.telnet.tls_started(self.terminal.device.modes()?, now);
            }
            Answer::ProgramStarted { banner } => {
                self.telnet.program_started(banner);
                self.terminal.program_started(now);
                self.last_typing = Some(now);
                self.note_data(now);
            }
            Answer::Admitted => {
                self.telnet.restart(now);
                self.has_typed_nothing = true;
            }
        }
        Ok(())
    }

    /// Takes the output that the program has left in the terminal.
    pub fn program_exited(&mut self, now: Instant) -> io::Result<()> {
        self.terminal.drain(&mut self.telnet, now)
    }

    /// Queues the server's last words, behind all the program's output.
    pub fn say(&mut self, text: &str) {
        self.telnet.output().stop(false);
        self.telnet.output().text(text.as_bytes());
    }

    /// Discards the offers that are queued for the client. Until [`Answer::Admitted`], the session
    /// also has nothing to tell the monitor.
    pub fn withdraw_offers(&mut self) {
        self.telnet.withdraw_offers();
        self.has_typed_nothing = false;
    }

    /// Whether the client has typed nothing. It is true at most once.
    pub fn take_typed_nothing(&mut self) -> bool {
        std::mem::take(&mut self.has_typed_nothing)
    }

    /// Lets go of the terminal, and returns the protocol for the output that it still holds.
    pub fn close(mut self) -> Box<Telnet> {
        self.telnet.output().stop(false);
        self.telnet.output().finish_cr();
        self.telnet
    }

    fn unread(&self) -> &[u8] {
        self.received.get(self.taken..).unwrap_or_default()
    }

    fn has_room(&self, output_state: OutputState) -> bool {
        self.telnet.unsent() < output_state.batch
    }

    fn run_protocol(&mut self, now: Instant) -> io::Result<Option<Task>> {
        loop {
            while let Some(action) = self.telnet.next_action() {
                if let Some(task) = self.perform(action, now)? {
                    return Ok(Some(task));
                }
            }
            if std::mem::take(&mut self.needs_modes) {
                self.terminal.refresh_modes(&mut self.telnet)?;
            }
            let mut unread = self.received.get(self.taken..).unwrap_or_default();
            self.telnet.receive(&mut unread);
            self.taken = self.received.len() - unread.len();
            if self.telnet.take_typing() {
                self.has_typed_nothing = false;
                self.note_typing(now);
            }
            if self.telnet.has_actions() {
                continue;
            }
            if self.half_close.is_reached() {
                self.telnet.input_has_ended();
                if self.take_typed_nothing() {
                    return Ok(Some(Task::Notify(Notice::TypedNothing)));
                }
            }
            // Wait for the rest of the client's answers before ending a phase, unless its time is
            // up.
            if self.has_paused || self.telnet.deadline().is_some_and(|deadline| deadline <= now) {
                self.telnet.advance(now);
            }
            if !self.telnet.has_actions() {
                return Ok(None);
            }
        }
    }

    /// Performs an action on the terminal, or returns it as a task if it needs the relay.
    fn perform(&mut self, action: Action, now: Instant) -> io::Result<Option<Task>> {
        // A client in line mode sends some keys as commands.
        if matches!(action, Action::Signal(_) | Action::Press(_)) {
            self.last_typing = self.last_typing.and(Some(now));
        }
        let (terminal, telnet) = (&mut self.terminal, &mut self.telnet);
        match action {
            Action::Signal(signal) => terminal.interrupt(signal, telnet, now)?,
            Action::Press(key) => {
                self.has_typed_nothing = false;
                terminal.refresh_modes(telnet)?;
                telnet.press(key);
            }
            Action::AbortOutput => terminal.abort_output(telnet, now)?,
            Action::ChangeModes(change @ ModeChange::Flag(Flag::External, is_on)) => {
                // The monitor's lock on EXTPROC may keep the change from taking effect.
                self.needs_modes = true;
                terminal.device.change_modes(change)?;
                return Ok(Some(Task::Notify(Notice::LineMode(is_on))));
            }
            Action::ChangeModes(change) => terminal.drained(telnet, now)?.change_modes(change)?,
            Action::Resize { columns, rows } => terminal.device.resize(columns, rows)?,
            Action::SetSpeed { output, input } => {
                let least = if self.settings.platform.sizes_input_by_speed { 9600 } else { 0 };
                let input = input.max(least);
                terminal.drained(telnet, now)?.set_speed(output, input)?;
            }
            Action::Notify(notice) => return Ok(Some(Task::Notify(notice))),
            Action::Verify(proof) => return Ok(Some(Task::Verify(proof))),
            Action::StartTls => {
                return Ok(Some(Task::StartTls(self.received.split_off(self.taken))));
            }
            Action::Login(request) => {
                terminal.login_requested(request.user.is_some());
                return Ok(Some(Task::Login(request)));
            }
            Action::End(ending) => return Ok(Some(Task::End(ending))),
        }
        Ok(None)
    }

    fn note_data(&mut self, now: Instant) {
        self.last_data = now;
        self.delivery.restart(now);
        self.half_close.restart_quiet(now);
    }

    fn note_typing(&mut self, now: Instant) {
        self.last_typing = self.last_typing.and(Some(now));
        self.note_data(now);
    }

    /// Of the operator's limits on time, the one that runs out first.
    fn first_limit(&self) -> Option<(Instant, Ending)> {
        let Settings { idle_timeout, input_timeout, max_duration, .. } = self.settings;
        let limits = [
            (Some(self.last_data), idle_timeout, Ending::Idle),
            (self.last_typing, input_timeout, Ending::InputTimeout),
            (Some(self.began), max_duration, Ending::MaxDuration),
        ];
        let running =
            limits.into_iter().filter_map(|(since, limit, ending)| Some((since? + limit?, ending)));
        running.min_by_key(|(deadline, _)| *deadline)
    }

    fn check_silence(&mut self, output_state: OutputState, now: Instant) -> Option<Ending> {
        if let Some((_, ending)) = self.first_limit().filter(|(deadline, _)| *deadline <= now) {
            return Some(ending);
        }
        if !self.settings.platform.reports_closed_peer {
            self.half_close.guess(self.wants_input(), now);
        }
        self.half_close.deadline().filter(|&deadline| deadline <= now)?;
        self.half_close.restart_quiet(now);
        let is_sending = self.telnet.unsent() > 0 && !self.telnet.is_output_stopped();
        if output_state.is_blocked || is_sending || self.telnet.is_starting() {
            return None;
        }
        if self.half_close.is_reached() && self.terminal.has_delivered_all(&self.telnet) {
            return Some(Ending::Closed);
        }
        // The program is not reading. If the client has gone altogether, this draws a reset.
        self.telnet.output().command(&[IAC, NOP]);
        None
    }
}

#[cfg(any(test, fuzzing))]
impl<T> Session<T> {
    pub fn telnet(&mut self) -> &mut Telnet {
        &mut self.telnet
    }
}
