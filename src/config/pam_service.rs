//! PAM's service files. PAM turns to the service `other` for a file that is missing, and for each
//! type of rule that a file lacks, and does not say that it has.

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use crate::sys_term::HOST;

pub const SERVICE: &str = "telnet";
pub const SECURE_SERVICE: &str = "telnet-secure";
/// The BSDs ship this one, for the passwords that come by SRA.
pub const SRA_SERVICE: &str = "telnetd";

/// Stands in for a name that no account could have, so that it is treated like any unknown one.
#[cfg(any(feature = "auth", feature = "pam"))]
pub const INVALID_NAME: &str = "(invalid)";

const MAX_INCLUDES: u8 = 4;

pub fn find(service: &str) -> Option<PathBuf> {
    HOST.pam_directories
        .iter()
        .map(|directory| Path::new(directory).join(service))
        .find(|path| path.exists())
}

/// A service that has no auth rules of its own.
pub struct MissingService(&'static str);

impl fmt::Display for MissingService {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the PAM service {} is not configured", self.0)
    }
}

pub fn require(service: &'static str) -> Result<(), MissingService> {
    if has_auth_rule(service, MAX_INCLUDES) { Ok(()) } else { Err(MissingService(service)) }
}

fn has_auth_rule(service: &str, depth: u8) -> bool {
    let rules = find(service).and_then(|path| fs::read(path).ok()).unwrap_or_default();
    let rules = String::from_utf8_lossy(&rules);
    let mut is_continued = false;
    rules.lines().any(|line| {
        let continues = line.trim_end().ends_with('\\') && !line.contains('#');
        if std::mem::replace(&mut is_continued, continues) {
            return false;
        }
        let is = |word: &str, name| word.trim_start_matches('-').eq_ignore_ascii_case(name);
        let includes = |file| depth > 0 && has_auth_rule(file, depth - 1);
        match *line.split_whitespace().collect::<Vec<_>>() {
            ["@include", file, ..] => includes(file),
            [kind, control, file, ..] if is(control, "include") => {
                is(kind, "auth") && includes(file)
            }
            [kind, ..] => is(kind, "auth"),
            [] => false,
        }
    })
}
