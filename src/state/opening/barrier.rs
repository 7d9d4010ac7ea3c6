//! Finds out that the client has finished reacting to all that we have said.
//!
//! No message announces that tickets will be forwarded, or that the client will encipher its
//! typing. But clients answer in order, so once a later question has its answer, those have come or
//! never will.

use crate::defs::{Opt, Verb};
use crate::wire::Wire;

/// Whether a timing mark must be sent, is unanswered, or has been answered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Needed,
    Waiting,
    Passed,
}

/// Sends DO TIMING-MARK, and tracks whether the client has answered the latest one.
#[derive(Debug, Default)]
pub struct TimingMarkBarrier {
    state: State,
    marks_sent: u32,
    marks_answered: u32,
}

impl TimingMarkBarrier {
    pub fn is_needed(&self) -> bool {
        self.state == State::Needed
    }

    pub fn is_passed(&self) -> bool {
        self.state == State::Passed
    }

    pub fn send_mark(&mut self, wire: &mut Wire) {
        self.state = State::Waiting;
        self.marks_sent = self.marks_sent.saturating_add(1);
        wire.say(Verb::Do, Opt::TIMING_MARK);
    }

    /// Asks for another mark, because our reply to the client's last message may bring more
    /// messages.
    pub fn renew(&mut self) {
        self.state = State::Needed;
    }

    /// Returns whether the mark was one of ours.
    pub fn receive_mark(&mut self) -> bool {
        let is_ours = self.marks_answered < self.marks_sent;
        self.marks_answered += u32::from(is_ours);
        self.pass_if(is_ours && self.marks_answered == self.marks_sent);
        is_ours
    }

    /// The questions go out with the first mark, for a client that ignores marks.
    pub fn receive_answer(&mut self) {
        self.pass_if(self.marks_sent == 1);
    }

    fn pass_if(&mut self, is_answered: bool) {
        if is_answered && self.state == State::Waiting {
            self.state = State::Passed;
        }
    }
}
