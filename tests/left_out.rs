//! Ends `cargo test` by saying what it has left out. Cargo runs this last, because of its name.

use std::fs;
use std::path::Path;

fn ignored_tests(path: &Path) -> usize {
    match fs::read_dir(path) {
        // That folder is compiled only for those systems.
        Ok(_) if path.ends_with("bsd") && cfg!(target_os = "linux") => 0,
        Ok(entries) => entries.flatten().map(|entry| ignored_tests(&entry.path())).sum(),
        Err(_) => fs::read_to_string(path).map_or(0, |source| source.matches("#[ignore").count()),
    }
}

fn main() {
    let count =
        ignored_tests(&Path::new(env!("CARGO_MANIFEST_DIR")).join("compat-tests/tests/blackbox"));
    let is_plain_run = std::env::args().skip(1).all(|argument| argument == "--quiet");
    if is_plain_run && count > 0 {
        println!("{count} tests were left out, because they need root or Debian's packages.");
        println!("To run them too, run compat-tests/run as root; see docs/testing.md.");
    }
}
