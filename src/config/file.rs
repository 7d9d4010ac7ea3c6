//! The one place where configuration files are read.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::log::cause;

const MAX_SIZE: u64 = 256 * 1024;

/// A text file, with what editors add taken away.
pub struct TextFile {
    pub path: PathBuf,
    pub text: Vec<u8>,
    /// Only root and the server's own user can write it.
    pub is_protected: bool,
}

impl TextFile {
    /// A missing file is `None`. An error names the file.
    pub fn read(path: &Path) -> Result<Option<Self>, String> {
        let (bytes, is_protected) = match read_bytes(path) {
            Ok(read) => read,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let target = path.read_link().ok();
                let problem = |to: PathBuf| {
                    format!("{}: a link to {}, which is missing", path.display(), to.display())
                };
                return target.map(problem).map_or(Ok(None), Err);
            }
            Err(error) => return Err(format!("{}: {}", path.display(), cause(&error))),
        };
        let text = gettytab::normalize(&bytes).map_err(|e| format!("{}: {e}", path.display()))?;
        Ok(Some(Self { path: path.into(), text, is_protected }))
    }

    pub fn read_required(path: &Path) -> Result<Self, String> {
        Self::read(path)?.ok_or(format!("{}: No such file or directory", path.display()))
    }

    /// For a file whose commands we run.
    pub fn require_protected(&self) -> Result<(), String> {
        if self.is_protected {
            return Ok(());
        }
        let path = self.path.display();
        Err(format!("{path}: ignored, because others than root and telnetd's user can write it"))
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

    /// The last `NAME value` line, as in login.defs(5), with its number.
    pub fn setting(&self, name: &str) -> Option<(usize, String)> {
        let value = |(number, line): (_, &[u8])| {
            let (key, value) = str::from_utf8(line).ok()?.split_once([' ', '\t'])?;
            (key == name).then(|| (number, value.trim().trim_matches('"').into()))
        };
        self.lines().filter_map(value).last()
    }

    pub fn place(&self, line: usize) -> String {
        format!("{}: line {line}", self.path.display())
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
    let mut bytes = Vec::with_capacity(metadata.len().min(MAX_SIZE) as usize + 1);
    if file.take(MAX_SIZE + 1).read_to_end(&mut bytes)? as u64 > MAX_SIZE {
        return Err(io::Error::other(format!("larger than {} KiB", MAX_SIZE / 1024)));
    }
    let is_ours = metadata.uid() == 0 || metadata.uid() == nix::unistd::geteuid().as_raw();
    Ok((bytes, is_ours && metadata.mode() & 0o022 == 0))
}
