//! Drives a telnetd binary from the outside. It shares no code with the server.
//!
//! The server under test is this workspace's, unless `TELNETD` names another binary.
//! `TELNETD_KIND` then says whose flags it takes: `ours`, `netkit`, `inetutils`, `busybox` or `netbsd`.

pub mod client;
pub mod codes;
#[cfg(feature = "full")]
pub mod encrypt;
pub mod guide;
pub mod isolation;
pub mod link;
pub mod process;
pub mod server;
pub mod shaped;
pub mod slow_line;
#[cfg(feature = "full")]
pub mod sra;
pub mod terminal;
#[cfg(feature = "full")]
pub mod tls;
pub mod tools;
pub mod transcript;

use std::io;
use std::time::{Duration, Instant};

/// How long a test waits for something that should happen.
pub fn wait_limit() -> Duration {
    Duration::from_secs(if server::Kind::under_test() == server::Kind::Ours { 30 } else { 5 })
}

/// Waits for a condition that announces itself with no event, such as a change in /proc.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + wait_limit();
    while !holds() {
        assert!(Instant::now() < deadline, "it never came true that {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// `None` if `test` panics.
pub fn attempt<T>(test: impl FnOnce() -> T) -> Option<T> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(test)).ok()
}

/// A socket with a time-out fails with EINTR when another thread's child exits at a bad moment.
pub fn uninterrupted<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

pub fn find(haystack: &[u8], needle: impl AsRef<[u8]>) -> Option<usize> {
    let needle = needle.as_ref();
    haystack.windows(needle.len()).position(|window| window == needle)
}

/// Bytes of every value, the same on every run.
pub fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(23).fill(&mut bytes);
    bytes
}
