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
use crate::sys_term::poll;
use crate::sys_term::process;
use crate::utility::banner::{MAX_BANNER, with_crlf};

const TIME_LIMIT: Duration = Duration::from_secs(2);
const MAX_COMPLAINT: usize = 200;

/// Expands the value as words, then its backslashes as System V's echo does. The last word shows
/// that the script ran to its end.
const SCRIPT: &str = r#"set -f; eval "set -- $1" && printf %b "$*"; printf "$?""#;

/// A `BANNER=` line, not yet evaluated.
pub struct ShellBanner {
    pub place: Location,
    value: Vec<u8>,
}

impl ShellBanner {
    pub fn find(file: &TextFile, found: &mut Diagnostics) -> Result<Option<Self>, Diagnostic> {
        let (mut banner, mut variables) = (None::<Self>, Vec::new());
        for (line, text) in file.lines() {
            let place = file.place(line);
            let Some((name, value)) = assignment(text) else { continue };
            match name {
                b"BANNER" if banner.is_some() => {
                    found.add(place.warning("only the first BANNER is used"))
                }
                b"BANNER" => {
                    file.require_protected()?;
                    let unset = variables.iter().filter(|name: &&String| is_used(name, value));
                    found.extend(unset.map(|name| {
                        place.warning(format!("${name} is empty: no other line is run"))
                    }));
                    banner = Some(Self { place, value: value.into() });
                }
                _ if name.trim_ascii() == b"BANNER" => {
                    return Err(place.error("no space may follow BANNER"));
                }
                _ if name.eq_ignore_ascii_case(b"BANNER") => {
                    found.add(place.warning("write BANNER in capitals"))
                }
                _ => variables.push(String::from_utf8_lossy(name).into_owned()),
            }
        }
        Ok(banner)
    }

    /// The shell sees nothing of the client's: no variable, argument or descriptor.
    pub fn evaluate(&self, found: &mut Diagnostics) -> Result<Vec<u8>, Diagnostic> {
        let place = self.place.key("BANNER");
        let (mut output, errors) = self.run().map_err(|error| place.error(error))?;
        if output.pop() != Some(b'0') {
            return Err(place.error("the shell cannot evaluate it"));
        }
        found.extend(
            String::from_utf8_lossy(&errors).lines().next().map(|line| place.warning(line)),
        );
        if output.last().is_some_and(|last| !b"\r\n".contains(last)) {
            output.push(b'\n');
        }
        Ok(with_crlf(&output))
    }

    /// Returns the standard output and error.
    fn run(&self) -> io::Result<(Vec<u8>, Vec<u8>)> {
        let mut command = process::shell(SCRIPT);
        command.arg("sh").arg(OsStr::from_bytes(&self.value));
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

fn is_used(variable: &str, value: &[u8]) -> bool {
    let value = String::from_utf8_lossy(value);
    value.contains(&format!("${variable}")) || value.contains(&format!("${{{variable}"))
}
