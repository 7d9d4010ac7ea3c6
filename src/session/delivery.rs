//! For `--idle-timeout`: output counts as passing for as long as the client goes on taking it.
//!
//! A slow client can need minutes for what we and TCP have stored, and meanwhile nothing is read
//! from the terminal. No event reports an acknowledgement, so the backlog is counted at intervals.

use std::time::{Duration, Instant};

/// How often the backlog is counted in one idle timeout.
const COUNTS: u32 = 4;

/// Follows the output from the last read of the terminal until the client has all of it.
#[derive(Debug)]
pub struct Delivery {
    interval: Option<Duration>,
    next_count: Option<Instant>,
    /// The smallest backlog so far. The answers to commands raise it, and are not data.
    least: Option<usize>,
}

impl Delivery {
    pub fn new(idle_timeout: Option<Duration>) -> Self {
        Self { interval: idle_timeout.map(|limit| limit / COUNTS), next_count: None, least: None }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.next_count
    }

    pub fn restart(&mut self, now: Instant) {
        (self.next_count, self.least) = (self.interval.map(|interval| now + interval), None);
    }

    /// Returns whether the client may have taken output since the last count.
    pub fn count(&mut self, backlog: usize, now: Instant) -> bool {
        let has_moved = self.least.map_or(backlog > 0, |least| backlog < least);
        // The last count must fall on the timeout itself, however late the others are made.
        let last = if has_moved { now } else { self.next_count.unwrap_or(now) };
        self.next_count = if backlog > 0 { self.interval.map(|time| last + time) } else { None };
        self.least = Some(self.least.map_or(backlog, |least| least.min(backlog)));
        has_moved
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fuzzing::Harness;
    use crate::session::{Ending, Settings, Task};

    /// The seconds until a session is idle whose client takes 24,000 bytes at 2400 bit/s, but stops
    /// after `reading` seconds. Its window opens every 9 s, and it sends a command each second.
    fn idle_after(reading: usize) -> usize {
        let idle_timeout = Some(Duration::from_secs(10));
        let settings = Settings { idle_timeout, ..Harness::settings() };
        let mut harness = Harness::with(Harness::policy(), settings);
        harness.start_login();
        harness.terminal().program_writes(&[b'x'; 24_000]);
        let began = harness.now;
        let is_idle = |&second: &usize| {
            harness.unacknowledged =
                24_000_usize.saturating_sub(240 * (second.min(reading) / 9 * 9));
            harness.advance_to(began + Duration::from_secs(second as u64));
            harness.feed(b"\xff\xf6");
            harness.tasks.contains(&Task::End(Ending::Idle))
        };
        (0..1000).find(is_idle).unwrap()
    }

    #[test]
    fn a_session_is_idle_only_once_the_client_takes_no_more() {
        for (reading, last_taken) in [(0, 0), (27, 27), (1000, 108)] {
            let silence = idle_after(reading).checked_sub(last_taken);
            assert!(matches!(silence, Some(10..=13)), "{reading}: {silence:?}");
        }
    }
}
