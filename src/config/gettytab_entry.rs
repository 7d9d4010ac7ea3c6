//! Loads the gettytab entry that applies, and reports mistakes that the file's syntax allows.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use gettytab::Gettytab;

use super::file::TextFile;
use crate::cli::Options;
use crate::log::{Diagnostic, Diagnostics, Location};

const STRINGS: [&str; 7] = ["er", "he", "hn", "if", "im", "lo", "tt"];

/// The gettytab entry that applies, with what is needed to report a mistake in it.
pub struct GettytabEntry {
    path: PathBuf,
    entry: gettytab::Entry,
    is_protected: bool,
}

impl GettytabEntry {
    pub fn load(options: &Options, found: &mut Diagnostics) -> Result<Option<Self>, Diagnostic> {
        let path = options.config_dir.join("gettytab");
        let name = options.gettytab_entry.as_deref();
        let file = TextFile::read(&path);
        let may_name_login = file.as_ref().map_or(true, |file| file.iter().any(mentions_login));
        let is_protected =
            file.as_ref().is_ok_and(|file| file.iter().all(|file| file.is_protected));
        let entry = file.and_then(|file| {
            let Some(file) = file else { return Ok(None) };
            let in_file = |error| Location::file(&path).error(error);
            let table = Gettytab::parse(&file.text).map_err(in_file)?;
            found.extend(mistakes_in_names(&table, name.unwrap_or("default"), &file));
            table.entry(name.unwrap_or("default")).map_err(in_file)
        });
        let decides_login =
            may_name_login && options.login_program.is_none() && options.exec.is_none();
        match (entry, name) {
            (Ok(None), Some(name)) => Err(Location::flag(format!("-g {name}"))
                .error(format!("no such entry in {}", path.display()))),
            (Ok(entry), _) => {
                let entry = entry.map(|entry| Self { path, entry, is_protected });
                found.extend(entry.iter().flat_map(Self::mistakes));
                Ok(entry)
            }
            (Err(problem), None) if !decides_login => Ok(found.tolerate(Err(problem))),
            (Err(problem), _) => Err(problem),
        }
    }

    fn mistakes(&self) -> impl Iterator<Item = Diagnostic> {
        self.entry.names().filter_map(|name| {
            let is_bare = self.flag(name) || self.entry.number(name).is_some();
            let lowered = name.to_ascii_lowercase();
            let is_ours = STRINGS.contains(&&*lowered) || ["ht", "tc"].contains(&&*lowered);
            // FreeBSD's getty has an iM of its own.
            if is_ours && name != lowered && name != "iM" {
                let complaint = format!("ignored; case matters, so write {lowered}");
                return Some(self.location(name).warning(complaint));
            }
            let complaint = match name.as_bytes() {
                b"ht" if !self.flag(name) && self.string(name).is_some() => {
                    "a flag, which takes no value"
                }
                _ if is_bare && STRINGS.contains(&name) && self.string(name).is_none() => {
                    "needs = and a value"
                }
                [letter, second]
                    if letter.is_ascii_alphabetic() && second.is_ascii_alphanumeric() =>
                {
                    return None;
                }
                _ => "no capability has this name; write a colon in a string as \\c",
            };
            Some(self.location(name).warning(complaint))
        })
    }

    pub fn string(&self, name: &str) -> Option<&[u8]> {
        self.entry.string(name)
    }

    pub fn flag(&self, name: &str) -> bool {
        self.entry.flag(name)
    }

    /// The file that a capability names. Root runs or shows that file, so this fails if others can
    /// write gettytab.
    pub fn path(&self, name: &str) -> Result<Option<PathBuf>, Diagnostic> {
        let path = self.string(name).map(|text| OsStr::from_bytes(text.trim_ascii()).into());
        if path.is_some() && !self.is_protected {
            return Err(self
                .location(name)
                .error("others than root and telnetd's user can write the file"));
        }
        Ok(path)
    }

    pub fn location(&self, name: &str) -> Location {
        Location::File {
            path: self.path.clone(),
            line: self.entry.line(name),
            key: Some(name.into()),
        }
    }
}

fn mistakes_in_names(table: &Gettytab, wanted: &str, file: &TextFile) -> Vec<Diagnostic> {
    let mut is_found = false;
    let mistake = |(name, line): (&str, usize)| {
        let complaint = if name.contains('=') {
            "capabilities without a name; does the line before lack its backslash?".into()
        } else if name == wanted && std::mem::replace(&mut is_found, true) {
            format!("a second entry {name} is never read")
        } else if name != wanted
            && name.eq_ignore_ascii_case(wanted)
            && matches!(table.entry(wanted), Ok(None))
        {
            format!("{name} is not {wanted}: case matters")
        } else {
            return None;
        };
        Some(file.location(line).warning(complaint))
    };
    table.places().filter_map(mistake).collect()
}

/// Whether any field is `lo`, however broken the entry around it.
fn mentions_login(gettytab: &TextFile) -> bool {
    let mut fields = gettytab.lines().flat_map(|(_, line)| line.split(|&byte| byte == b':'));
    fields.any(|field| matches!(field.trim_ascii(), [b'l', b'o', b'=' | b' ' | b'\t', ..]))
}
