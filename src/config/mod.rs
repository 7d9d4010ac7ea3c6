//! What the flags and the files in /etc add up to. It is read anew for each connection.
//!
//! A problem that could change who gets in is a [`Refusal`]. Any other is a warning, and service
//! goes on without the broken part.

pub mod banner;
mod default_telnetd;
pub mod file;
#[cfg(feature = "auth")]
mod keytab;
pub mod program;
pub mod tos;

use std::path::PathBuf;

use gettytab::Gettytab;

use self::banner::Banner;
use self::file::TextFile;
use self::program::Program;
use crate::cli::Options;
use crate::sys_term::ttyaction::Rule;

pub struct Config {
    pub program: Program,
    pub banner: Banner,
    pub ttyaction: Vec<Rule>,
    #[cfg(feature = "auth")]
    pub offer_kerberos: bool,
    #[cfg(feature = "tls")]
    pub tls: Option<crate::tls::Tls>,
}

/// Why a connection cannot be served.
#[derive(Debug)]
pub struct Refusal {
    /// Short, and with nothing in it that a stranger should not know.
    pub for_client: String,
    pub detail: String,
}

impl Refusal {
    pub fn new(for_client: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { for_client: for_client.into(), detail: detail.into() }
    }

    fn misconfigured(detail: String) -> Self {
        Self::new("The server is misconfigured; its log has the details", detail)
    }
}

impl Config {
    pub fn load(options: &Options, warnings: &mut Vec<String>) -> Result<Self, Refusal> {
        let entry = GettytabEntry::load(options, warnings).map_err(Refusal::misconfigured)?;
        let entry = entry.as_ref();
        Ok(Self {
            program: Program::choose(options, entry, warnings).map_err(Refusal::misconfigured)?,
            banner: Banner::load(options, entry, warnings),
            ttyaction: ttyaction(options, warnings),
            #[cfg(feature = "auth")]
            offer_kerberos: keytab::is_usable(options).map_err(|detail| {
                Refusal::new("Kerberos authentication is required but unavailable", detail)
            })?,
            #[cfg(feature = "tls")]
            tls: (options.tls.as_ref().map(crate::tls::Tls::load).transpose())
                .map_err(Refusal::misconfigured)?,
        })
    }
}

pub struct GettytabEntry {
    path: PathBuf,
    entry: gettytab::Entry,
}

impl GettytabEntry {
    fn load(options: &Options, warnings: &mut Vec<String>) -> Result<Option<Self>, String> {
        let path = options.config_dir.join("gettytab");
        let name = options.gettytab_entry.as_deref();
        let file = TextFile::read(&path);
        let may_name_login = file.as_ref().map_or(true, |file| {
            let mut fields = file
                .iter()
                .flat_map(TextFile::lines)
                .flat_map(|(_, line)| line.split(|&c| c == b':'));
            fields.any(|field| matches!(field.trim_ascii(), [b'l', b'o', b'=' | b' ' | b'\t', ..]))
        });
        let entry = file.and_then(|file| {
            let Some(file) = file else { return Ok(None) };
            let entry =
                Gettytab::parse(&file.text).and_then(|t| t.entry(name.unwrap_or("default")));
            entry.map_err(|error| format!("{}: {error}", path.display()))
        });
        let decides_login =
            may_name_login && options.login_program.is_none() && options.exec.is_none();
        match (entry, name) {
            (Ok(None), Some(name)) => {
                Err(format!("-g {name}: no such entry in {}", path.display()))
            }
            (Ok(entry), _) => Ok(entry.map(|entry| Self { path, entry })),
            (Err(problem), None) if !decides_login => {
                warnings.push(problem);
                Ok(None)
            }
            (Err(problem), _) => Err(problem),
        }
    }

    fn string(&self, name: &str) -> Option<&[u8]> {
        self.entry.string(name)
    }

    fn path(&self, name: &str) -> Option<PathBuf> {
        use std::os::unix::ffi::OsStrExt;
        self.string(name).map(|text| std::ffi::OsStr::from_bytes(text.trim_ascii()).into())
    }

    fn place(&self, name: &str) -> String {
        format!("{}: line {}: {name}", self.path.display(), self.entry.line(name).unwrap_or(0))
    }
}

fn ttyaction(options: &Options, warnings: &mut Vec<String>) -> Vec<Rule> {
    let file = TextFile::read(&options.config_dir.join("ttyaction"))
        .and_then(|file| file.map(|file| file.require_protected().map(|()| file)).transpose());
    let Ok(Some(file)) = file.map_err(|problem| warnings.push(problem)) else {
        return Vec::new();
    };
    let mut rules = Vec::new();
    for (line, text) in file.lines() {
        match Rule::parse(text) {
            Some(rule) => rules.push(rule),
            None => warnings.push(format!("{}: not \"tty action command\"", file.place(line))),
        }
    }
    rules.retain(Rule::is_for_telnetd);
    rules
}
