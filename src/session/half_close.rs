//! A client that has finished sending is served until the session falls quiet.

use std::time::{Duration, Instant};

/// After a half-close, the session ends when nothing has moved for this long.
const QUIET_LIMIT: Duration = Duration::from_secs(2);

/// What is known of the end of the client's input. Each `Instant` is when the quiet is long enough.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HalfClose {
    Open,
    /// We are not reading, and this system would not tell us of an end behind unread input.
    Possible(Instant),
    /// The client has finished, but we have not read all that it sent.
    Announced(Instant),
    Reached(Instant),
}

impl HalfClose {
    pub fn deadline(self) -> Option<Instant> {
        match self {
            Self::Open => None,
            Self::Possible(at) | Self::Announced(at) | Self::Reached(at) => Some(at),
        }
    }

    pub fn is_reached(self) -> bool {
        matches!(self, Self::Reached(_))
    }

    pub fn announce(&mut self, now: Instant) {
        if *self == Self::Open {
            *self = Self::Announced(now + QUIET_LIMIT);
        }
    }

    pub fn reach(&mut self, now: Instant) {
        *self = Self::Reached(self.deadline().unwrap_or(now + QUIET_LIMIT));
    }

    /// For a system that does not announce the end.
    pub fn guess(&mut self, is_reading: bool, now: Instant) {
        *self = match (*self, is_reading) {
            (Self::Open, false) => Self::Possible(now + QUIET_LIMIT),
            (Self::Possible(_), true) => Self::Open,
            (unchanged, _) => unchanged,
        };
    }

    pub fn restart_quiet(&mut self, now: Instant) {
        if let Self::Possible(at) | Self::Announced(at) | Self::Reached(at) = self {
            *at = now + QUIET_LIMIT;
        }
    }
}
