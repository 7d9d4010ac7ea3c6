//! Keeps a virtual machine's neighbours out of the figures.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

const TRIES: usize = 4;
/// The share of a core that the host may take.
const TOLERANCE: f64 = 0.04;
/// The unit of /proc/stat, in seconds.
const TICK: f64 = 0.01;

static REPEATED: AtomicUsize = AtomicUsize::new(0);
static KEPT: AtomicUsize = AtomicUsize::new(0);

/// Takes a round again if the host withheld our cores during it. That can slow the pty tenfold.
pub fn undisturbed<T>(round: impl Fn() -> T) -> T {
    for _ in 1..TRIES {
        match watch(&round) {
            (result, false) => return result,
            (_, true) => REPEATED.fetch_add(1, Ordering::Relaxed),
        };
    }
    let (result, was_disturbed) = watch(&round);
    KEPT.fetch_add(was_disturbed.into(), Ordering::Relaxed);
    result
}

pub fn print_disturbances() {
    let [repeated, kept] = [&REPEATED, &KEPT].map(|count| count.load(Ordering::Relaxed));
    println!("\nRounds that the host disturbed: {repeated} taken again, {kept} kept.");
}

fn watch<T>(round: impl Fn() -> T) -> (T, bool) {
    let (began, before) = (Instant::now(), stolen_seconds());
    let result = round();
    (result, stolen_seconds() - before > 1.5 * TICK + TOLERANCE * began.elapsed().as_secs_f64())
}

fn stolen_seconds() -> f64 {
    let totals = std::fs::read_to_string("/proc/stat").unwrap_or_default();
    totals.split_whitespace().nth(8).and_then(|ticks| ticks.parse().ok()).unwrap_or(0.0) * TICK
}
