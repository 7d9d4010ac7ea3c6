//! Where the client, the server, the program and the kernel's tty worker run.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use compat_tests::process::thread_id;
use compat_tests::tools::sh;

/// Whether the scheduler may use every core, or only one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Placement {
    Free,
    OneCore,
}

impl Placement {
    pub const BOTH: [Self; 2] = [Self::Free, Self::OneCore];

    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::OneCore => "one core",
        }
    }

    /// Wake-ups across cores make free rounds scatter more.
    pub fn rounds(self) -> usize {
        match self {
            Self::Free => 21,
            Self::OneCore => 11,
        }
    }

    /// Runs `work` so placed. Its children inherit that.
    pub fn hold(self, work: impl FnOnce() + Send) {
        match self {
            Self::Free => work(),
            Self::OneCore => on_one_core(work),
        }
    }
}

/// Only a setting of the whole machine could bind the tty worker. But with no core idle, the
/// scheduler wakes it beside its waker, so the other cores are kept busy.
fn on_one_core(work: impl FnOnce() + Send) {
    let is_over = &AtomicBool::new(false);
    thread::scope(|scope| {
        for core in 1..thread::available_parallelism().unwrap().get() {
            scope.spawn(move || {
                move_to(core);
                while !is_over.load(Ordering::Relaxed) {
                    std::hint::spin_loop();
                }
            });
        }
        let worker = scope.spawn(|| {
            move_to(0);
            work();
        });
        let outcome = worker.join();
        is_over.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
}

fn move_to(core: usize) {
    sh(&format!("taskset -p -c {core} {}", thread_id()));
}
