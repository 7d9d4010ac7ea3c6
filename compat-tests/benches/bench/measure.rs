//! What a measure is: its rows, their targets, and how it is taken.

use crate::candidate::Candidate;
use crate::placement::Placement;

/// What our server should reach in one row.
#[derive(Clone, Copy)]
pub enum Target {
    /// This many times as good as the best peer.
    Times(f64),
    /// No more than this many milliseconds behind it.
    Behind(f64),
    Under(f64),
    AtLeast(f64),
    /// No more than this share slower than the program with no network.
    NearNoNetwork(f64),
}

/// One line of the table.
pub struct Row {
    pub label: String,
    pub more_is_better: bool,
    pub target: Target,
    /// Whether it depends on negotiating in full.
    pub needs_negotiation: bool,
}

impl Row {
    pub fn cost(label: impl Into<String>, target: Target) -> Self {
        Self { label: label.into(), target, more_is_better: false, needs_negotiation: false }
    }

    pub fn rate(label: impl Into<String>, target: Target) -> Self {
        Self { more_is_better: true, ..Self::cost(label, target) }
    }

    pub fn set_up(label: impl Into<String>, target: Target) -> Self {
        Self { needs_negotiation: true, ..Self::cost(label, target) }
    }
}

/// Gives one value for each row.
type Run = Box<dyn Fn(&Candidate) -> Vec<f64> + Sync>;

/// One experiment, which gives a value for each of its rows.
pub struct Measure {
    pub name: &'static str,
    pub rows: Vec<Row>,
    pub placement: Placement,
    pub rounds: usize,
    /// It mostly waits, so all the servers can take it at the same time.
    pub is_concurrent: bool,
    pub applies: fn(&Candidate) -> bool,
    pub run: Run,
}

impl Measure {
    /// One that takes few rounds, and means nothing without a server.
    pub fn steady(
        name: &'static str,
        row: Row,
        run: impl Fn(&Candidate) -> f64 + Sync + 'static,
    ) -> Self {
        Self {
            name,
            rows: vec![row],
            placement: Placement::Free,
            rounds: 3,
            is_concurrent: false,
            applies: |candidate| candidate.server.is_some(),
            run: Box::new(move |candidate| vec![run(candidate)]),
        }
    }

    pub fn placed(
        name: &'static str,
        placement: Placement,
        rows: Vec<Row>,
        run: fn(&Candidate) -> Vec<f64>,
    ) -> Self {
        let rounds = placement.rounds();
        Self {
            name,
            rows,
            placement,
            rounds,
            is_concurrent: false,
            applies: |_| true,
            run: Box::new(run),
        }
        .at(placement)
    }

    pub fn at(mut self, placement: Placement) -> Self {
        self.rows.iter_mut().for_each(|row| row.label += &format!("; {}", placement.name()));
        Self { placement, ..self }
    }
}
