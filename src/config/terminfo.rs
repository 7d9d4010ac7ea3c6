//! Which terminal types this system knows. The relay asks, without root, and no library sees the
//! client's name for one.

use std::fs;

use nix::unistd::{AccessFlags, access};

use crate::login_request::TerminalType;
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

/// Where there is no database that can be read, every type counts as known.
pub fn knows(terminal: &TerminalType) -> bool {
    let exists = |path: &str| access(path, AccessFlags::F_OK).is_ok();
    let name = terminal.as_str();
    let initial = name.get(..1).unwrap_or_default();
    if DIRECTORIES.iter().any(|root| exists(&format!("{root}/{initial}/{name}"))) {
        return true;
    }
    let in_file = FILES.iter().find_map(|(path, search)| Some(search(&fs::read(path).ok()?, name)));
    in_file.unwrap_or_else(|| !DIRECTORIES.into_iter().any(exists))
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
