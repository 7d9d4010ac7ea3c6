//! The measures. Each is bounded in time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use compat_tests::process::Process;

use crate::contender::{Contender, Link};
use crate::subject::{PROMPT, UPLOAD_STEP};

const SPAN: Duration = Duration::from_millis(600);

pub struct Row {
    pub label: &'static str,
    pub more_is_better: bool,
    /// How many times better than the best peer ours should be.
    pub target: f64,
    /// Whether it depends on negotiating in full.
    pub needs_negotiation: bool,
    /// Whether it means anything without a server.
    pub has_limit: bool,
}

pub struct Measure {
    pub name: &'static str,
    pub rows: Vec<Row>,
    /// One value for each row.
    pub run: fn(&Contender) -> Vec<f64>,
}

pub fn all() -> Vec<Measure> {
    let cost = |label, target| Row {
        label,
        target,
        more_is_better: false,
        needs_negotiation: false,
        has_limit: false,
    };
    let latency = |label, target| Row { has_limit: true, ..cost(label, target) };
    let rate = |label, target| Row { more_is_better: true, ..latency(label, target) };
    let set_up = |label, target| Row { needs_negotiation: true, ..cost(label, target) };
    let measure = |name, rows, run| Measure { name, rows, run };
    vec![
        measure("enter", vec![latency("Enter to next prompt, ms", 20.0)], |c| {
            vec![exchange(c, "\n", PROMPT) * 1e3]
        }),
        measure(
            "connect",
            vec![Row { has_limit: true, ..set_up("Connect to prompt, ms", 5.0) }],
            |c| vec![connect(c, 0, 7)],
        ),
        measure("late", vec![set_up("The same, client 100 ms late, ms", 1.25)], |c| {
            vec![connect(c, 100, 1)]
        }),
        measure(
            "text",
            vec![rate("Text out, MB/s", 1.25), cost("Server CPU for text, ms/MB", 1.25)],
            |c| download(c, "text"),
        ),
        measure(
            "random",
            vec![
                rate("Random bytes out, MB/s", 1.5),
                cost("Server CPU for random bytes, ms/MB", 1.5),
            ],
            |c| download(c, "random"),
        ),
        measure("upload", vec![rate("Upload, MB/s", 1.25)], |c| vec![upload(c)]),
        measure("echo", vec![latency("Echo of one key, µs", 0.9)], |c| {
            vec![exchange(c, "k", "k") * 1e6]
        }),
        measure("memory", vec![set_up("Private memory when idle, KiB", 1.0)], |c| {
            vec![private_memory(&c.open_settled().processes())]
        }),
    ]
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn cpu_milliseconds(processes: &[Process]) -> f64 {
    processes.iter().map(|process| process.cpu_time().as_secs_f64() * 1e3).sum()
}

pub fn private_memory(processes: &[Process]) -> f64 {
    processes.iter().map(|process| process.kibibytes("smaps_rollup", "Pss_Anon") as f64).sum()
}

/// The median time in seconds from `keys` to `answer`.
fn exchange(contender: &Contender, keys: &str, answer: &str) -> f64 {
    let (mut link, began) = (contender.open_settled(), Instant::now());
    let time_one = |_| {
        let sent = Instant::now();
        link.send(keys);
        link.reader().expect(answer);
        sent.elapsed().as_secs_f64()
    };
    // A line holds no more than 4095 keys.
    median((0..3000).take_while(|_| began.elapsed() < SPAN / 2).map(time_one).collect())
}

fn connect(contender: &Contender, late_milliseconds: u64, count: usize) -> f64 {
    let time_one = |_| {
        let began = Instant::now();
        let _link = contender.open(Duration::from_millis(late_milliseconds));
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

fn download(contender: &Contender, command: &str) -> Vec<f64> {
    let mut link = contender.begin(command);
    let processes = link.processes();
    // What was queued before the clock starts must not count.
    let warm_up = Instant::now();
    receive(&mut link, |_| warm_up.elapsed() > SPAN / 5);
    let (began, cpu_before) = (Instant::now(), cpu_milliseconds(&processes));
    let megabytes = receive(&mut link, |_| began.elapsed() > SPAN) as f64 / 1e6;
    vec![
        megabytes / began.elapsed().as_secs_f64(),
        (cpu_milliseconds(&processes) - cpu_before) / megabytes,
    ]
}

fn upload(contender: &Contender) -> f64 {
    let mut link = contender.begin("upload");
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
