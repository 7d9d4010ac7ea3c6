//! A side-by-side benchmark. It starts each server as inetd does, with the same program in place of
//! login, and needs root. `docs/performance.md` has the method.

mod candidate;
mod latency;
mod loopback;
mod measure;
mod placement;
mod report;
mod scaling;
mod secure;
mod statistics;
mod workload;

use std::collections::BTreeSet;
use std::process::ExitCode;
use std::{env, thread};

use compat_tests::isolation::with_account;
use compat_tests::server::Kind;
use compat_tests::tools::{build, unpacked};

use self::candidate::Candidate;
use self::measure::Measure;
use self::placement::Placement;
use self::report::Samples;

const USAGE: &str =
    "usage: cargo bench -p compat-tests --all-features -- [--quick] [RUNS] [MEASURE...]";
const SCALING: &str = "scaling";

/// What the command line asks for.
struct Plan {
    runs: usize,
    /// Take a third of the rounds.
    is_quick: bool,
    names: BTreeSet<&'static str>,
}

impl Plan {
    fn from_arguments(measures: &[Measure]) -> Result<Self, String> {
        let mut known: BTreeSet<_> = measures.iter().map(|m| m.name).chain([SCALING]).collect();
        let (mut runs, mut is_quick, mut names) = (None, false, BTreeSet::new());
        for argument in env::args().skip(1).filter(|argument| argument != "--bench") {
            match (known.get(&*argument), argument.parse()) {
                (Some(&name), _) => _ = names.insert(name),
                (_, Ok(count @ 1..)) => runs = Some(count),
                _ if argument == "--quick" => is_quick = true,
                _ => return Err(format!("{USAGE}\nMeasures: {}", Vec::from_iter(known).join(" "))),
            }
        }
        known.retain(|&name| !is_quick || name != SCALING);
        let runs = runs.unwrap_or(if is_quick { 1 } else { 3 });
        Ok(Self { runs, is_quick, names: if names.is_empty() { known } else { names } })
    }
}

fn main() -> ExitCode {
    let own_path = env::current_exe().unwrap();
    if own_path.ends_with(workload::NAME) {
        return workload::run().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS);
    }
    let mut measures: Vec<_> =
        [loopback::all(), latency::all(), secure::all()].into_iter().flatten().collect();
    let Ok(plan) = Plan::from_arguments(&measures).inspect_err(|usage| eprintln!("{usage}")) else {
        return ExitCode::FAILURE;
    };
    measures.retain(|measure| plan.names.contains(measure.name));
    if plan.is_quick {
        measures.iter_mut().for_each(|measure| measure.rounds = measure.rounds.div_ceil(3));
    }
    let workload = own_path.with_file_name(workload::NAME);
    std::fs::copy(&own_path, &workload).unwrap();
    let candidates = candidates(workload.to_str().unwrap());

    with_account(|| {
        // A run takes every measure, so the runs of one measure are minutes apart.
        let run = |_| measures.iter().map(|measure| take(measure, &candidates)).collect();
        let results: Vec<Vec<Samples>> = (0..plan.runs).map(run).collect();
        report::print_heading(&candidates);
        for (at, measure) in measures.iter().enumerate() {
            let runs: Vec<_> = results.iter().map(|run| &run[at]).collect();
            report::print_rows(measure, &candidates, &runs);
        }
        if plan.names.contains(SCALING) {
            Placement::OneCore.hold(|| scaling::with_data(&candidates[0]));
            scaling::with_sessions(&candidates[0]);
        }
    });
    ExitCode::SUCCESS
}

/// Ours comes first. `TELNETD_BASELINE` adds another build of ours, to show what a change has done.
fn candidates(workload: &str) -> Vec<Candidate> {
    let ours = env::var_os("TELNETD").map_or_else(|| build("release", true), Into::into);
    let baseline =
        env::var_os("TELNETD_BASELINE").map(|path| ("Baseline", Some((Kind::Ours, path.into()))));
    let others = [
        ("NetKit", Some((Kind::NetKit, unpacked("telnetd-ssl", "usr/sbin/in.telnetd")))),
        ("GNU", Some((Kind::Inetutils, unpacked("inetutils-telnetd", "usr/sbin/telnetd")))),
        ("BusyBox", Some((Kind::BusyBox, unpacked("busybox-static", "bin/busybox")))),
        ("No network", None),
    ];
    let all = [("Ours", Some((Kind::Ours, ours)))].into_iter().chain(baseline).chain(others);
    all.map(|(name, program)| Candidate::new(name, program, workload)).collect()
}

fn take(measure: &Measure, candidates: &[Candidate]) -> Samples {
    eprintln!("{}", measure.rows[0].label);
    let sample =
        |at: usize| (measure.applies)(&candidates[at]).then(|| (measure.run)(&candidates[at]));
    let mut samples = vec![Vec::new(); candidates.len()];
    measure.placement.hold(|| {
        for round in 0..measure.rounds {
            // No one is always first.
            let order = (0..candidates.len()).map(|turn| (turn + round) % candidates.len());
            if measure.is_concurrent {
                thread::scope(|scope| {
                    let running: Vec<_> =
                        order.map(|at| (at, scope.spawn(move || sample(at)))).collect();
                    running
                        .into_iter()
                        .for_each(|(at, one)| samples[at].extend(one.join().unwrap()));
                });
            } else {
                order.for_each(|at| samples[at].extend(sample(at)));
            }
        }
    });
    samples
}
