//! Throughput, echo, connecting and memory, with a scripted client on loopback.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use compat_tests::process::Process;

use crate::candidate::{Candidate, Link};
use crate::measure::{Measure, Row, Target};
use crate::placement::Placement;
use crate::statistics::median;
use crate::workload::{PROMPT, UPLOAD_STEP};

const SPAN: Duration = Duration::from_millis(200);

pub fn all() -> Vec<Measure> {
    let mut measures: Vec<_> = Placement::BOTH.into_iter().flat_map(placed).collect();
    let late = Row::set_up("Connect to prompt, client 100 ms late, ms", Target::Times(1.25));
    let memory = Row::set_up("Private memory when idle, KiB", Target::Times(1.0));
    measures.extend([
        Measure::steady("late", late, |c| connect(c, 100, 1)),
        Measure::steady("memory", memory, |c| private_memory(&c.open_settled().processes())),
    ]);
    measures
}

fn placed(placement: Placement) -> [Measure; 6] {
    let target =
        |on_one_core| Target::Times(if placement == Placement::Free { 0.9 } else { on_one_core });
    let text = vec![
        Row::rate("Text out, MB/s", target(1.1)),
        Row::cost("Its server CPU, ms/MB", target(0.9)),
    ];
    let random = vec![
        Row::rate("Random bytes out, MB/s", target(1.5)),
        Row::cost("Its server CPU, ms/MB", target(2.0)),
    ];
    // On one core a reply is whole before a peer sends it, so no acknowledgement is waited for.
    let gain = if placement == Placement::Free { 20.0 } else { 0.9 };
    let enter = Row::cost("Enter to next prompt, ms", Target::Times(gain));
    [
        Measure::placed("text", placement, text, |c| download(c.begin("text"))),
        Measure::placed("random", placement, random, |c| download(c.begin("random"))),
        Measure::placed("upload", placement, vec![Row::rate("Upload, MB/s", target(1.1))], |c| {
            vec![upload(c)]
        }),
        Measure::placed(
            "echo",
            placement,
            vec![Row::cost("Echo of one key, µs", target(0.9))],
            |c| vec![exchange(c, "k", "k") * 1e6],
        ),
        Measure::placed(
            "connect",
            placement,
            vec![Row::set_up("Connect to prompt, ms", Target::Behind(1.0))],
            |c| vec![connect(c, 0, 5)],
        ),
        Measure {
            rounds: 7,
            ..Measure::steady("enter", enter, |c| exchange(c, "\n", PROMPT) * 1e3).at(placement)
        },
    ]
}

pub fn cpu_milliseconds(processes: &[Process]) -> f64 {
    processes.iter().map(|process| process.cpu_time().as_secs_f64() * 1e3).sum()
}

pub fn private_memory(processes: &[Process]) -> f64 {
    processes.iter().map(|process| process.kibibytes("smaps_rollup", "Pss_Anon") as f64).sum()
}

/// The median time in seconds from `keys` to `answer`.
fn exchange(candidate: &Candidate, keys: &str, answer: &str) -> f64 {
    let (mut link, began) = (candidate.open_settled(), Instant::now());
    let time_one = |_| {
        let sent = Instant::now();
        link.send(keys);
        link.reader().expect(answer);
        sent.elapsed().as_secs_f64()
    };
    // A line holds no more than 4095 keys.
    median((0..3000).take_while(|_| began.elapsed() < SPAN / 2).map(time_one).collect())
}

fn connect(candidate: &Candidate, late_milliseconds: u64, count: usize) -> f64 {
    let time_one = |_| {
        let began = Instant::now();
        let _link = candidate.open(Duration::from_millis(late_milliseconds));
        began.elapsed().as_secs_f64() * 1e3
    };
    median((0..count).map(time_one).collect())
}

/// Reads until `is_enough` of the bytes so far, and returns their number.
pub fn receive(link: &mut Link, is_enough: impl Fn(usize) -> bool) -> usize {
    let mut count = 0;
    link.reader().text().clear();
    while !is_enough(count) {
        link.reader().pump().unwrap();
        count += link.reader().text().drain(..).len();
    }
    count
}

/// The rate, and the server's CPU time.
pub fn download(mut link: Link) -> Vec<f64> {
    let processes = link.processes();
    // What was queued before the clock starts must not count.
    let warm_up = Instant::now();
    receive(&mut link, |_| warm_up.elapsed() > SPAN / 5);
    let (began, cpu_before) = (Instant::now(), cpu_milliseconds(&processes));
    let megabytes = receive(&mut link, |_| began.elapsed() > SPAN) as f64 / 1e6;
    let rate = megabytes / began.elapsed().as_secs_f64();
    let cpu = (cpu_milliseconds(&processes) - cpu_before) / megabytes;
    vec![rate, if processes.is_empty() { f64::NAN } else { cpu }]
}

fn upload(candidate: &Candidate) -> f64 {
    let mut link = candidate.begin("upload");
    let (mut writer, block) = link.uploader(compat_tests::noise(UPLOAD_STEP));
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| -> std::io::Result<()> {
            while !is_over.load(Ordering::Relaxed) {
                writer.write_all(&block)?;
            }
            Ok(())
        });
        let began = Instant::now();
        let steps = receive(&mut link, |_| began.elapsed() > SPAN);
        let rate = (steps * UPLOAD_STEP) as f64 / 1e6 / began.elapsed().as_secs_f64();
        is_over.store(true, Ordering::Relaxed);
        if let Link::Network(session) = &link {
            session.half_close();
        }
        rate
    })
}
