//! The receive state machine, option negotiation and sub-negotiations.
//!
//! [`Telnet`] is one connection's protocol, with no descriptor, clock or global in it. The session
//! feeds it bytes, terminal modes and the time, and takes bytes and [`Action`]s away.

mod environ;
mod negotiation;
mod opening;
pub mod parser;
mod queues;
mod suboption;
mod terminal_type;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

pub use self::opening::{HANDSHAKE_LIMIT, MAX_NEGOTIATION_TIMEOUT, OPENING_LIMIT};
use self::opening::{Opening, Received};
use self::parser::{Parser, Token};
use crate::auth::{Auth, AuthPolicy, Proof};
use crate::defs::{
    ABORT, AO, AYT, AcceptedNames, BRK, EC, EL, EOF, EOR, Enciphered, Flag, IP, Key, LoginRequest,
    ModeChange, Modes, Notice, Opt, SUSP, Side, Signal, TerminalType,
};
use crate::encrypt::Encrypt;
use crate::termstat::{LinemodePolicy, TermStat};
use crate::utility::trace::{Direction, Trace};
use crate::wire::Wire;
use crate::wire::input::InputQueue;

/// No more is taken from the client while this much is waiting for it to read.
pub const MAX_OUTPUT: usize = 192 * 1024;
/// No more is taken from the client while this much is waiting for the program to read.
pub const MAX_INPUT: usize = 64 * 1024;

/// What the session must do before the client's next byte is looked at.
#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    Signal(Signal),
    /// Read the terminal's modes afresh, then call [`Telnet::press`].
    Press(Key),
    AbortOutput,
    ChangeModes(ModeChange),
    Resize {
        columns: u16,
        rows: u16,
    },
    SetSpeed {
        output: u32,
        input: u32,
    },
    Notify(Notice),
    /// Ask the monitor, then call [`Telnet::receive_verdict`].
    Verify(Proof),
    /// All further bytes belong to TLS. Shake hands, then call [`Telnet::tls_started`].
    StartTls,
    Login(LoginRequest),
    End(Ending),
}

/// Why the protocol or the session wants to end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// Also before login, as a health check does, or at the client's own prompt for a password.
    Closed,
    Logout,
    Idle,
    InputTimeout,
    MaxDuration,
    TlsStalled,
    /// The client began TLS after we had given up on it, and can no longer speak in clear.
    TlsTooLate,
    /// Login's prompt would take the password in clear, from someone who thinks that it is sealed.
    PasswordTooLate,
    /// Likewise if login has to ask again after SRA, and the client does not encipher its typing.
    NoCipher,
}

/// Whether TLS is offered, demanded, or begun on connecting.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TlsMode {
    Optional,
    Required,
    Implicit,
}

/// What the operator and the system have decided.
#[derive(Clone)]
pub struct Policy {
    pub trace: Trace,
    pub accepted_names: AcceptedNames,
    pub default_terminal: TerminalType,
    pub knows_terminal: Rc<dyn Fn(&TerminalType) -> bool>,
    pub linemode: LinemodePolicy,
    pub tls: Option<TlsMode>,
    pub auth: AuthPolicy,
    /// As TCP's handshake has measured it.
    pub round_trip: Duration,
    /// `--negotiation-timeout`
    pub negotiation_timeout: Option<Duration>,
}

impl Policy {
    /// Without the feature this is always `None`, so the compiler leaves the TLS phase out.
    fn tls(&self) -> Option<TlsMode> {
        if cfg!(feature = "tls") { self.tls } else { None }
    }
}

/// One connection's protocol: its options, its opening, and the queues in both directions.
pub struct Telnet {
    wire: Wire,
    input: InputQueue,
    termstat: TermStat,
    policy: Policy,
    parser: Parser,
    actions: VecDeque<Action>,
    opening: Opening,
    /// The client has answered DO ECHO or typed, so what it volunteers on connecting is over.
    has_answered: bool,
    /// 4.2BSD's client mishandles urgent data. Every client is treated as that one until it has
    /// answered WONT ECHO.
    avoids_urgent_data: bool,
    /// A client that has sent no command may understand none, so it gets no Data Mark.
    has_sent_command: bool,
    has_typed: bool,
    auth: Auth,
    encrypt: Encrypt,
    /// The least that ENCRYPT has covered since login was asked for.
    enciphered: Enciphered,
}

impl Telnet {
    pub fn new(policy: Policy, modes: Modes, now: Instant) -> Self {
        let mut telnet = Self::unopened(policy, modes, now);
        telnet.open(now);
        telnet
    }

    pub fn restart(&mut self, now: Instant) {
        *self = Self::new(self.policy.clone(), *self.modes(), now);
    }

    fn unopened(policy: Policy, modes: Modes, now: Instant) -> Self {
        Self {
            wire: Wire::default(),
            input: InputQueue::default(),
            termstat: TermStat::new(policy.linemode, modes),
            policy,
            parser: Parser::default(),
            actions: VecDeque::new(),
            opening: Opening::new(now),
            has_answered: false,
            avoids_urgent_data: true,
            has_sent_command: false,
            has_typed: false,
            auth: Default::default(),
            encrypt: Default::default(),
            enciphered: Enciphered::Nothing,
        }
    }

    /// Takes bytes off the front of `bytes` until an action is due or a queue is full.
    pub fn receive(&mut self, bytes: &mut &[u8]) {
        while !bytes.is_empty() && !self.has_actions() && self.has_room() {
            // One byte at a time, because any of them may end the encryption.
            if let Some(plain) = self.encrypt.decipher_first(bytes) {
                let mut plain = &[plain][..];
                while !plain.is_empty() {
                    self.receive_token(&mut plain);
                }
                continue;
            }
            self.receive_token(bytes);
        }
    }

    pub fn next_action(&mut self) -> Option<Action> {
        self.termstat.next_change().map(Action::ChangeModes).or_else(|| self.actions.pop_front())
    }

    pub fn has_actions(&self) -> bool {
        self.termstat.has_changes() || !self.actions.is_empty()
    }

    fn receive_token(&mut self, bytes: &mut &[u8]) {
        let Some(token) = self.parser.next(bytes) else {
            return;
        };
        self.has_sent_command |= !matches!(token, Token::Data(_));
        let negotiates = matches!(token, Token::Negotiation(..) | Token::Suboption(_));
        self.opening.receive(if negotiates { Received::Negotiation } else { Received::Text });
        if let Some(token) = self.filter_for_tls(token) {
            self.handle_token(token);
        }
    }

    fn handle_token(&mut self, token: Token<'_>) {
        match token {
            Token::Data(text) => return self.text(text),
            Token::Command(code) => return self.command(code),
            Token::Negotiation(verb, option) => self.negotiate(verb, option),
            Token::Suboption(suboption) => self.suboption(suboption),
        }
        self.report_enciphered(self.enciphered.min(self.encrypt.enciphered()));
        self.ask_questions();
    }

    fn report_enciphered(&mut self, enciphered: Enciphered) {
        if std::mem::replace(&mut self.enciphered, enciphered) != enciphered {
            self.actions.push_back(Action::Notify(Notice::Enciphered(enciphered)));
        }
    }

    fn text(&mut self, text: &[u8]) {
        (self.has_typed, self.has_answered) = (true, true);
        self.wire.options.renew_allowances();
        self.termstat.type_text(text, self.is_input_binary(), &mut self.input);
    }

    fn command(&mut self, code: u8) {
        self.wire.trace.command(&mut self.wire.output, Direction::Receive, code);
        let kernel_answers_ayt = self.termstat.modes().key(Key::Status).is_some();
        let action = match code {
            IP => Action::Signal(Signal::Interrupt),
            BRK | ABORT => Action::Signal(Signal::Quit),
            SUSP => Action::Signal(Signal::Suspend),
            AYT if kernel_answers_ayt && !self.is_starting() => Action::Signal(Signal::Status),
            AYT => return self.wire.output.text(b"\r\n[Yes]\r\n"),
            AO => Action::AbortOutput,
            EC => Action::Press(Key::Erase),
            EL => Action::Press(Key::Kill),
            EOF => Action::Press(Key::EndOfFile),
            EOR if self.wire.options.client_says_on(Side::Client, Opt::EOR) => {
                Action::Press(Key::EndOfFile)
            }
            _ => return,
        };
        self.wire.options.renew_allowances();
        if matches!(action, Action::Signal(_)) && self.is_starting() {
            // There is no one to signal yet, but the typing so far is meant to be abandoned.
            return self.input.clear();
        }
        self.actions.push_back(action);
    }

    /// Types one of the terminal's special characters, unless it is disabled.
    pub fn press(&mut self, key: Key) {
        if let Some(byte) = self.termstat.modes().key(key) {
            self.input.push_key(byte);
        }
    }

    /// The client has sent nothing more. A program that reads keys must not wait for the LF or NUL
    /// after a CR, which some clients never send.
    pub fn input_has_paused(&mut self) {
        if !self.termstat.modes().has(Flag::Canonical) {
            self.input.release_cr();
        }
    }

    /// Whether the client has sent data since the last call.
    pub fn take_typing(&mut self) -> bool {
        std::mem::take(&mut self.has_typed)
    }

    pub fn modes(&self) -> &Modes {
        self.termstat.modes()
    }

    /// Whether the client echoes and edits.
    pub fn is_line_mode(&self) -> bool {
        self.termstat.is_line_mode()
    }

    /// Time has passed, so whatever the client says next is not part of a loop.
    pub fn renew_allowances(&mut self) {
        self.wire.options.renew_allowances();
    }

    /// The program has discarded its input, and not because of a signal.
    pub fn input_was_flushed(&mut self) {
        self.termstat.set_may_be_asking(true);
    }

    /// Tells the client whatever follows from the terminal's present modes.
    pub fn terminal_changed(&mut self, modes: Modes) {
        self.termstat.update(modes, &mut self.wire);
        if modes.is_for_a_secret() && self.termstat.is_line_mode() {
            self.encrypt.protect_input(&mut self.wire);
        }
    }
}
