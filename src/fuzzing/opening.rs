//! The opening on a simulated clock, against a client whose habits and delays are the input.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Harness;
use super::choices::Choices;
use super::client::{Behaviour, Client, Encryption, Reaction};
use crate::auth::{self, AuthPolicy, Mechanism};
use crate::session::{Ending, Task};
use crate::state::{OPENING_LIMIT, Policy, TlsMode};

/// In milliseconds, on both sides of each limit.
const DELAYS: [u64; 16] = [0, 0, 0, 0, 0, 0, 0, 1, 90, 700, 1690, 2500, 4400, 9000, 31_000, 70_000];

impl Choices<'_> {
    fn policy(&mut self) -> Policy {
        use {Mechanism::*, TlsMode::*};
        let tls =
            self.of(&[None, None, Some(Optional), Some(Optional), Some(Required), Some(Implicit)]);
        let mechanisms = self.of(&[&[][..], &[KerberosV5], &[KerberosV5], &[KerberosV5]]);
        let mechanisms = if auth::IS_BUILT { mechanisms } else { &[] };
        let is_demanded = self.of(&[false, false, true]) && !mechanisms.is_empty();
        let mut policy = Policy {
            tls: tls.filter(|_| cfg!(feature = "tls")),
            auth: AuthPolicy { is_demanded, ..Harness::offering(mechanisms) },
            round_trip: Duration::from_millis(self.of(&[0, 0, 100, 1500])),
            negotiation_timeout: self
                .of(&[None, None, None, Some(0), Some(300), Some(20_000)])
                .map(Duration::from_millis),
            ..Harness::policy()
        };
        (policy.linemode.offer, policy.linemode.hold) =
            self.of(&[(false, false), (true, false), (true, true)]);
        policy
    }

    fn behaviour(&mut self) -> Behaviour {
        use {Encryption::*, Reaction::*};
        Behaviour {
            tls: self.of(&[Agrees, Refuses, Refuses, Ignores, Stalls]),
            kerberos: self.of(&[Agrees, Agrees, Agrees, Agrees, Refuses, Ignores, Stalls]),
            questions: self.of(&[Agrees, Agrees, Refuses, Ignores, Stalls]),
            marks: self.of(&[Agrees, Refuses, Refuses, Ignores]),
            encryption: self.of(&[
                Wanted,
                Wanted,
                WantedOnRequest,
                Allowed,
                NoType,
                Refused,
                Ignored,
            ]),
            encryption_steps: self.of(&[
                usize::MAX,
                usize::MAX,
                usize::MAX,
                usize::MAX,
                0,
                1,
                2,
                3,
                4,
            ]),
            bad_tickets: self.of(&[0, 0, 0, 1, 9]),
            forwards: self.of(&[false, true]),
            has_ssl: self.of(&[false, true]),
            offers_early: self.of(&[false, true]),
        }
    }
}

/// One connection between the session and a model client, with a delay on each flight.
struct Simulation<'a> {
    choices: Choices<'a>,
    harness: Harness,
    client: Client,
    /// The client's flights, each with its time of arrival.
    flights: VecDeque<(Instant, Vec<u8>)>,
    began: Instant,
    ended: Option<Instant>,
    has_stored_tickets: bool,
}

/// The opening ends in time, every request gets an answer, and a client that has asked for
/// encryption sees no prompt in clear, and types nothing in clear, unless it has been told.
pub fn opening(bytes: &[u8]) {
    let mut choices = Choices(bytes);
    let (policy, behaviour) = (choices.policy(), choices.behaviour());
    let harness = Harness::new(policy.clone());
    let mut simulation = Simulation {
        choices,
        began: harness.now,
        harness,
        client: Client::new(behaviour),
        flights: VecDeque::new(),
        ended: None,
        has_stored_tickets: false,
    };
    simulation.run();
    let Simulation { client, began, ended, has_stored_tickets, .. } = simulation;
    let time = ended.expect("the opening ends") - began;
    assert!(time <= OPENING_LIMIT, "{time:?}");
    assert!(client.unanswered.is_empty() || client.is_starting_tls, "{:?}", client.unanswered);
    // Only time running out may cost a client its ticket, its forwarded ones or its cipher.
    if time < Duration::from_secs(60) && client.has_prompt {
        assert!(has_stored_tickets || !client.has_forwarded);
        assert!(!client.was_too_late && !client.was_cut_short, "{behaviour:?}");
    }
    if client.sent == 0 && !client.is_inside_tls {
        assert_silence_is_sat_out_once(&policy, time);
    }
}

fn assert_silence_is_sat_out_once(policy: &Policy, time: Duration) {
    let is_demanded = policy.tls == Some(TlsMode::Required) || policy.auth.is_demanded;
    let is_offered = policy.tls.is_some() || policy.auth.offered.has(Mechanism::KerberosV5);
    let wait = match policy.negotiation_timeout {
        _ if is_demanded => Duration::from_secs(10),
        Some(timeout) => timeout,
        None => Duration::from_millis(if is_offered { 5000 } else { 1700 }) + 2 * policy.round_trip,
    };
    // Offers that follow TLS get their own round trips.
    let extra = if policy.tls.is_some() { 2 * policy.round_trip } else { Duration::ZERO };
    assert!((wait..=wait + extra).contains(&time), "{time:?} and not {wait:?}");
}

impl Simulation<'_> {
    fn run(&mut self) {
        for _ in 0..1000 {
            self.harness.advance_to(self.harness.now);
            self.client.receive(&std::mem::take(&mut self.harness.sent));
            let tasks = std::mem::take(&mut self.harness.tasks);
            let has_acted = !tasks.is_empty();
            if tasks.contains(&Task::End(Ending::TlsTooLate)) {
                // The connection is closed, which answers whatever is open.
                self.ended.get_or_insert(self.harness.now);
                return self.client.unanswered.clear();
            }
            tasks.into_iter().for_each(|task| self.perform(task));
            self.launch_flight();
            let (arrival, deadline) = (self.flights.front().map(|f| f.0), self.harness.deadline());
            match arrival.into_iter().chain(deadline).min() {
                _ if has_acted => {}
                None => return,
                Some(time) => self.harness.now = self.harness.now.max(time),
            }
            if arrival.is_some_and(|time| time <= self.harness.now) && !has_acted {
                let (_, flight) = self.flights.pop_front().unwrap();
                self.client.delivered += flight.len();
                self.harness.feed(&flight);
            }
        }
        panic!("the negotiation loops");
    }

    fn launch_flight(&mut self) {
        let flight = std::mem::take(&mut self.client.outbox);
        if !flight.is_empty() {
            let due = self.harness.now + Duration::from_millis(self.choices.of(&DELAYS));
            let due = self.flights.back().map_or(due, |&(ahead, _)| ahead.max(due));
            self.flights.push_back((due, flight));
        }
    }

    fn perform(&mut self, task: Task) {
        match task {
            Task::StartTls(_) => {
                self.flights.clear();
                self.client.restart_inside_tls();
                self.harness.complete(crate::session::Answer::TlsStarted);
            }
            Task::Verify(proof) if matches!(proof.data[..], [_, 4, ..]) => {
                self.has_stored_tickets = true
            }
            Task::Login(_) | Task::End(_) => {
                assert_eq!(self.ended.replace(self.harness.now), None);
                if matches!(task, Task::Login(_)) {
                    self.harness.terminal().program_writes(b"login: ");
                }
            }
            _ => {}
        }
    }
}

#[test]
fn a_client_that_answers_nothing_gets_its_prompt_on_time() {
    for (limit, typed, milliseconds) in [(None, "", 1700), (None, "x", 500), (Some(250), "", 250)] {
        let negotiation_timeout = limit.map(Duration::from_millis);
        let mut harness = Harness::new(Policy { negotiation_timeout, ..Harness::policy() });
        let began = harness.now;
        harness.settle();
        typed.bytes().for_each(|byte| harness.feed(&[byte]));
        harness.start_login();
        assert_eq!((harness.now - began).as_millis(), milliseconds);
    }
}
