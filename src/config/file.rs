//! The one place where configuration files are read.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::log::{Diagnostic, Location};
use crate::utility::text::cause;

const MAX_SIZE: u64 = 256 * 1024;

/// A text file, with what editors add taken away.
pub struct TextFile {
    pub path: PathBuf,
    pub text: Vec<u8>,
    /// Only root and the server's own user can write it.
    pub is_protected: bool,
}

impl TextFile {
    /// A missing file is `None`.
    pub fn read(path: &Path) -> Result<Option<Self>, Diagnostic> {
        let file = Location::file(path);
        let (bytes, is_protected) = match read_bytes(path) {
            Ok(read) => read,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let dangling = path.ancestors().take_while(|path| !path.exists());
                let target = dangling.filter_map(|path| path.read_link().ok()).last();
                let problem = |to: PathBuf| {
                    file.error(format!("a link to {}, which is missing", to.display()))
                };
                return target.map(problem).map_or(Ok(None), Err);
            }
            Err(error) => return Err(file.error(cause(&error))),
        };
        let text = gettytab::normalize(&bytes).map_err(|error| file.error(error))?;
        Ok(Some(Self { path: path.into(), text, is_protected }))
    }

    pub fn read_required(path: &Path) -> Result<Self, Diagnostic> {
        Self::read(path)?.ok_or(Location::file(path).error("No such file or directory"))
    }

    /// For a file whose commands we run.
    pub fn require_protected(&self) -> Result<(), Diagnostic> {
        if self.is_protected {
            return Ok(());
        }
        let message = "ignored, because others than root and telnetd's user can write it";
        Err(Location::file(&self.path).error(message))
    }

    /// The lines that are neither blank nor comments, trimmed, with their numbers.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &[u8])> {
        // A file that was appended to this one may have brought its byte-order mark.
        fn trim(line: &[u8]) -> &[u8] {
            line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line).trim_ascii()
        }
        let lines = (1..).zip(self.text.split(|&byte| byte == b'\n').map(trim));
        lines.filter(|(_, line)| !line.is_empty() && !line.starts_with(b"#"))
    }

    /// The values of `NAME value` as in login.defs(5), or of `NAME = value` as in krb5.conf(5),
    /// with their line numbers.
    pub fn settings(&self, name: &str) -> impl Iterator<Item = (usize, String)> {
        const SEPARATORS: [char; 3] = [' ', '\t', '='];
        self.lines().filter_map(move |(number, line)| {
            let (key, value) = str::from_utf8(line).ok()?.split_once(SEPARATORS)?;
            let value = value.trim_start_matches(SEPARATORS).trim_matches('"');
            (key == name).then(|| (number, value.into()))
        })
    }

    pub fn location(&self, line: usize) -> Location {
        Location::File { path: self.path.clone(), line: Some(line), key: None }
    }
}

/// Decimal, octal after `0`, or hex after `0x`.
pub fn c_number(text: &str) -> Option<u32> {
    match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16).ok(),
        None => u32::from_str_radix(text, if text.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

fn read_bytes(path: &Path) -> io::Result<(Vec<u8>, bool)> {
    // Opening a FIFO must not hang the connection.
    let file =
        File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path)?;
    let metadata = file.metadata()?;
    // The BSDs let a directory be read like a file.
    if metadata.is_dir() {
        return Err(nix::Error::EISDIR.into());
    }
    let mut bytes = Vec::with_capacity(metadata.len().min(MAX_SIZE) as usize + 1);
    if file.take(MAX_SIZE + 1).read_to_end(&mut bytes)? as u64 > MAX_SIZE {
        return Err(io::Error::other(format!("larger than {} KiB", MAX_SIZE / 1024)));
    }
    let is_ours = metadata.uid() == 0 || metadata.uid() == nix::unistd::geteuid().as_raw();
    Ok((bytes, is_ours && metadata.mode() & 0o022 == 0))
}
