//! A side-by-side benchmark: `cargo bench -p compat-tests --all-features [-- RUNS [MEASURE...]]`.
//!
//! It starts each server as inetd does, with the same program in place of login. It needs root.

mod contender;
mod felt;
mod measures;
mod placement;
mod report;
mod scaling;
mod secure;
mod subject;

use std::env;

use compat_tests::isolation::with_account;
use compat_tests::server::Kind;
use compat_tests::tools::{build, unpacked};

use self::contender::Contender;
use self::measures::Measure;
use self::placement::Placement;
use self::report::Samples;

const DEFAULT_RUNS: usize = 3;

fn main() {
    let own_path = env::current_exe().unwrap();
    if own_path.ends_with(subject::NAME) {
        return drop(subject::run());
    }
    let subject = own_path.with_file_name(subject::NAME);
    std::fs::copy(&own_path, &subject).unwrap();
    let mut arguments = env::args().skip(1).filter(|argument| argument != "--bench");
    let runs =
        arguments.next().map_or(DEFAULT_RUNS, |text| text.parse().expect("a number of runs"));
    let chosen: Vec<_> = arguments.collect();
    let is_chosen = |name: &str| chosen.is_empty() || chosen.iter().any(|choice| choice == name);

    let ours = env::var_os("TELNETD").map_or_else(|| build("release", true), Into::into);
    let contenders = [
        ("Ours", Some((Kind::Ours, ours))),
        ("NetKit", Some((Kind::NetKit, unpacked("telnetd-ssl", "usr/sbin/in.telnetd")))),
        ("GNU", Some((Kind::Inetutils, unpacked("inetutils-telnetd", "usr/sbin/telnetd")))),
        ("BusyBox", Some((Kind::BusyBox, unpacked("busybox-static", "bin/busybox")))),
        ("No network", None),
    ]
    .map(|(name, program)| Contender::new(name, program, subject.to_str().unwrap()));
    let mut measures: Vec<_> =
        [measures::all(), felt::all(), secure::all()].into_iter().flatten().collect();
    measures.retain(|measure| is_chosen(measure.name));

    with_account(|| {
        // A run takes every measure, so the runs of one measure are minutes apart.
        let run = |_| measures.iter().map(|measure| take(measure, &contenders)).collect();
        let results: Vec<Vec<Samples>> = (0..runs).map(run).collect();
        report::print_heading(&contenders);
        for (at, measure) in measures.iter().enumerate() {
            let runs: Vec<_> = results.iter().map(|run| &run[at]).collect();
            report::print_rows(measure, &contenders, &runs);
        }
        if is_chosen("scaling") {
            Placement::OneCore.hold(|| scaling::with_data(&contenders[0]));
            scaling::with_sessions(&contenders[0]);
        }
    });
}

fn take(measure: &Measure, contenders: &[Contender]) -> Samples {
    eprintln!("{}", measure.rows[0].label);
    let mut samples = vec![Vec::new(); contenders.len()];
    measure.placement.hold(|| {
        for round in 0..measure.rounds {
            // No one is always first.
            for at in (0..contenders.len()).map(|turn| (turn + round) % contenders.len()) {
                if (measure.applies)(&contenders[at]) {
                    samples[at].push((measure.run)(&contenders[at]));
                }
            }
        }
    });
    samples
}
