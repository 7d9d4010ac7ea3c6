//! Which terminal types this system knows. The relay asks, without root, and no library sees the
//! client's name for one.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use nix::unistd::{AccessFlags, access};

use crate::defs::TerminalType;
use crate::sys_term::sandbox;
use crate::utility::places_of;

/// Each holds a file for every type.
const DIRECTORIES: [&str; 5] = [
    "/lib/terminfo",
    "/usr/share/terminfo",
    "/etc/terminfo",
    "/usr/lib/terminfo",
    "/usr/local/share/terminfo",
];

/// Whether a database that is one file has a type.
type Search = fn(&[u8], &str) -> bool;

/// NetBSD's, and FreeBSD's.
const FILES: [(&str, Search); 2] =
    [("/usr/share/misc/terminfo.cdb", is_in_cdb), ("/usr/share/misc/termcap", is_in_termcap)];

/// The system's databases, in a form that outlasts the start of the sandbox. It is empty where the
/// sandbox still lets the relay ask whether a file exists.
#[derive(Default)]
pub struct TerminalTypes {
    /// The types in the directories, each between two slashes.
    listed: String,
    file: Option<(File, Search)>,
}

impl TerminalTypes {
    pub fn open() -> Self {
        if sandbox::CAN_SEE_FILES {
            return Self::default();
        }
        let entries = |directory: PathBuf| fs::read_dir(directory).into_iter().flatten().flatten();
        let initials = DIRECTORIES.into_iter().flat_map(|root| entries(root.into()));
        let types = initials.flat_map(|initial| entries(initial.path()));
        Self {
            listed: types.map(|entry| format!("/{}/", entry.file_name().display())).collect(),
            file: FILES.iter().find_map(|&(path, search)| Some((File::open(path).ok()?, search))),
        }
    }

    /// Where there is no database that can be read, every type counts as known.
    pub fn has(&self, terminal: &TerminalType) -> bool {
        let name = terminal.as_str();
        if sandbox::CAN_SEE_FILES {
            return is_in_directories(name);
        }
        let in_file =
            || self.file.as_ref().and_then(|(file, search)| Some(search(&read(file)?, name)));
        self.listed.contains(&format!("/{name}/")) || in_file().unwrap_or(self.listed.is_empty())
    }
}

fn is_in_directories(name: &str) -> bool {
    let exists = |path: &str| access(path, AccessFlags::F_OK).is_ok();
    let initial = name.get(..1).unwrap_or_default();
    DIRECTORIES.iter().any(|root| exists(&format!("{root}/{initial}/{name}")))
        || !DIRECTORIES.into_iter().any(exists)
}

/// The text is not kept, because it is over a megabyte.
fn read(file: &File) -> Option<Vec<u8>> {
    let mut bytes = vec![0; file.metadata().ok()?.len().try_into().ok()?];
    file.read_exact_at(&mut bytes, 0).ok().map(|()| bytes)
}

/// The file has no keys, but each record has its name, with the length in front. Before that comes
/// 1 or 3 for a type, or for an alias 2 and the number of its type.
fn is_in_cdb(database: &[u8], name: &str) -> bool {
    let field = [&(name.len() as u16 + 1).to_le_bytes(), name.as_bytes(), &[0]].concat();
    let mut places = places_of(field.as_ref(), database);
    places.any(|at| matches!(database.get(..at), Some([.., 1 | 3] | [.., 2, _, _, _, _])))
}

fn is_in_termcap(database: &[u8], name: &str) -> bool {
    let lines = database.split(|&byte| byte == b'\n');
    let entries = lines.filter(|line| line.first().is_some_and(u8::is_ascii_alphanumeric));
    let names = entries.filter_map(|entry| entry.split(|&byte| byte == b':').next());
    names.flat_map(|names| names.split(|&byte| byte == b'|')).any(|known| known == name.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn types_and_aliases_are_found_and_no_other_text() {
        let cdb = b"NBCDB\x01\x06\0vt220\0\x05\0home\0\x02\x07\0\0\0\x06\0vt200\0";
        let termcap = b"# home\nvt220|vt200|DEC terminal:\\\n\thome:tc=vt2:\n";
        for (name, is_known) in [("vt220", true), ("vt200", true), ("vt2", false), ("home", false)]
        {
            assert_eq!((is_in_cdb(cdb, name), is_in_termcap(termcap, name)), (is_known, is_known));
        }
    }
}
