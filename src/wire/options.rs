//! Which options are on, and what to answer when the client speaks of one.
//!
//! This is BSD's method, which counts the answers owed, and not the queue of RFC 1143. The queue
//! would hold WILL ECHO back until an earlier WONT ECHO is acknowledged, and a password prompt
//! cannot wait for that. Neither method stops a peer that repeats a refused request for ever, so
//! each option also has an allowance of messages.

use crate::defs::{Opt, Side};

/// How often the client may ask for one option while no data passes.
pub const ALLOWANCE: u8 = 32;

/// What a message from the client did to an option.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    /// The client agreed to our request.
    Confirmed,
    /// The client refused our request.
    Refused,
    /// We agreed to the client's request.
    Accepted,
    /// We refused the client's request.
    Declined,
    /// The client turned the option off.
    Withdrawn,
}

impl Change {
    pub fn is_on(self) -> bool {
        matches!(self, Self::Confirmed | Self::Accepted)
    }

    /// The answer that the client is owed: on, off or none.
    pub fn answer(self) -> Option<bool> {
        match self {
            Self::Accepted => Some(true),
            Self::Declined | Self::Withdrawn => Some(false),
            Self::Confirmed | Self::Refused => None,
        }
    }
}

/// The negotiation of one option on one side.
#[derive(Debug, Clone, Copy, Default)]
struct OptionState {
    /// Whether the client last said WILL or DO.
    client_says_on: bool,
    wanted: bool,
    answers_owed: u8,
}

/// The state of every option, on both sides.
#[derive(Debug)]
pub struct OptionTable {
    entries: Box<[[OptionState; 2]; 256]>,
    spent: Vec<((Opt, Side), u8)>,
}

impl Default for OptionTable {
    fn default() -> Self {
        Self { entries: Box::new([Default::default(); 256]), spent: Vec::new() }
    }
}

#[expect(clippy::indexing_slicing, reason = "there is an entry for each byte and each side")]
impl OptionTable {
    fn get(&self, side: Side, option: Opt) -> OptionState {
        self.entries[usize::from(option.0)][side as usize]
    }

    fn get_mut(&mut self, side: Side, option: Opt) -> &mut OptionState {
        &mut self.entries[usize::from(option.0)][side as usize]
    }
}

impl OptionTable {
    pub fn is_on(&self, side: Side, option: Opt) -> bool {
        let entry = self.get(side, option);
        entry.client_says_on && entry.wanted
    }

    /// Whether the client last said "on", whatever we made of that.
    pub fn client_says_on(&self, side: Side, option: Opt) -> bool {
        self.get(side, option).client_says_on
    }

    pub fn is_unanswered(&self, side: Side, option: Opt) -> bool {
        let entry = self.get(side, option);
        entry.wanted && entry.answers_owed > 0
    }

    /// The options that we want on, in ascending order.
    pub fn wanted(&self) -> impl Iterator<Item = (Opt, Side)> {
        let all =
            (0..=u8::MAX).flat_map(|code| [(Opt(code), Side::Server), (Opt(code), Side::Client)]);
        all.filter(|&(option, side)| self.get(side, option).wanted)
    }

    /// For an option that the client has on from before this table was made.
    pub fn assume_on(&mut self, side: Side, option: Opt) {
        *self.get_mut(side, option) =
            OptionState { client_says_on: true, wanted: true, answers_owed: 0 };
    }

    /// Records our wish, and returns whether the client must be told.
    pub fn request(&mut self, side: Side, option: Opt, on: bool) -> bool {
        let entry = self.get_mut(side, option);
        if entry.wanted == on {
            return false;
        }
        entry.wanted = on;
        entry.answers_owed = entry.answers_owed.saturating_add(1);
        true
    }

    pub fn receive(&mut self, side: Side, option: Opt, on: bool, accept: bool) -> Option<Change> {
        let entry = self.get_mut(side, option);
        let was_on = std::mem::replace(&mut entry.client_says_on, on);
        let is_answer = entry.answers_owed > 0;
        // A repeat means that the client saw no need to answer the message in between.
        entry.answers_owed = entry.answers_owed.saturating_sub(if on == was_on { 2 } else { 1 });
        if entry.answers_owed > 0 {
            return None;
        }
        let change = match (on, entry.wanted) {
            (true, true) if is_answer => Change::Confirmed,
            (true, true) | (false, false) => return None,
            (true, false) if accept => Change::Accepted,
            (true, false) => Change::Declined,
            (false, true) if was_on => Change::Withdrawn,
            (false, true) => Change::Refused,
        };
        entry.wanted = change.is_on();
        entry.answers_owed = u8::from(change == Change::Declined);
        Some(change)
    }

    /// Counts a message from the client, and returns whether it still deserves attention.
    pub fn spend_allowance(&mut self, side: Side, option: Opt) -> bool {
        let Some((_, spent)) = self.spent.iter_mut().find(|(key, _)| *key == (option, side)) else {
            self.spent.push(((option, side), 1));
            return true;
        };
        *spent = spent.saturating_add(1);
        *spent <= ALLOWANCE
    }

    /// Data has passed, or time: whatever the client says next is not part of a loop.
    pub fn renew_allowances(&mut self) {
        self.spent.clear();
    }
}
