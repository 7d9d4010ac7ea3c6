//! A side-by-side benchmark: `cargo bench -p compat-tests [-- ROUNDS [MEASURE...]]`.
//!
//! It starts each server as inetd does, with the same program in place of login. The servers take
//! turns within each round, and the median of the rounds is shown. Only ratios from one run mean
//! anything.

mod contender;
mod measures;
mod scaling;
mod subject;

use std::env;
use std::path::PathBuf;

use compat_tests::server::{Kind, Server};
use compat_tests::tools::{build, unpacked};

use self::contender::{Contender, Role};
use self::measures::{Measure, Row, median};

const DEFAULT_ROUNDS: usize = 15;

fn main() {
    let own_path = env::current_exe().unwrap();
    if own_path.ends_with(subject::NAME) {
        return drop(subject::run());
    }
    let subject = own_path.with_file_name(subject::NAME);
    std::fs::copy(&own_path, &subject).unwrap();
    let mut arguments = env::args().skip(1).filter(|argument| argument != "--bench");
    let rounds =
        arguments.next().map_or(DEFAULT_ROUNDS, |text| text.parse().expect("a number of rounds"));
    let chosen: Vec<_> = arguments.collect();
    let is_chosen = |name: &str| chosen.is_empty() || chosen.iter().any(|choice| choice == name);

    let contenders = contenders(subject.to_str().unwrap());
    let names: Vec<_> = contenders.iter().map(|contender| contender.name).collect();
    println!("| Measure | {} | Ours against the best peer | Target |", names.join(" | "));
    println!("|---|{}", "--:|".repeat(names.len() + 2));
    for measure in measures::all().iter().filter(|measure| is_chosen(measure.name)) {
        compare(measure, &contenders, rounds);
    }
    if is_chosen("scaling") {
        scaling::with_data(&contenders[0]);
        scaling::with_sessions(&contenders[0]);
    }
}

fn contenders(subject: &str) -> Vec<Contender> {
    let served = |name, role, kind, binary: PathBuf| Contender {
        name,
        role,
        server: Some(Server::of(&binary).with_login(kind, subject)),
        subject: subject.into(),
    };
    vec![
        served("Ours", Role::Ours, Kind::Ours, build("release", false)),
        served("All features", Role::Ours, Kind::Ours, build("release", true)),
        served("NetKit", Role::Peer, Kind::NetKit, unpacked("telnetd-ssl", "usr/sbin/in.telnetd")),
        served(
            "GNU",
            Role::Peer,
            Kind::Inetutils,
            unpacked("inetutils-telnetd", "usr/sbin/telnetd"),
        ),
        served(
            "BusyBox",
            Role::MinimalPeer,
            Kind::BusyBox,
            unpacked("busybox-static", "bin/busybox"),
        ),
        Contender { name: "No network", role: Role::Limit, server: None, subject: subject.into() },
    ]
}

fn compare(measure: &Measure, contenders: &[Contender], rounds: usize) {
    let mut samples = vec![Vec::new(); contenders.len()];
    for round in 0..rounds {
        // No one is always first.
        for at in (0..contenders.len()).map(|turn| (turn + round) % contenders.len()) {
            if contenders[at].role != Role::Limit || measure.rows[0].has_limit {
                samples[at].push((measure.run)(&contenders[at]));
            }
        }
    }
    for (index, row) in measure.rows.iter().enumerate() {
        let middle = |(contender, samples): (&Contender, &Vec<Vec<f64>>)| {
            let applies = contender.role != Role::Limit || row.has_limit;
            (
                contender.role,
                applies.then(|| median(samples.iter().map(|sample| sample[index]).collect())),
            )
        };
        print_row(row, &contenders.iter().zip(&samples).map(middle).collect::<Vec<_>>());
    }
}

fn print_row(row: &Row, medians: &[(Role, Option<f64>)]) {
    let merit = |value: f64| if row.more_is_better { value } else { 1.0 / value };
    let merits = |is_wanted: &dyn Fn(Role) -> bool| -> Vec<f64> {
        medians
            .iter()
            .filter(|(role, _)| is_wanted(*role))
            .filter_map(|(_, value)| value.map(merit))
            .collect()
    };
    let is_peer =
        |role| role == Role::Peer || (role == Role::MinimalPeer && !row.needs_negotiation);
    let best = merits(&is_peer).into_iter().fold(0.0, f64::max);
    let verdict = |ours: &f64| {
        format!("{}x{}", figure(ours / best), if ours / best < row.target { " (miss)" } else { "" })
    };
    let verdicts: Vec<_> = merits(&|role| role == Role::Ours).iter().map(verdict).collect();
    let cells: Vec<_> =
        medians.iter().map(|(_, value)| value.map(figure).unwrap_or_default()).collect();
    println!(
        "| {} | {} | {} | {}x |",
        row.label,
        cells.join(" | "),
        verdicts.join(", "),
        row.target
    );
}

/// Three significant digits.
fn figure(value: f64) -> String {
    format!("{value:.0$}", (2.0 - value.log10().floor()).clamp(0.0, 3.0) as usize)
}
