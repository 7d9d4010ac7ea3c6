//! How our costs grow with the data and with the number of sessions.

use std::time::Instant;

use compat_tests::transcript::Transcript;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::candidate::{Candidate, client_profile};
use crate::loopback::{cpu_milliseconds, private_memory, receive};
use crate::statistics::median;
use crate::workload::PROMPT;

pub fn with_data(ours: &Candidate) {
    println!("\n| Text out; one core | Seconds | Private memory afterwards, KiB |\n|---|--:|--:|");
    for megabytes in [20, 200] {
        let (times, memories) = (0..3)
            .map(|_| {
                let (mut link, began) = (ours.begin("text"), Instant::now());
                receive(&mut link, |count| {
                    count >= megabytes * 1_000_000 || began.elapsed().as_secs() > 60
                });
                (began.elapsed().as_secs_f64(), private_memory(&link.processes()))
            })
            .unzip();
        println!("| {megabytes} MB | {:.2} | {:.0} |", median(times), median(memories));
    }
}

pub fn with_sessions(ours: &Candidate) {
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files).unwrap();
    println!(
        "\n| Open sessions | Connect to prompt, ms | Server CPU for each, ms | Private memory of each, KiB |"
    );
    println!("|---|--:|--:|--:|");
    for count in [100, 1000] {
        let mut listener = ours.server.clone().unwrap().flags(&["--max-per-source=1000"]).listen();
        listener.collect_log();
        let open = |_| {
            let (began, mut client) = (Instant::now(), listener.connect(client_profile()));
            client.read_size = 1024;
            client.expect(PROMPT);
            client.arm_reset();
            (began.elapsed().as_secs_f64() * 1e3, client)
        };
        let (times, clients): (Vec<_>, Vec<_>) = (0..count).map(open).unzip();
        let processes = listener.child.process().with_forks();
        let (cpu, memory) = (
            cpu_milliseconds(&processes) / count as f64,
            private_memory(&processes) / count as f64,
        );
        println!("| {count} | {:.2} | {cpu:.2} | {memory:.0} |", median(times));
        drop(clients);
        compat_tests::eventually("the sessions are over", || {
            listener.child.process().children().is_empty()
        });
    }
}
