//! The protocol, with a terminal, a monitor and a clock that exist only as data.

use std::time::{Duration, Instant};

use crate::auth::{Proof, Verdict};
use crate::login_request::{AcceptedNames, LoginRequest};
use crate::modes::{ModeChange, Modes};
use crate::state::{Action, Kerberos, MAX_INPUT, MAX_OUTPUT, Policy, Telnet};
use crate::utility::trace::Trace;

pub(crate) struct Bench {
    pub telnet: Telnet,
    pub modes: Modes,
    pub now: Instant,
    pub actions: Vec<Action>,
    pub sent: Vec<u8>,
    pub typed: Vec<u8>,
    /// What the monitor gives for any ticket that is not empty.
    pub key: Vec<u8>,
}

impl Bench {
    pub fn policy() -> Policy {
        Policy {
            trace: Trace::default(),
            accepted_names: AcceptedNames::default(),
            default_terminal: Default::default(),
            knows_terminal: |terminal| terminal.as_str().starts_with("vt"),
            linemode: Default::default(),
            tls: None,
            kerberos: Kerberos::Absent,
            round_trip: Duration::ZERO,
        }
    }

    pub fn new(policy: Policy) -> Self {
        let now = Instant::now();
        Self {
            telnet: Telnet::new(policy, Modes::cooked(), now),
            now,
            modes: Modes::cooked(),
            actions: Vec::new(),
            sent: Vec::new(),
            typed: Vec::new(),
            key: vec![7; 32],
        }
    }

    pub fn feed(&mut self, mut bytes: &[u8]) {
        loop {
            let length = bytes.len();
            self.telnet.receive(&mut bytes);
            // One token may overshoot, by no more than its own trace.
            assert!(self.telnet.wire.output.len() < MAX_OUTPUT + 1024 * 1024);
            assert!(self.telnet.input.waiting().len() <= MAX_INPUT + 2 * length + 1);
            while let Some(action) = self.telnet.next_action() {
                self.perform(action);
            }
            self.sent.extend(self.telnet.wire.output.take());
            self.typed.extend(self.telnet.input.waiting());
            self.telnet.input.clear();
            if bytes.is_empty() {
                return;
            }
        }
    }

    fn perform(&mut self, action: Action) {
        match &action {
            Action::ChangeModes(change) => self.modes.apply(*change),
            Action::Press(key) => self.telnet.press(*key),
            Action::AbortOutput => self.telnet.send_synch(),
            Action::Verify(proof) => {
                self.telnet.hear_verdict(match proof {
                    Proof::Ticket { request, .. } if request.is_empty() => {
                        Verdict::Rejected("no".into())
                    }
                    Proof::Ticket { .. } => Verdict::Accepted {
                        principal: "p".into(),
                        response: b"r".into(),
                        key: self.key.clone().into(),
                    },
                    Proof::ForwardedTickets(_) => Verdict::TicketsStored,
                });
            }
            _ => {}
        }
        self.actions.push(action);
    }

    /// What a program does with tcsetattr.
    pub fn program_sets(&mut self, change: ModeChange) {
        self.modes.apply(change);
        self.telnet.terminal_changed(self.modes);
        self.feed(&[]);
    }

    pub fn advance_to(&mut self, time: Instant) {
        self.now = self.now.max(time);
        self.telnet.advance(self.now);
        self.feed(&[]);
    }

    /// Lets every wait run out, and returns what login is asked for.
    pub fn start_login(&mut self) -> LoginRequest {
        while let Some(deadline) = self.telnet.deadline() {
            self.advance_to(deadline);
        }
        match self.actions.pop_if(|action| matches!(action, Action::Login(_))) {
            Some(Action::Login(request)) => request,
            _ => LoginRequest::default(),
        }
    }
}
