//! Keeps what is typed ahead of login's prompts from being thrown away.
//!
//! login flushes the terminal's input before each prompt, so a script that sends a name and a
//! password at once would lose both. Input is therefore held until the program first speaks. If it
//! has flushed and prompted, it gets one line, and the next line waits for the next prompt.

use std::time::{Duration, Instant};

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
    AnyOutput,
    /// The end of the echo of the line that was passed.
    Newline,
    Prompt,
    PromptAfterFlush,
}

impl TypeAhead {
    pub fn at_start(is_login: bool, now: Instant) -> Self {
        if is_login {
            Self::Held { until: now + HOLD_LIMIT, awaiting: Cue::AnyOutput }
        } else {
            Self::Open
        }
    }

    pub fn deadline(self) -> Option<Instant> {
        match self {
            Self::Held { until, .. } => Some(until),
            _ => None,
        }
    }

    pub fn expire(&mut self, now: Instant) {
        if self.deadline().is_some_and(|until| until <= now) {
            *self = Self::Open;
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
            *awaiting = Cue::PromptAfterFlush;
        }
    }

    pub fn output_seen(&mut self, output: &[u8]) {
        let Self::Held { awaiting, .. } = self else {
            return;
        };
        if *awaiting == Cue::Newline && output.contains(&b'\n') {
            *awaiting = Cue::Prompt;
        }
        let is_prompt = !output.last().is_some_and(is_line_end);
        match awaiting {
            Cue::AnyOutput => *self = Self::Open,
            Cue::Prompt if is_prompt => *self = Self::Open,
            Cue::PromptAfterFlush if is_prompt => *self = Self::OneLine,
            _ => {}
        }
    }
}

fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_that_flushes_gets_a_line_for_each_prompt() {
        let now = Instant::now();
        let mut gate = TypeAhead::at_start(true, now);
        for (prompt, input, line) in
            [("login: ", "bob\rpw\rls\r", "bob\r"), ("Password: ", "pw\rls\r", "pw\r")]
        {
            gate.input_was_flushed();
            gate.output_seen(b"earlier echo\r\n");
            assert_eq!(gate.allowed(input.as_bytes()), b"");
            gate.output_seen(prompt.as_bytes());
            assert_eq!(gate.allowed(input.as_bytes()), line.as_bytes());
            gate.passed(line.as_bytes(), now);
            gate.output_seen(b"part of the echo");
        }
        assert_eq!(gate.allowed(b"ls\r"), b"");
        gate.output_seen(b"\r\nmotd\r\n$ ");
        assert_eq!(gate, TypeAhead::Open);
    }

    #[test]
    fn any_other_program_gets_everything_when_it_speaks_or_stays_silent() {
        let now = Instant::now();
        let (mut speaking, mut silent) =
            (TypeAhead::at_start(true, now), TypeAhead::at_start(true, now));
        speaking.output_seen(b"hello\r\n");
        assert_eq!(speaking.allowed(b"a\rb\r"), b"a\rb\r");
        assert_eq!(silent.allowed(b"a\rb\r"), b"");
        silent.expire(now + HOLD_LIMIT);
        assert_eq!(silent.allowed(b"a\rb\r"), b"a\rb\r");
    }
}
