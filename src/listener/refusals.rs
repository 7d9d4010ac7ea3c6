//! Turns clients away, at a bounded cost in descriptors and in lines of the log.

use std::collections::VecDeque;
use std::net::{SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use crate::config::Refusal;
use crate::log::Log;
use crate::monitor::{Connection, REFUSAL_LINGER, log_refusal, numeric};

const MAX_LINGERING: usize = 16;
/// This many refusals in a period are logged one by one, and the others as a count.
const MAX_LINES: usize = 10;
const PERIOD: Duration = Duration::from_secs(10);

/// The connections that were refused lately, and the count that limits their log lines.
pub struct Refusals {
    log: Log,
    /// Closing at once could reset the connection before the client has read why.
    lingering: VecDeque<(Instant, TcpStream)>,
    period: Option<Period>,
}

/// The refusals of the current ten seconds.
struct Period {
    end: Instant,
    count: usize,
    last: (Option<SocketAddr>, String),
}

impl Refusals {
    pub fn new(log: Log) -> Self {
        Self { log, lingering: VecDeque::new(), period: None }
    }

    pub fn add(&mut self, connection: Connection, refusal: Refusal, now: Instant) {
        self.expire(now);
        if !connection.is_proxys_own() {
            let (end, before) = self.period.take().map_or((now + PERIOD, 0), |p| (p.end, p.count));
            let detail = connection.detail(&refusal);
            if before < MAX_LINES {
                log_refusal(connection.address, &detail, self.log);
            }
            self.period =
                Some(Period { end, count: before + 1, last: (connection.address, detail) });
        }
        connection.send_refusal(&refusal);
        if self.lingering.len() == MAX_LINGERING {
            self.lingering.pop_front();
        }
        self.lingering.push_back((now + REFUSAL_LINGER, connection.socket));
    }

    pub fn deadline(&self) -> Option<Instant> {
        let next_close = self.lingering.front().map(|(until, _)| *until);
        next_close.into_iter().chain(self.period.as_ref().map(|period| period.end)).min()
    }

    pub fn expire(&mut self, now: Instant) {
        self.lingering.retain(|(until, _)| *until > now);
        if self.period.as_ref().is_some_and(|period| period.end <= now) {
            self.end_period();
        }
    }

    pub fn end_period(&mut self) {
        if let Some(Period { count, last: (address, detail), .. }) = self.period.take()
            && count > MAX_LINES
        {
            let (more, address) = (count - MAX_LINES, numeric(address));
            self.log.error(format_args!("refused {more} more; the last was {address}: {detail}"));
        }
    }

    pub fn free_descriptors(&mut self) {
        self.lingering.clear();
    }
}
