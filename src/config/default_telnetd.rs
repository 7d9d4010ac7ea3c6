//! SunOS's /etc/default/telnetd, whose `BANNER=` is shell text.

use std::ffi::OsStr;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::file::TextFile;
use crate::sys_term::poll;
use crate::sys_term::process::{self, Pid};
use crate::utility::banner::{MAX_BANNER, with_crlf};

const TIME_LIMIT: Duration = Duration::from_secs(2);

/// Expands the value as words, then its backslashes as System V's echo does. The last word shows
/// that the script ran to its end.
const SCRIPT: &str = r#"set -f; eval "set -- $1" && printf %b "$*"; printf "$?""#;

/// A `BANNER=` line, not yet evaluated.
pub struct ShellBanner {
    pub place: String,
    value: Vec<u8>,
}

impl ShellBanner {
    pub fn find(file: &TextFile) -> Result<Option<Self>, String> {
        for (line, text) in file.lines() {
            match text.strip_prefix(b"BANNER") {
                Some([b'=', value @ ..]) => {
                    file.require_protected()?;
                    return Ok(Some(Self { place: file.place(line), value: value.into() }));
                }
                Some([b' ' | b'\t', ..]) => {
                    return Err(format!("{}: no space may follow BANNER", file.place(line)));
                }
                _ => {}
            }
        }
        Ok(None)
    }

    /// The shell sees nothing of the client's: no variable, argument or descriptor.
    pub fn evaluate(&self) -> Result<Vec<u8>, String> {
        let mut output = self.run().map_err(|error| format!("{}: BANNER: {error}", self.place))?;
        if output.pop() != Some(b'0') {
            return Err(format!("{}: BANNER: the shell cannot evaluate it", self.place));
        }
        if output.last().is_some_and(|last| !b"\r\n".contains(last)) {
            output.push(b'\n');
        }
        Ok(with_crlf(&output))
    }

    fn run(&self) -> io::Result<Vec<u8>> {
        let mut command = process::shell(SCRIPT);
        command.arg("sh").arg(OsStr::from_bytes(&self.value));
        command.envs(std::env::var_os("TZ").map(|zone| ("TZ", zone)));
        let mut shell =
            command.stdout(Stdio::piped()).stderr(Stdio::null()).process_group(0).spawn()?;
        let mut output = Vec::new();
        let result = shell.stdout.as_ref().map_or(Ok(()), |pipe| {
            poll::read_to_end(pipe.as_fd(), &mut output, MAX_BANNER, Instant::now() + TIME_LIMIT)
        });
        process::signal_group(Pid::from_raw(shell.id() as _), Signal::SIGKILL);
        let _ = shell.wait();
        result.map(|()| output)
    }
}
