//! `--max-failures`: each source's connections that have not led to a login.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use crate::cli::Network;
use crate::sys_term::process::Pid;

const PENALTY: Duration = Duration::from_secs(600);
/// Beyond this the oldest failure is forgotten, so that a full table keeps no one out.
const MAX_REMEMBERED: usize = 16 * 1024;

/// Whoever has one IPv6 address has all of its /64.
fn source(address: IpAddr) -> Network {
    Network::around(address, 64)
}

/// Counts, for each source, its open connections without a login and its recent failures.
pub struct Failures {
    limit: usize,
    /// By monitor: the connections that may yet lead to a login.
    open: HashMap<Pid, Network>,
    /// Oldest first, with the time when each is forgotten.
    failed: VecDeque<(Instant, Network)>,
    /// How many of both each source has.
    slots_in_use: HashMap<Network, usize>,
}

impl Failures {
    pub fn new(limit: usize) -> Self {
        Self { limit, open: HashMap::new(), failed: VecDeque::new(), slots_in_use: HashMap::new() }
    }

    /// Whether a source may open another connection. Only telnet-login announces a login, so if the
    /// source is at its limit, this asks which of its open connections are still waiting for one.
    pub fn has_room(
        &mut self,
        address: IpAddr,
        now: Instant,
        awaits_login: impl Fn(Pid) -> bool,
    ) -> bool {
        while self.failed.front().is_some_and(|&(until, _)| until <= now) {
            self.forget_oldest();
        }
        let source = source(address);
        let in_use = self.slots_in_use.get(&source).copied().unwrap_or(0);
        let Some(excess) = in_use.checked_sub(self.limit) else { return true };
        let open = self.open.iter().filter(|&(_, &from)| from == source);
        open.filter(|&(&monitor, _)| !awaits_login(monitor)).nth(excess).is_some()
    }

    /// What a client that has no room should do.
    pub fn advice(&self, address: IpAddr, now: Instant) -> String {
        let source = source(address);
        let Some((until, _)) = self.failed.iter().find(|(_, from)| *from == source) else {
            return "Log in on one of them first".into();
        };
        match until.saturating_duration_since(now).as_secs().div_ceil(60) {
            0 | 1 => "Try again in a minute".into(),
            minutes => format!("Try again in {minutes} minutes"),
        }
    }

    pub fn begin(&mut self, monitor: Pid, address: IpAddr) {
        self.open.insert(monitor, source(address));
        *self.slots_in_use.entry(source(address)).or_default() += 1;
    }

    pub fn release(&mut self, monitor: Pid) {
        if let Some(source) = self.open.remove(&monitor) {
            self.count_down(source);
        }
    }

    /// Records that a connection has ended. It counts as a failure unless its slot was released.
    pub fn end(&mut self, monitor: Pid, now: Instant) {
        let Some(source) = self.open.remove(&monitor) else { return };
        if self.failed.len() == MAX_REMEMBERED {
            self.forget_oldest();
        }
        self.failed.push_back((now + PENALTY, source));
    }

    fn forget_oldest(&mut self) {
        if let Some((_, source)) = self.failed.pop_front() {
            self.count_down(source);
        }
    }

    fn count_down(&mut self, source: Network) {
        if let Some(count @ 2..) = self.slots_in_use.remove(&source) {
            self.slots_in_use.insert(source, count - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn fail(table: &mut Failures, address: IpAddr, now: Instant) {
        assert!(table.has_room(address, now, |_| true));
        table.begin(Pid::from_raw(2), address);
        table.end(Pid::from_raw(2), now);
    }

    #[test]
    fn a_failure_counts_against_its_whole_64_for_ten_minutes() {
        let (mut table, now) = (Failures::new(1), Instant::now());
        fail(&mut table, "2001:db8:0:1::1".parse().unwrap(), now);
        let mut has_room = |address: &str, seconds| {
            table.has_room(address.parse().unwrap(), now + Duration::from_secs(seconds), |_| false)
        };
        assert!(has_room("2001:db8:0:2::1", 0));
        assert!(!has_room("2001:db8:0:1:ffff::2", 599));
        assert!(has_room("2001:db8:0:1::1", 600));
        assert!(table.slots_in_use.is_empty());
    }

    #[test]
    fn the_wait_is_until_the_oldest_failure_is_forgotten() {
        let (mut table, now) = (Failures::new(2), Instant::now());
        let (address, after) =
            (Ipv4Addr::LOCALHOST.into(), |seconds| now + Duration::from_secs(seconds));
        assert_eq!(table.advice(address, now), "Log in on one of them first");
        fail(&mut table, address, now);
        fail(&mut table, address, after(300));
        assert_eq!(table.advice(address, after(410)), "Try again in 4 minutes");
        assert_eq!(table.advice(address, after(590)), "Try again in a minute");
    }

    #[test]
    fn a_full_table_stays_bounded_and_admits_a_new_source() {
        let (mut table, now) = (Failures::new(1), Instant::now());
        let address = |number: usize| IpAddr::from(Ipv4Addr::from_bits(number as u32));
        (1..=3 * MAX_REMEMBERED).for_each(|number| fail(&mut table, address(number), now));
        assert_eq!(
            (table.failed.len(), table.slots_in_use.len()),
            (MAX_REMEMBERED, MAX_REMEMBERED)
        );
        assert!(!table.has_room(address(3 * MAX_REMEMBERED), now, |_| true));
    }
}
