//! Decides how much output the kernel is given, and when.
//!
//! An interrupt cannot take back what is in the socket, so the socket gets only what TCP can send
//! at once. [`SendWindow`] has no descriptor and no clock. The relay gives it the client's
//! connection as a [`Transport`], and the tests give it a model of TCP.

#[cfg(test)]
mod model;
#[cfg(test)]
mod tests;

use std::io;
use std::time::{Duration, Instant};

use crate::session::OutputState;
use crate::sys_term::net::SendState;
use crate::utility::output::{Chunk, OutputQueue};

/// How much output is gathered for one write. It is small on a slow link, where all that is
/// queued delays an interrupt, and doubles whenever the socket takes it whole.
const MIN_BATCH: usize = 4 * 1024;
const MAX_BATCH: usize = 32 * 1024;

/// What is written to a client whose window is full, so that poll will report when it opens. It
/// takes a second at 300 bit/s.
const BEYOND_WINDOW: usize = 32;

/// The limit on output in flight for a client that has taken little so far. It is above TCP's own
/// initial window of ten segments, so that a new connection starts no slower.
const MIN_SEGMENTS: usize = 16;

/// By how much that limit can grow in one round trip. TCP's slow start only doubles its window.
const GAIN: u32 = 4;

/// Allows for delayed acknowledgements.
const SLACK: Duration = Duration::from_millis(50);

/// How late a client that comes back after an outage may be noticed.
const MAX_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// What the window needs of a connection. Nothing here blocks.
pub trait Transport {
    /// Whether poll reports room in the socket.
    fn is_writable(&self) -> bool;

    /// `None` if the kernel does not say.
    fn send_state(&self) -> Option<SendState>;

    /// Returns how much of the chunk was taken.
    fn write(&mut self, chunk: Chunk<'_>) -> io::Result<usize>;

    /// How many bytes TCP sends for a write, beyond those of the chunk. Call it after `flush`.
    fn overhead(&self) -> usize;

    /// Passes on what `write` has taken but the socket has not. Returns whether that is all.
    fn flush(&mut self) -> io::Result<bool>;
}

/// What output is waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Blocked {
    /// Room in the socket, which poll reports.
    OnSocket,
    /// Room under the limit on output in flight, which is next checked at this time.
    OnFlightLimit(Instant),
}

/// The room for output: the least of what the client's window, the congestion window and our own
/// limit on output in flight allow. It is counted in the bytes that TCP sends, with those of TLS.
///
/// That limit is needed because the congestion window counts packets, so echoes of one byte can
/// widen it to many times what the link carries. An interrupt would have to wait for all of that.
pub struct SendWindow {
    blocked: Option<Blocked>,
    batch: usize,
    /// How many bytes may be written before the socket is asked for room again.
    credit: usize,
    /// How much of the credit outlasts a flush, so that most echoes cost no question to the kernel.
    /// After a burst it is none, because the next write must learn how soon that burst arrived.
    spare: usize,
    /// The most that the client has ever taken in about one round trip. It never falls, because TCP
    /// itself follows a link that becomes slower.
    most_taken: u64,
    /// The busy time at which the present period of measuring began, and how much had been delivered
    /// by then. Pauses do not count, or the end of one burst would seem to take until the next.
    period_start: (Duration, u64),
    /// When the count of delivered bytes last changed, and to what.
    last_delivery: (Instant, u64),
}

impl SendWindow {
    pub fn new(now: Instant) -> Self {
        Self {
            blocked: None,
            batch: MIN_BATCH,
            credit: 0,
            spare: 0,
            most_taken: 0,
            period_start: (Duration::ZERO, 0),
            last_delivery: (now, 0),
        }
    }

    /// Whether the last flush left output behind, and it is too soon to try again.
    pub fn is_blocked(&self) -> bool {
        self.blocked.is_some()
    }

    pub fn waits_for_socket(&self) -> bool {
        self.blocked == Some(Blocked::OnSocket)
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.blocked {
            Some(Blocked::OnFlightLimit(time)) => Some(time),
            Some(Blocked::OnSocket) | None => None,
        }
    }

    pub fn output_state(&self) -> OutputState {
        OutputState { is_blocked: self.is_blocked(), batch: self.batch }
    }

    /// Allows another flush, if what the last one waited for has come.
    pub fn unblock(&mut self, is_writable: bool, now: Instant) {
        self.blocked.take_if(|blocked| match blocked {
            Blocked::OnSocket => is_writable,
            Blocked::OnFlightLimit(time) => *time <= now,
        });
    }

    /// For when no interrupt can come. From now on, output waits only for the socket.
    pub fn lift_flight_limit(&mut self) {
        self.most_taken = u64::MAX;
    }

    /// Writes what TCP can send at once. The rest stays in `outbox`, where an interrupt can still
    /// discard it.
    pub fn flush(
        &mut self,
        link: &mut impl Transport,
        outbox: &mut OutputQueue,
        now: Instant,
    ) -> io::Result<()> {
        let total = outbox.len();
        self.blocked = loop {
            // TLS holds back its last record, which must be in the socket to be counted.
            if !link.flush()? {
                break Some(Blocked::OnSocket);
            }
            if outbox.len() == 0 {
                break None;
            }
            let overhead = link.overhead();
            if let Err(blocked) = self.renew_credit(link, outbox.len() + overhead, now) {
                break Some(blocked);
            }
            let room = self.credit.saturating_sub(overhead).max(1);
            let count = match outbox.next_chunk(room) {
                Some(Chunk::Normal(bytes)) => {
                    link.write(Chunk::Normal(bytes.get(..room).unwrap_or(bytes)))?
                }
                Some(urgent) => link.write(urgent)?,
                None => 0,
            };
            if count == 0 {
                break Some(Blocked::OnSocket);
            }
            outbox.advance(count);
            self.credit = self.credit.saturating_sub(count + overhead);
        };
        self.credit = self.credit.min(self.spare);
        if self.is_blocked() {
            self.batch = MIN_BATCH.max(self.batch / 4);
        } else if total >= self.batch {
            self.batch = MAX_BATCH.min(self.batch * 2);
        }
        Ok(())
    }

    /// Asks for room, unless the credit covers `waiting` bytes. Fails if there is none.
    fn renew_credit(
        &mut self,
        link: &impl Transport,
        waiting: usize,
        now: Instant,
    ) -> Result<(), Blocked> {
        if self.credit >= waiting {
            return Ok(());
        }
        self.credit = 0;
        // A write would not tell that the socket is full: Linux goes on adding to its last packet,
        // up to 64 KiB beyond the limit on unsent data.
        if !link.is_writable() {
            return Err(Blocked::OnSocket);
        }
        // No TCP has an empty congestion window, so such an answer says nothing.
        let Some(tcp) = link.send_state().filter(|tcp| tcp.congestion_window > 0) else {
            (self.credit, self.spare) = (usize::MAX, MIN_BATCH);
            return Ok(());
        };
        let left_of = |window: usize| window.saturating_sub(tcp.unacknowledged);
        // The client's window must be filled to the byte. TCP holds back a segment that does not
        // fit, and Linux rounds up what is left of a window, so that window would never close.
        let room = match left_of(tcp.receive_window) {
            left if left <= link.overhead() => BEYOND_WINDOW + link.overhead(),
            left => left.min(left_of(tcp.congestion_window).max(tcp.segment_size)),
        };
        self.measure(&tcp, now);
        let is_burst = waiting + tcp.unacknowledged >= tcp.segment_size;
        self.spare = if is_burst { 0 } else { MIN_BATCH };
        self.credit = room.min(self.room_in_flight(&tcp));
        if self.credit > 0 {
            Ok(())
        } else {
            Err(Blocked::OnFlightLimit(self.next_check(&tcp, now)))
        }
    }

    /// How many more bytes may be unacknowledged, in whole segments.
    fn room_in_flight(&self, tcp: &SendState) -> usize {
        let limit = self.most_taken.saturating_mul(GAIN.into()).try_into().unwrap_or(usize::MAX);
        let room = limit.max(MIN_SEGMENTS * tcp.segment_size).saturating_sub(tcp.unacknowledged);
        room - room.checked_rem(tcp.segment_size).unwrap_or(0)
    }

    /// Poll cannot report an acknowledgement. The wait grows with the silence, so that a client
    /// that has gone costs little.
    fn next_check(&self, tcp: &SendState, now: Instant) -> Instant {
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
        let elapsed = tcp.busy_time.saturating_sub(began);
        let taken = tcp.delivered.saturating_sub(delivered_before);
        let microseconds = |time: Duration| time.as_micros() as u64;
        let in_one_period =
            taken.saturating_mul(microseconds(period)) / microseconds(elapsed.max(period));
        self.most_taken = self.most_taken.max(in_one_period);
        // Each burst is measured alone. A token bucket passes any number of short ones in no time.
        if elapsed >= period || tcp.unacknowledged == 0 {
            self.period_start = (tcp.busy_time, tcp.delivered);
        }
    }
}
