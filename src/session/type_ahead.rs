//! Keeps what is typed ahead of login's prompts from being thrown away.
//!
//! PAM flushes the terminal's input around each question, so a script that sends a name and a
//! password at once would lose both. Input is therefore held until the program first speaks. If it
//! has flushed and prompted, it gets one line, and the next line waits for the next prompt. The
//! first prompt that is not login's ends this for good.

use std::time::{Duration, Instant};

use crate::codes::{CR, LF};
use crate::state::Telnet;

/// How long input is held for a program that says nothing.
const HOLD_LIMIT: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TypeAhead {
    /// The program has not started.
    Closed,
    Held {
        until: Instant,
        awaiting: Cue,
    },
    OneLine,
    Open,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cue {
    FirstOutput,
    FirstQuestion,
    /// The end of the echo of the line that was passed.
    Newline,
    Prompt,
    NextQuestion,
}

/// What the terminal shows of whoever has prompted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Asker {
    Login,
    /// Login, with echo off.
    LoginInSecret,
    /// A shell has taken the terminal over.
    Another,
}

/// What is known of a program before it starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reader {
    NotLogin,
    /// A flush will show whether it asks questions.
    Login,
    /// It asks for the name without a flush, and flushes for the password.
    BsdLogin,
}

impl TypeAhead {
    pub fn at_start(reader: Reader, now: Instant) -> Self {
        let held = |awaiting| Self::Held { until: now + HOLD_LIMIT, awaiting };
        match reader {
            Reader::NotLogin => Self::Open,
            Reader::Login => held(Cue::FirstOutput),
            Reader::BsdLogin => held(Cue::FirstQuestion),
        }
    }

    pub fn deadline(self) -> Option<Instant> {
        match self {
            Self::Held { until, .. } => Some(until),
            _ => None,
        }
    }

    pub fn expire(&mut self, now: Instant, input: &mut Telnet) {
        if self.deadline().is_some_and(|until| until <= now) {
            self.open(input);
        }
    }

    /// The part of `input` that may go to the terminal now.
    pub fn allowed(self, input: &[u8]) -> &[u8] {
        match self {
            Self::Open => input,
            Self::OneLine => input.split_inclusive(is_line_end).next().unwrap_or_default(),
            Self::Closed | Self::Held { .. } => &[],
        }
    }

    pub fn passed(&mut self, input: &[u8], now: Instant) {
        if *self == Self::OneLine && input.last().is_some_and(is_line_end) {
            *self = Self::Held { until: now + HOLD_LIMIT, awaiting: Cue::Newline };
        }
    }

    pub fn input_was_flushed(&mut self) {
        if let Self::Held { awaiting, .. } = self {
            *awaiting = match awaiting {
                Cue::FirstOutput | Cue::FirstQuestion => Cue::FirstQuestion,
                Cue::Newline | Cue::Prompt | Cue::NextQuestion => Cue::NextQuestion,
            };
        }
    }

    pub fn output_seen(
        &mut self,
        output: &[u8],
        input: &mut Telnet,
        asker: impl FnOnce() -> Asker,
    ) {
        let Self::Held { awaiting, .. } = self else {
            return;
        };
        if *awaiting == Cue::Newline && output.contains(&LF) {
            *awaiting = Cue::Prompt;
        }
        let is_prompt = !output.last().is_some_and(is_line_end);
        match awaiting {
            Cue::FirstOutput => self.open(input),
            Cue::Prompt if is_prompt => self.open(input),
            Cue::FirstQuestion if is_prompt => {
                // They were sent to wake the line, and would have gone with the flush.
                input.consume_typed(
                    input.typed().iter().take_while(|&byte| is_line_end(byte)).count(),
                );
                match asker() {
                    Asker::Login | Asker::LoginInSecret => *self = Self::OneLine,
                    Asker::Another => self.open(input),
                }
            }
            Cue::NextQuestion if is_prompt => match asker() {
                Asker::LoginInSecret => *self = Self::OneLine,
                // This may be a shell without job control, whose user must not be made to wait.
                Asker::Login if !input.typed().is_empty() => *self = Self::OneLine,
                Asker::Login | Asker::Another => self.open(input),
            },
            _ => {}
        }
    }

    fn open(&mut self, input: &mut Telnet) {
        // The terminal was cooked when they were typed. By now a line editor may have made it raw.
        input.make_returns_newlines();
        *self = Self::Open;
    }
}

fn is_line_end(byte: &u8) -> bool {
    matches!(*byte, CR | LF)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fuzzing::Bench;
    use crate::modes::Modes;

    fn typed(text: &str) -> (TypeAhead, Telnet) {
        let mut input = Telnet::new(Bench::policy(), Modes::cooked(), Instant::now());
        input.receive(&mut text.as_bytes());
        (TypeAhead::at_start(Reader::Login, Instant::now()), input)
    }

    /// What is passed on after a flush and a prompt.
    fn answer((gate, input): &mut (TypeAhead, Telnet), asker: Asker) -> String {
        gate.input_was_flushed();
        gate.output_seen(b"earlier echo\r\n", input, || asker);
        assert_eq!(gate.allowed(input.typed()), b"");
        gate.output_seen(b"prompt: ", input, || asker);
        let passed = gate.allowed(input.typed()).to_vec();
        gate.passed(&passed, Instant::now());
        input.consume_typed(passed.len());
        gate.output_seen(b"part of the echo", input, || asker);
        String::from_utf8(passed).unwrap()
    }

    #[test]
    fn login_gets_a_line_for_each_question_and_the_shell_the_rest() {
        let mut session = typed("\r\n\rbob\r\r123\rls\rid\r");
        let askers = [Asker::Login, Asker::LoginInSecret, Asker::Login, Asker::Another];
        let answers = askers.map(|asker| answer(&mut session, asker));
        assert_eq!(answers, ["bob\r", "\r", "123\r", "ls\nid\n"]);
    }

    #[test]
    fn a_login_that_flushes_only_for_the_password_gets_only_the_name_at_first() {
        let (_, mut input) = typed("bob\rsecret\r");
        let mut gate = TypeAhead::at_start(Reader::BsdLogin, Instant::now());
        gate.output_seen(b"login: ", &mut input, || Asker::Login);
        assert_eq!(gate.allowed(input.typed()), b"bob\r");
    }

    #[test]
    fn a_client_that_waits_for_a_shell_without_job_control_is_not_paced() {
        let mut session = typed("password\r");
        answer(&mut session, Asker::LoginInSecret);
        answer(&mut session, Asker::Login);
        assert_eq!(session.0, TypeAhead::Open);
    }

    #[test]
    fn any_other_program_gets_everything_when_it_speaks_or_stays_silent() {
        let (mut speaking, mut input) = typed("\ra\r");
        speaking.output_seen(b"hello\r\n", &mut input, || Asker::Login);
        assert_eq!(speaking.allowed(input.typed()), b"\na\n");
        let (mut silent, mut input) = typed("\ra\r");
        assert_eq!(silent.allowed(input.typed()), b"");
        silent.expire(Instant::now() + HOLD_LIMIT, &mut input);
        assert_eq!(silent.allowed(input.typed()), b"\na\n");
    }
}
