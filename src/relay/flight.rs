//! Limits the output in flight to what the client has shown that it can take.
//!
//! TCP's congestion window counts packets, and so echoes of one byte can widen it to many times
//! what the link carries. An interrupt would have to wait for all of that.

use std::time::{Duration, Instant};

use crate::sys_term::net::SendState;

/// The limit for a client that has taken little so far. It is above TCP's own initial window of
/// ten segments, so that a new connection starts no slower.
const MIN_SEGMENTS: usize = 16;

/// By how much the limit can grow in one round trip. TCP's slow start only doubles its window.
const GAIN: u32 = 4;

/// Allows for delayed acknowledgements.
const SLACK: Duration = Duration::from_millis(50);

/// How late a client that comes back after an outage may be noticed.
const MAX_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// How many bytes may be unacknowledged: a multiple of the most that the client has ever taken in
/// about one round trip. It never falls, because TCP itself follows a link that becomes slower.
pub struct FlightLimit {
    most_taken: u64,
    /// When the present period of measuring began, and how much had been delivered by then.
    period_start: (Instant, u64),
    /// When the count of delivered bytes last changed, and to what.
    last_delivery: (Instant, u64),
}

impl FlightLimit {
    pub fn new(now: Instant) -> Self {
        Self { most_taken: 0, period_start: (now, 0), last_delivery: (now, 0) }
    }

    /// How many more bytes may be written, in whole segments.
    pub fn room(&mut self, tcp: &SendState, now: Instant) -> usize {
        self.measure(tcp, now);
        let limit = usize::try_from(u64::from(GAIN) * self.most_taken).unwrap_or(usize::MAX);
        let room = limit.max(MIN_SEGMENTS * tcp.segment_size).saturating_sub(tcp.unacknowledged);
        room - room.checked_rem(tcp.segment_size).unwrap_or(0)
    }

    /// When to ask again if there is no room. Poll cannot report an acknowledgement. The wait
    /// grows with the silence, so that a client that has gone costs little.
    pub fn next_check(&self, tcp: &SendState, now: Instant) -> Instant {
        now + MAX_CHECK_INTERVAL.min(tcp.round_trip.max(now - self.last_delivery.0) / 16)
    }

    fn measure(&mut self, tcp: &SendState, now: Instant) {
        if tcp.delivered != self.last_delivery.1 {
            self.last_delivery = (now, tcp.delivered);
        }
        // The gain does not apply to time spent in a queue. The limit thus keeps up with a queue
        // that others have filled, but adds little to a queue of our own.
        let queueing = tcp.round_trip.saturating_sub(tcp.least_round_trip);
        let period = tcp.least_round_trip + (queueing + SLACK) / GAIN;
        let (began, delivered_before) = self.period_start;
        let (elapsed, taken) = (now - began, tcp.delivered.saturating_sub(delivered_before));
        let microseconds = |time: Duration| time.as_micros() as u64;
        let in_one_period =
            taken.saturating_mul(microseconds(period)) / microseconds(elapsed.max(period));
        self.most_taken = self.most_taken.max(in_one_period);
        if elapsed >= period {
            self.period_start = (now, tcp.delivered);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SEGMENT: usize = 1448;
    const MILLISECOND: Duration = Duration::from_millis(1);

    /// A connection on a simulated clock, whose own windows hold nothing back.
    struct Connection {
        limit: FlightLimit,
        tcp: SendState,
        now: Instant,
    }

    impl Connection {
        fn new(least_round_trip: Duration) -> Self {
            let tcp = SendState {
                receive_window: usize::MAX,
                congestion_window: usize::MAX,
                segment_size: SEGMENT,
                unacknowledged: 0,
                delivered: 0,
                round_trip: least_round_trip,
                least_round_trip,
            };
            let now = Instant::now();
            Self { limit: FlightLimit::new(now), tcp, now }
        }

        /// Lets `time` pass, in which `count` bytes arrive, and then writes all that is allowed.
        /// Returns how much is then in flight.
        fn step(&mut self, time: Duration, count: usize) -> usize {
            self.now += time;
            self.limit.room(&self.tcp, self.now - MILLISECOND);
            self.tcp.unacknowledged -= count;
            self.tcp.delivered += count as u64;
            self.tcp.unacknowledged += self.limit.room(&self.tcp, self.now);
            self.tcp.unacknowledged
        }

        /// The same, where all that is in flight arrives after one round trip.
        fn round(&mut self) -> usize {
            self.step(self.tcp.round_trip, self.tcp.unacknowledged)
        }
    }

    #[test]
    fn a_slow_link_is_kept_busy_with_a_quarter_of_a_second_in_flight() {
        let mut link = Connection::new(MILLISECOND);
        link.round();
        for _ in 0..500 {
            // At 1 Mbit/s, a segment takes 12 ms.
            link.tcp.round_trip = 12 * MILLISECOND * (link.tcp.unacknowledged / SEGMENT) as u32;
            link.tcp.round_trip = link.tcp.round_trip.min(120 * MILLISECOND);
            let in_flight = link.step(12 * MILLISECOND, SEGMENT);
            assert!((10 * SEGMENT..31_000).contains(&in_flight), "{in_flight}");
        }
    }

    #[test]
    fn it_stays_ahead_of_slow_start_on_a_link_of_any_length() {
        for milliseconds in [1, 10, 30, 100, 600] {
            let mut link = Connection::new(milliseconds * MILLISECOND);
            for round in 0..8 {
                assert!(link.round() >= (10 * SEGMENT) << round, "{milliseconds} ms, {round}");
            }
        }
    }

    #[test]
    fn it_grows_behind_a_queue_that_others_have_filled() {
        let mut link = Connection::new(20 * MILLISECOND);
        link.tcp.round_trip = 500 * MILLISECOND;
        let first = link.round();
        for _ in 0..1000 {
            link.step(10 * MILLISECOND, link.tcp.unacknowledged / 50);
        }
        assert!(link.tcp.unacknowledged > 10 * first, "{}", link.tcp.unacknowledged);
    }

    #[test]
    fn a_pause_loses_nothing_of_what_was_learned() {
        let mut link = Connection::new(100 * MILLISECOND);
        let before = (0..5).map(|_| link.round()).max().unwrap();
        assert!(link.step(Duration::from_secs(600), before) >= before);
    }

    #[test]
    fn a_silent_client_is_checked_seldom_but_not_forgotten() {
        let mut link = Connection::new(MILLISECOND);
        link.round();
        let (end, mut checks) = (link.now + Duration::from_secs(60), 0);
        while link.now < end {
            assert_eq!(link.limit.room(&link.tcp, link.now), 0);
            let next = link.limit.next_check(&link.tcp, link.now);
            assert!(next <= link.now + MAX_CHECK_INTERVAL && checks < 500);
            (link.now, checks) = (next, checks + 1);
        }
    }
}
