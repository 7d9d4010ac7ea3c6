//! The session, with a terminal, a monitor and a clock that exist only as data.

use std::time::{Duration, Instant};

use super::program::Program;
use super::terminal::ModelTerminal;
use crate::auth::{Acceptance, AuthPolicy, Mechanism, Mechanisms, Proof, Verdict};
use crate::defs::{AcceptedNames, LINUX, LoginRequest, ModeChange};
use crate::session::{
    Answer, ClientEvent, OutputState, Reader, Session, Settings, Task, TerminalEvents,
};
use crate::state::{MAX_INPUT, MAX_OUTPUT, Policy, Telnet};
use crate::utility::trace::Trace;

/// A connection that takes all output at once.
const OUTPUT_STATE: OutputState = OutputState { is_blocked: false, batch: 32 * 1024 };

/// Drives a session as the relay does, and records the tasks that the session gives it.
pub(crate) struct Harness {
    pub session: Session<ModelTerminal>,
    pub now: Instant,
    pub tasks: Vec<Task>,
    pub sent: Vec<u8>,
    /// How much of that TCP says that the client lacks.
    pub unacknowledged: usize,
    /// What the monitor gives for any ticket that is not empty.
    pub key: Vec<u8>,
    /// The monitor takes no other by SRA.
    pub takes_empty_password: bool,
    /// What is fed is never all that the client has sent, so only time moves the opening on.
    pub is_mid_flight: bool,
}

impl Harness {
    pub fn policy() -> Policy {
        Policy {
            trace: Trace::default(),
            accepted_names: AcceptedNames::default(),
            default_terminal: Default::default(),
            knows_terminal: std::rc::Rc::new(|terminal| terminal.as_str().starts_with("vt")),
            linemode: Default::default(),
            tls: None,
            auth: Self::offering(&[]),
            round_trip: Duration::ZERO,
            negotiation_timeout: None,
        }
    }

    /// Type SSL is offered too, wherever there is TLS.
    pub fn offering(mechanisms: &[Mechanism]) -> AuthPolicy {
        let offered = mechanisms.iter().copied().fold(Mechanisms::NONE, Mechanisms::with);
        AuthPolicy { offered: offered.with(Mechanism::Ssl), is_demanded: false }
    }

    pub fn settings() -> Settings {
        Settings {
            platform: LINUX,
            reader: Reader::NotLogin,
            idle_timeout: None,
            input_timeout: None,
            max_duration: None,
        }
    }

    /// With a program that reads everything at once, on a terminal that does not echo.
    pub fn new(policy: Policy) -> Self {
        let mut harness = Self::with(policy, Self::settings());
        harness.terminal().swallows_input = true;
        harness
    }

    pub fn with(policy: Policy, settings: Settings) -> Self {
        let now = Instant::now();
        let session = Session::new(policy, settings, ModelTerminal::cooked(), now).unwrap();
        Self {
            session,
            now,
            tasks: Vec::new(),
            sent: Vec::new(),
            unacknowledged: 0,
            key: vec![7; 32],
            takes_empty_password: true,
            is_mid_flight: false,
        }
    }

    pub fn telnet(&mut self) -> &mut Telnet {
        self.session.telnet()
    }

    pub fn terminal(&mut self) -> &mut ModelTerminal {
        self.session.terminal()
    }

    #[cfg(all(test, feature = "linemode"))]
    pub fn modes(&mut self) -> crate::defs::Modes {
        self.terminal().modes
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.session.interest(OUTPUT_STATE).deadline
    }

    /// Bytes that the session has no room for are not sent.
    pub fn feed(&mut self, bytes: &[u8]) {
        if self.session.wants_input() {
            self.session
                .client_ready(ClientEvent::Sent { bytes, is_all: !self.is_mid_flight }, self.now);
        }
        self.settle();
        assert!(self.telnet().typed().len() <= MAX_INPUT + 2 * bytes.len().max(MAX_INPUT));
    }

    /// Runs the session until it waits for the client, the program or the clock.
    pub fn settle(&mut self) {
        for _ in 0..100_000 {
            while let Some(task) = self.advance() {
                let is_over = matches!(task, Task::End(_));
                self.run(task);
                if is_over {
                    return self.send();
                }
            }
            self.send();
            self.read_clock();
            let wanted = self.session.interest(OUTPUT_STATE).terminal;
            let output = wanted.output && self.terminal().has_news();
            let status = wanted.status && self.terminal().has_status();
            if !output && !status && self.deadline().is_none_or(|deadline| deadline > self.now) {
                return;
            }
            let events = TerminalEvents { output, status, ..Default::default() };
            self.session.terminal_ready(events, OUTPUT_STATE, self.now).unwrap();
        }
        panic!("the session spins");
    }

    /// A scripted program may have moved the clock on during the session's last calls.
    fn read_clock(&mut self) {
        self.now = self.terminal().program.as_ref().map(|program| program.now).unwrap_or(self.now);
    }

    pub fn advance(&mut self) -> Option<Task> {
        self.read_clock();
        self.session.advance(OUTPUT_STATE, self.now).unwrap()
    }

    fn send(&mut self) {
        let outbox = self.session.outbox();
        // One token may overshoot, by no more than its own trace.
        assert!(outbox.len() < MAX_OUTPUT + 1024 * 1024);
        self.sent.extend(outbox.take());
    }

    fn run(&mut self, task: Task) {
        match &task {
            Task::Verify(proof) => self.complete(Answer::Verdict(self.judge(proof))),
            Task::CountUnacknowledged => self.complete(Answer::Unacknowledged(self.unacknowledged)),
            Task::Login(_) => self.complete(Answer::ProgramStarted { banner: &[] }),
            _ => {}
        }
        self.tasks.push(task);
    }

    pub fn complete(&mut self, answer: Answer<'_>) {
        self.session.complete(answer, self.now).unwrap();
    }

    fn judge(&self, proof: &Proof) -> Verdict {
        match proof.data[..] {
            [] if self.takes_empty_password => Verdict::Accepted(Acceptance::default()),
            _ if proof.mechanism == Mechanism::Sra => Verdict::Continue,
            [_, 0] => Verdict::Rejected("no".into()),
            [_, 0, ..] => Verdict::Accepted(Acceptance {
                identity: "p".into(),
                response: b"r".into(),
                key: self.key.clone().into(),
                needs_cipher: false,
            }),
            _ => Verdict::Continue,
        }
    }

    /// What a program does with tcsetattr.
    pub fn program_sets(&mut self, change: ModeChange) {
        self.terminal().program_sets(change);
        self.settle();
    }

    /// Runs the session and the scripted program in turn. Returns whether the program took a step.
    pub fn run_program(&mut self) -> bool {
        let steps_left =
            |this: &mut Self| this.terminal().program.as_ref().map(Program::steps_left);
        let before = steps_left(self);
        let step =
            |this: &mut Self| this.terminal().with_program(|program, end| _ = program.step(end));
        step(self);
        self.settle();
        step(self);
        steps_left(self) != before
    }

    pub fn advance_to(&mut self, time: Instant) {
        self.now = self.now.max(time);
        self.terminal().with_program(|program, _| program.now = program.now.max(time));
        self.settle();
    }

    /// Lets every wait of the opening run out, and returns what login is asked for.
    pub fn start_login(&mut self) -> LoginRequest {
        while let Some(deadline) = self.telnet().deadline() {
            self.advance_to(deadline);
        }
        let mut logins = self.tasks.extract_if(.., |task| matches!(task, Task::Login(_)));
        match logins.next() {
            Some(Task::Login(request)) => request,
            _ => LoginRequest::default(),
        }
    }
}
