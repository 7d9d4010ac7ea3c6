//! A model of Linux's TCP at both ends of a link that loses nothing. Times are in milliseconds, and
//! places in the stream are counts of bytes.

use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::time::Duration;

use super::Transport;
use crate::sys_term::net::SendState;
use crate::utility::output::Chunk;

pub const SEGMENT: usize = 1448;
const ACK_DELAY: usize = 40;
/// After this long, a segment that does not fit the client's window is cut to fit.
const PERSIST_TIME: usize = 200;
/// The sender waits while the link has this much of its data queued.
const MAX_QUEUE: usize = 100;

/// The link, the client, and how the connection starts.
#[derive(Debug, Clone, Copy)]
pub struct Path {
    pub round_trip: usize,
    /// Added to the round trip by the traffic of others.
    pub queueing: usize,
    /// In bytes per millisecond, which is kB/s.
    pub rate: usize,
    pub read_rate: usize,
    pub receive_buffer: usize,
    /// The client advertises its window in multiples of this.
    pub window_unit: usize,
    /// The congestion window at the start, in segments.
    pub initial_window: usize,
    /// What TLS adds to each write.
    pub overhead: usize,
}

/// How the socket answers the server's questions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum KernelAnswers {
    True,
    /// It tells nothing and takes everything, which makes any server a plain one.
    None,
    /// It takes everything, and its `tcp_info` is full of zeros.
    Zeros,
}

/// Both ends of one connection, and the packets between them.
pub struct Tcp {
    pub path: Path,
    pub answers: KernelAnswers,
    /// How often the server has asked for the state.
    pub questions: Cell<usize>,
    pub now: usize,
    /// The output that has been written, and the bytes that it has put in the stream.
    pub payload: usize,
    pub written: usize,
    sent: usize,
    pub acknowledged: usize,
    /// Where the client's window ends, as far as the server has heard.
    window_end: usize,
    congestion_window: usize,
    round_trip: usize,
    last_sent: usize,
    busy_time: usize,
    /// The end of each unacknowledged segment, and when it was sent.
    in_flight: VecDeque<(usize, usize)>,
    /// When the link will have carried all that is queued, in microseconds.
    link_free: usize,
    /// Segments and acknowledgements, each with the time of its arrival.
    segments: VecDeque<(usize, usize)>,
    acknowledgements: VecDeque<(usize, usize, usize)>,
    pub received: usize,
    pub read: usize,
    /// What the client last acknowledged, and where its window then ended.
    advertised: (usize, usize),
    ack_due: Option<usize>,
}

impl Tcp {
    pub fn new(path: Path, answers: KernelAnswers) -> Self {
        Self {
            path,
            answers,
            questions: Cell::new(0),
            now: 0,
            payload: 0,
            written: 0,
            sent: 0,
            acknowledged: 0,
            window_end: path.receive_buffer,
            congestion_window: path.initial_window,
            round_trip: path.round_trip + path.queueing,
            last_sent: 0,
            busy_time: 0,
            in_flight: VecDeque::new(),
            link_free: 0,
            segments: VecDeque::new(),
            acknowledgements: VecDeque::new(),
            received: 0,
            read: 0,
            advertised: (0, path.receive_buffer),
            ack_due: None,
        }
    }

    pub fn unsent(&self) -> usize {
        self.written - self.sent
    }

    /// Lets one millisecond pass.
    pub fn tick(&mut self) {
        self.now += 1;
        self.busy_time += usize::from(self.acknowledged < self.written);
        self.run_client();
        while let Some(&(arrival, acknowledged, window_end)) = self.acknowledgements.front()
            && arrival <= self.now
        {
            self.acknowledgements.pop_front();
            (self.acknowledged, self.window_end) = (acknowledged, window_end);
            while let Some(&(end, sent_at)) = self.in_flight.front()
                && end <= acknowledged
            {
                self.in_flight.pop_front();
                self.round_trip = (7 * self.round_trip + self.now - sent_at).div_ceil(8);
                self.congestion_window += 1;
            }
        }
        self.transmit();
    }

    fn transmit(&mut self) {
        while self.in_flight.len() < self.congestion_window
            && self.link_free <= (self.now + MAX_QUEUE) * 1000
        {
            let (whole, room) = (self.unsent().min(SEGMENT), self.window_end - self.sent);
            let may_cut = self.in_flight.is_empty() && self.now >= self.last_sent + PERSIST_TIME;
            let length = whole.min(room);
            if length == 0 || (length < whole && !may_cut) {
                return;
            }
            (self.sent, self.last_sent) = (self.sent + length, self.now);
            self.link_free = self.link_free.max(self.now * 1000) + length * 1000 / self.path.rate;
            let arrival = self.link_free / 1000 + self.path.queueing + self.path.round_trip / 2;
            self.segments.push_back((arrival, self.sent));
            self.in_flight.push_back((self.sent, self.now));
        }
    }

    fn run_client(&mut self) {
        while let Some(&(arrival, end)) = self.segments.front()
            && arrival <= self.now
        {
            self.segments.pop_front();
            self.received = end;
            self.ack_due.get_or_insert(self.now + ACK_DELAY);
        }
        self.read = self.received.min(self.read.saturating_add(self.path.read_rate));
        let (unit, (acknowledged, window_end)) = (self.path.window_unit, self.advertised);
        let free = (self.read + self.path.receive_buffer).saturating_sub(self.received);
        let (free, promised) = (free - free % unit, window_end - self.received);
        let has_opened = free >= (2 * promised).max(SEGMENT);
        let is_due = self.ack_due.is_some_and(|due| due <= self.now);
        if has_opened || is_due || self.received - acknowledged > SEGMENT {
            // A window never shrinks, so what is left of it is rounded up, even beyond the buffer.
            let window_end = self.received + free.max(promised.next_multiple_of(unit));
            (self.advertised, self.ack_due) = ((self.received, window_end), None);
            let arrival = self.now + self.path.round_trip.div_ceil(2);
            self.acknowledgements.push_back((arrival, self.received, window_end));
        }
    }
}

impl Transport for Tcp {
    fn is_writable(&self) -> bool {
        self.unsent() == 0 || self.answers != KernelAnswers::True
    }

    fn send_state(&self) -> Option<SendState> {
        self.questions.set(self.questions.get() + 1);
        let time = |milliseconds| Duration::from_millis(milliseconds as u64);
        match self.answers {
            KernelAnswers::True => Some(SendState {
                receive_window: self.window_end - self.acknowledged,
                congestion_window: self.congestion_window * SEGMENT,
                segment_size: SEGMENT,
                unacknowledged: self.written - self.acknowledged,
                delivered: self.acknowledged as u64,
                busy_time: time(self.busy_time),
                round_trip: time(self.round_trip),
                least_round_trip: time(self.path.round_trip),
            }),
            KernelAnswers::None => None,
            KernelAnswers::Zeros => Some(SendState::default()),
        }
    }

    fn write(
        &mut self,
        (Chunk::Normal(bytes) | Chunk::Urgent(bytes)): Chunk<'_>,
    ) -> io::Result<usize> {
        self.payload += bytes.len();
        self.written += bytes.len() + self.path.overhead;
        self.transmit();
        Ok(bytes.len())
    }

    fn overhead(&self) -> usize {
        self.path.overhead
    }

    fn flush(&mut self) -> io::Result<bool> {
        Ok(true)
    }
}
