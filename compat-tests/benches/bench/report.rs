//! Turns the samples into a table.

use crate::candidate::Candidate;
use crate::measure::{Measure, Row, Target};
use crate::statistics::Spread;

/// The values of one run: by candidate, by round and by row.
pub type Samples = Vec<Vec<Vec<f64>>>;

fn cell(spread: Spread) -> String {
    match spread.median {
        f64::INFINITY => "never".into(),
        median => format!("{} ({}–{})", figure(median), figure(spread.low), figure(spread.high)),
    }
}

pub fn print_heading(candidates: &[Candidate]) {
    let names: Vec<_> = candidates.iter().map(|candidate| candidate.name).collect();
    println!("| Measure | {} | Ours in each run | Target |", names.join(" | "));
    println!("|---|{}---|---|", "--:|".repeat(names.len()));
}

pub fn print_rows(measure: &Measure, candidates: &[Candidate], runs: &[&Samples]) {
    for (index, row) in measure.rows.iter().enumerate() {
        let spread =
            |at: usize| Spread::of(runs.iter().flat_map(|run| &run[at]).map(|round| round[index]));
        let spreads: Vec<_> = (0..candidates.len()).map(spread).collect();
        let cells: Vec<_> = spreads.iter().map(|s| s.map(cell).unwrap_or_default()).collect();
        let compare_run = |run: &&Samples| {
            let (ours, best) = typical_round(row, index, candidates, run);
            compare(row, ours, best)
        };
        let by_run: Vec<_> = runs.iter().map(compare_run).collect();
        let (ours, best) = ours_and_best(row, candidates, &spreads);
        let level = if ours.low <= best.high && best.low <= ours.high { ": level" } else { "" };
        let verdict = match by_run.iter().filter(|(_, is_met)| !is_met).count() {
            0 => "met".into(),
            misses if misses == runs.len() => "**missed**".into(),
            misses => format!("**missed** in {misses}"),
        };
        let target = match row.target {
            Target::Times(factor) => format!("{factor}x"),
            Target::Behind(milliseconds) => format!("+{milliseconds} ms"),
            Target::Under(limit) => format!("under {limit}"),
            Target::AtLeast(limit) => format!("at least {limit}"),
            Target::NearNoNetwork(share) => format!("+{:.0}% on no network", share * 100.0),
        };
        let by_run: Vec<_> = by_run.into_iter().map(|(text, _)| text).collect();
        println!(
            "| {} | {} | {}{level} | {target}, {verdict} |",
            row.label,
            cells.join(" | "),
            by_run.join(", ")
        );
    }
}

/// Whether ours is compared with this candidate in this row.
fn is_compared_with(row: &Row, candidate: &Candidate) -> bool {
    match row.target {
        Target::NearNoNetwork(_) => candidate.server.is_none(),
        _ => candidate.is_peer(row.needs_negotiation),
    }
}

fn ours_and_best(
    row: &Row,
    candidates: &[Candidate],
    spreads: &[Option<Spread>],
) -> (Spread, Spread) {
    let peers =
        candidates.iter().zip(spreads).filter(|(candidate, _)| is_compared_with(row, candidate));
    let merit = |spread: &Spread| if row.more_is_better { spread.median } else { -spread.median };
    let best = peers.filter_map(|(_, spread)| *spread).max_by(|a, b| merit(a).total_cmp(&merit(b)));
    (spreads[0].unwrap(), best.unwrap())
}

/// Our value and the best peer's, in the round whose ratio is the median. Comparing within a round
/// cancels whatever slows the whole machine for some seconds.
fn typical_round(row: &Row, index: usize, candidates: &[Candidate], run: &Samples) -> (f64, f64) {
    let by_ratio =
        |a: &(f64, f64), b: &(f64, f64)| ratio(row, a.0, a.1).total_cmp(&ratio(row, b.0, b.1));
    let against = |(_, rounds): (_, &Vec<Vec<f64>>)| {
        let pairs = run[0].iter().zip(rounds).map(|(ours, theirs)| (ours[index], theirs[index]));
        let mut pairs: Vec<_> = pairs.collect();
        pairs.sort_by(by_ratio);
        pairs.get(pairs.len() / 2).copied()
    };
    let peers = candidates.iter().zip(run).filter(|(peer, _)| is_compared_with(row, peer));
    peers.filter_map(against).min_by(by_ratio).unwrap()
}

/// Above 1, ours is better.
fn ratio(row: &Row, ours: f64, theirs: f64) -> f64 {
    if row.more_is_better { ours / theirs } else { theirs / ours }
}

/// How ours compares, and whether that meets the target.
fn compare(row: &Row, ours: f64, best: f64) -> (String, bool) {
    let ratio = ratio(row, ours, best);
    let times = if ratio.is_finite() { format!("{}x", figure(ratio)) } else { "alone".into() };
    match row.target {
        Target::Times(factor) => (times, ratio >= factor),
        Target::Under(limit) => (figure(ours), ours < limit),
        Target::AtLeast(limit) => (figure(ours), ours >= limit),
        Target::NearNoNetwork(share) => {
            (format!("{:+.0}%", (ours / best - 1.0) * 100.0), ours <= best * (1.0 + share))
        }
        Target::Behind(_) if best.is_infinite() => (times, ours.is_finite()),
        Target::Behind(most) => (format!("{:+.1} ms", ours - best), ours - best < most),
    }
}

/// Three significant digits, but no more than two decimals unless it is below 0.1.
fn figure(value: f64) -> String {
    let most = if value.abs() < 0.1 { 3.0 } else { 2.0 };
    format!("{value:.0$}", (2.0 - value.abs().log10().floor()).clamp(0.0, most) as usize)
}
