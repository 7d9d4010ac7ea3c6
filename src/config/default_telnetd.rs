//! SunOS's /etc/default/telnetd, whose `BANNER=` is shell text.

use std::ffi::OsStr;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::file::TextFile;
use super::shell_text;
use crate::diagnostic::{Diagnostic, Diagnostics, Location};
use crate::sys_term::{host, poll, process};
use crate::utility::banner::{MAX_BANNER, with_crlf};
use crate::utility::spelling;

const TIME_LIMIT: Duration = Duration::from_secs(2);
const MAX_COMPLAINT: usize = 200;

/// Expands the value as words, then its backslashes as System V's echo does. The last word shows
/// that the script ran to its end.
const SCRIPT: &str = r#"set -f; eval "set -- $1" && printf %b "$*"; printf "$?""#;

/// The keys that telnetd reads in this file.
const KEYS: [&str; 2] = ["BANNER", "OPTIONS"];

/// A `BANNER=` line, not yet evaluated.
pub struct ShellBanner {
    pub location: Location,
    value: Vec<u8>,
}

impl ShellBanner {
    pub fn find(file: &TextFile, found: &mut Diagnostics) -> Result<Option<Self>, Diagnostic> {
        let mut banner = None;
        for (line, text) in file.lines() {
            let location = file.location(line);
            let Some((name, value)) = assignment(text) else { continue };
            if !name.trim_ascii().eq_ignore_ascii_case(b"BANNER") {
                continue;
            } else if name != name.trim_ascii() {
                return Err(location.error("no space may follow BANNER"));
            } else if banner.is_some() {
                found.add(location.warning("only the first BANNER is used"));
                continue;
            }
            file.require_protected()?;
            found.extend(shell_text::lost_words(value).map(|why| location.warning(why)));
            banner = Some(Self { location, value: shell_text::quote_prices(value) });
        }
        Ok(banner)
    }

    /// The shell sees nothing of the client's: no variable, argument or descriptor.
    pub fn evaluate(&self, found: &mut Diagnostics) -> Result<Vec<u8>, Diagnostic> {
        let location = self.location.key("BANNER");
        let (mut output, errors) = self.run().map_err(|error| location.error(error))?;
        if output.pop() != Some(b'0') {
            return Err(location.error("the shell cannot evaluate it"));
        }
        found.extend(
            String::from_utf8_lossy(&errors).lines().next().map(|line| location.warning(line)),
        );
        if output.last().is_some_and(|last| !b"\r\n".contains(last)) {
            output.push(b'\n');
        }
        Ok(with_crlf(&output))
    }

    /// Returns the standard output and error.
    fn run(&self) -> io::Result<(Vec<u8>, Vec<u8>)> {
        let mut command = process::shell(SCRIPT);
        command.arg("sh").arg(OsStr::from_bytes(&self.value)).env("HOSTNAME", host::name());
        command.envs(std::env::var_os("TZ").map(|zone| ("TZ", zone)));
        let ((output_pipe, stdout), (error_pipe, stderr)) = (io::pipe()?, io::pipe()?);
        let shell = process::spawn(command.stdout(stdout).stderr(stderr).process_group(0))?;
        // It holds our ends for writing.
        drop(command);
        let (mut output, mut errors) = (Vec::new(), Vec::new());
        let deadline = Instant::now() + TIME_LIMIT;
        let result = poll::read_to_end(output_pipe.as_fd(), &mut output, MAX_BANNER, deadline);
        shell.signal_group(Signal::SIGKILL);
        shell.wait();
        let _ = poll::read_to_end(error_pipe.as_fd(), &mut errors, MAX_COMPLAINT, Instant::now());
        result.map(|()| (output, errors))
    }
}

/// The name and the value of `[export] NAME=value`.
pub(super) fn assignment(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let after_keyword =
        [&b"export"[..], b"readonly"].into_iter().find_map(|word| line.strip_prefix(word));
    let line = after_keyword
        .filter(|rest| rest.starts_with(b" ") || rest.starts_with(b"\t"))
        .unwrap_or(line);
    let mut parts = line.trim_ascii_start().splitn(2, |&byte| byte == b'=');
    parts.next().zip(parts.next())
}

/// Warns of each line that looks like one of our settings, and is not read as one.
pub fn ignored_lines(file: &TextFile) -> impl Iterator<Item = Diagnostic> {
    file.lines().filter_map(|(line, text)| Some(file.location(line).warning(why_ignored(text)?)))
}

fn why_ignored(line: &[u8]) -> Option<String> {
    let is_name_byte = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let setting = assignment(line).map(|(name, value)| (name.trim_ascii(), value));
    let Some((name, value)) = setting.filter(|(name, _)| name.iter().all(is_name_byte)) else {
        let first_word = line.split(|byte| !is_name_byte(byte)).next()?;
        let key = KEYS.into_iter().find(|key| first_word.eq_ignore_ascii_case(key.as_bytes()))?;
        return Some(format!("ignored, because it is not {key}=VALUE"));
    };
    let name = String::from_utf8_lossy(name);
    let holds_flags = match value {
        [b'"' | b'\'', b'-', rest @ ..] | [b'-', rest @ ..] => {
            rest.strip_prefix(b"-").unwrap_or(rest).first().is_some_and(u8::is_ascii_alphabetic)
        }
        _ => false,
    };
    let key =
        spelling::nearest(&name.to_ascii_uppercase(), &KEYS).or(holds_flags.then_some("OPTIONS"))?;
    (!name.eq_ignore_ascii_case(key)).then(|| format!("{name} is not read; did you mean {key}?"))
}
