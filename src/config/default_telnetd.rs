//! SunOS's /etc/default/telnetd, whose `BANNER=` is shell text.

use std::ffi::OsStr;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::file::TextFile;
use crate::diagnostic::{Diagnostic, Diagnostics, Location};
use crate::sys_term::{host, poll, process};
use crate::utility::banner::{MAX_BANNER, with_crlf};
use crate::utility::spelling;

const TIME_LIMIT: Duration = Duration::from_secs(2);
const MAX_COMPLAINT: usize = 200;

/// Expands the value as words, then its backslashes as System V's echo does. The last word shows
/// that the script ran to its end. `$1` to `$9` stand for themselves, because they are prices.
const SCRIPT: &str = concat!(
    r#"set -f; eval "set -- '\$1' '\$2' '\$3' '\$4' '\$5' '\$6' '\$7' '\$8' '\$9'; set -- $1""#,
    r#" && printf %b "$*"; printf "$?""#
);

/// The variables that the shell of `BANNER=` has.
const VARIABLES: [&str; 4] = ["HOSTNAME", "PATH", "PWD", "TZ"];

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
            found.extend(
                lost_words(&String::from_utf8_lossy(value)).map(|why| location.warning(why)),
            );
            banner = Some(Self { location, value: value.into() });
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
        if let Some(complaint) = String::from_utf8_lossy(&errors).lines().next() {
            // The shell signs its complaints with the name that we gave it.
            found.add(location.warning(complaint.replacen("$0", "sh", 1)));
        }
        if output.last().is_some_and(|last| !b"\r\n".contains(last)) {
            output.push(b'\n');
        }
        Ok(with_crlf(&output))
    }

    /// Returns the standard output and error.
    fn run(&self) -> io::Result<(Vec<u8>, Vec<u8>)> {
        let mut command = process::shell(SCRIPT);
        command.arg("$0").arg(OsStr::from_bytes(&self.value)).env("HOSTNAME", host::name());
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

/// Finds the first text in a value that the shell will drop or replace, though its writer hardly
/// meant that. The search stops at a command, whose writer knows the shell.
fn lost_words(value: &str) -> Option<String> {
    let (mut quote, mut previous, mut characters) = (None, '=', value.chars());
    while let Some(character) = characters.next() {
        let rest = characters.as_str();
        match (quote, character) {
            (None, '"' | '\'') => quote = Some(character),
            (Some(open), _) if open == character => quote = None,
            (Some('\''), _) => {}
            (_, '\\') => _ = characters.next(),
            (_, '`') => break,
            (_, '$') if rest.starts_with('(') => break,
            (_, '$') if lost_parameter(rest).is_some() => return lost_parameter(rest),
            (None, '#') if previous.is_ascii_whitespace() => {
                let word = rest.split([' ', '\t']).next().filter(|word| !word.is_empty())?;
                return Some(format!("the shell drops #{word} as a comment; quote the value"));
            }
            _ => {}
        }
        previous = character;
    }
    None
}

/// The same for what follows one `$`.
fn lost_parameter(text: &str) -> Option<String> {
    if let Some(special) = text.chars().next().filter(|first| "$#?!*@-".contains(*first)) {
        return Some(format!("the shell replaces ${special}; write \\$ for a dollar sign"));
    }
    let is_name_character = |character: char| character.is_ascii_alphanumeric() || character == '_';
    let name = match text.strip_prefix('{') {
        Some(braced) => braced.split_once('}')?.0,
        None => text.split(|character| !is_name_character(character)).next()?,
    };
    let is_variable = name.chars().all(is_name_character)
        && name.starts_with(|first: char| !first.is_ascii_digit());
    (is_variable && !VARIABLES.contains(&name)).then(|| {
        format!("${name} is empty: no other line is run, and nothing of the client's is known")
    })
}
