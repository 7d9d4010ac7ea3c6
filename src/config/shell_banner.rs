//! SunOS's `BANNER=`, whose value is shell text.

use std::ffi::OsStr;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::shell_syntax::{Quoting, Scanner, is_name, is_name_character};
use crate::log::{Diagnostic, Diagnostics, Location};
use crate::sys_term::{host, poll, process};
use crate::utility::banner::{MAX_BANNER, with_crlf};

const TIME_LIMIT: Duration = Duration::from_secs(2);
const MAX_COMPLAINT: usize = 200;

/// Expands the value as words, then its backslashes as System V's echo does. The status at the end
/// shows that the script ran that far.
const SCRIPT: &str = r#"set -f; eval "set -- $1" && printf %b "$*"; printf " $?""#;
const SUCCESS: &[u8] = b" 0";

/// The variables that the shell of `BANNER=` has.
const VARIABLES: [&str; 4] = ["HOSTNAME", "PATH", "PWD", "TZ"];

/// A `BANNER=` line, not yet evaluated.
pub struct ShellBanner {
    pub location: Location,
    value: Vec<u8>,
}

impl ShellBanner {
    /// Warns of text that the shell will drop or replace, although its writer hardly meant that.
    pub fn new(location: Location, value: &[u8], comment: &[u8], found: &mut Diagnostics) -> Self {
        let lost = lost_variable(value).or_else(|| lost_comment(comment));
        found.extend(lost.map(|why| location.warning(why)));
        Self { location, value: quote_prices(value) }
    }

    /// The shell sees nothing of the client's: no variable, argument or descriptor.
    pub fn evaluate(&self, found: &mut Diagnostics) -> Result<Vec<u8>, Diagnostic> {
        let location = self.location.key("BANNER");
        let (mut output, errors) = self.run().map_err(|error| location.error(error))?;
        if !output.ends_with(SUCCESS) {
            return Err(location.error("the shell cannot evaluate it"));
        }
        output.truncate(output.len() - SUCCESS.len());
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

/// Puts a backslash before the `$` of each price, such as `$5`, which the shell would take for an
/// argument and drop.
fn quote_prices(value: &[u8]) -> Vec<u8> {
    let mut quoted = value.to_vec();
    for at in expanded_dollars(value).into_iter().rev() {
        if value.get(at + 1).is_some_and(u8::is_ascii_digit) {
            quoted.insert(at, b'\\');
        }
    }
    quoted
}

fn lost_variable(value: &[u8]) -> Option<String> {
    let mut dollars = expanded_dollars(value).into_iter();
    dollars.find_map(|at| lost_parameter(&String::from_utf8_lossy(value.get(at + 1..)?)))
}

/// A comment that is meant as one starts with a blank.
fn lost_comment(comment: &[u8]) -> Option<String> {
    let word = comment.split(u8::is_ascii_whitespace).next().filter(|word| word.len() > 1)?;
    Some(format!("the shell drops {} as a comment; quote the value", String::from_utf8_lossy(word)))
}

/// The offsets of each `$` that the shell expands. Those inside a command are left out, because
/// whoever writes a command knows the shell.
fn expanded_dollars(value: &[u8]) -> Vec<usize> {
    let mut scanner = Scanner::default();
    let is_expanded = |&(_, &byte): &(usize, &u8)| {
        matches!(scanner.next(byte), Quoting::Unquoted | Quoting::DoubleQuoted) && byte == b'$'
    };
    value.iter().enumerate().filter(is_expanded).map(|(at, _)| at).collect()
}

/// Describes what is lost of `text`, which follows a `$`.
fn lost_parameter(text: &str) -> Option<String> {
    if let Some(special) = text.chars().next().filter(|first| "$#?!*@-".contains(*first)) {
        return Some(format!("the shell replaces ${special}; write \\$ for a dollar sign"));
    }
    let name = match text.strip_prefix('{') {
        Some(braced) => braced.split_once('}')?.0,
        None => text.split(|character| !is_name_character(character)).next()?,
    };
    (is_name(name) && !VARIABLES.contains(&name)).then(|| {
        format!("${name} is empty: no other line is run, and nothing of the client's is known")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_price_outside_commands_and_single_quotes_is_quoted() {
        let value =
            br#""it's $5, $(echo "$1" $((2)) | awk '{ print $1 }') `echo $2` \$3 $0.50"' $4' $10"#;
        let quoted = br#""it's \$5, $(echo "$1" $((2)) | awk '{ print $1 }') `echo $2` \$3 \$0.50"' $4' \$10"#;
        assert_eq!(
            quote_prices(value).escape_ascii().to_string(),
            quoted.escape_ascii().to_string()
        );
        assert_eq!(lost_variable(value), None);
        assert!(lost_variable(br#""$(date) $SITE""#).unwrap().starts_with("$SITE is empty"));
    }
}
