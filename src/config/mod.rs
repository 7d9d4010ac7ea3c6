//! What the flags and the files in /etc add up to. It is read anew for each connection.
//!
//! A problem that could change who gets in is a [`Refusal`]. Any other is a warning, and service
//! goes on without the broken part.

pub mod banner;
mod default_telnetd;
pub mod file;
#[cfg_attr(not(feature = "auth"), path = "no_keytab.rs")]
pub mod keytab;
pub mod program;
pub mod terminal;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
pub mod tls;
pub mod tos;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use gettytab::Gettytab;

use self::banner::Banner;
use self::file::TextFile;
use self::program::{Maker, Program};
use self::terminal::Terminal;
use self::tos::Tos;
use crate::cli::Options;
use crate::sys_term::ttyaction::Rule;

const MISCONFIGURED: &str = "The server is misconfigured; its log has the details";

pub struct Config {
    pub program: Program,
    pub banner: Banner,
    pub terminal: Terminal,
    pub tos: Tos,
    pub ttyaction: Vec<Rule>,
    pub offer_kerberos: bool,
    pub tls: Option<tls::Tls>,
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
}

impl Config {
    pub fn load(options: &Options, warnings: &mut Vec<String>) -> Result<Self, Refusal> {
        let (config, refusals) = Self::survey(options, warnings);
        refusals.into_iter().next().map_or(Ok(config), Err)
    }

    /// Goes on past every refusal, so that `--check` can show the rest. Never serve with this.
    pub fn survey(options: &Options, warnings: &mut Vec<String>) -> (Self, Vec<Refusal>) {
        let mut refusals = Vec::new();
        let mut refuse = |detail| refusals.push(Refusal::new(MISCONFIGURED, detail));
        let entry = GettytabEntry::load(options, warnings).map_err(&mut refuse).unwrap_or_default();
        let config = Self {
            program: Program::choose(options, entry.as_ref(), warnings, &mut refuse),
            banner: Banner::load(options, entry.as_ref(), warnings),
            terminal: entry
                .as_ref()
                .map(|entry| Terminal::load(entry, warnings))
                .unwrap_or_default(),
            tos: tos::resolve(options, warnings).map_err(|e| warnings.push(e)).unwrap_or_default(),
            ttyaction: ttyaction(options, warnings),
            tls: options.tls.as_ref().and_then(|tls| tls::Tls::load(tls).map_err(refuse).ok()),
            offer_kerberos: keytab::is_usable(options).unwrap_or_else(|detail| {
                refusals.push(Refusal::new(
                    "Kerberos authentication is required but unavailable",
                    detail,
                ));
                false
            }),
        };
        if matches!(config.program.maker(), Maker::System | Maker::Debian) {
            warnings.extend(config.terminal.overruled_by_login());
        }
        (config, refusals)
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
        let may_name_login = file.as_ref().map_or(true, |file| file.iter().any(mentions_login));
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

    fn flag(&self, name: &str) -> bool {
        self.entry.flag(name)
    }

    fn path(&self, name: &str) -> Option<PathBuf> {
        self.string(name).map(|text| OsStr::from_bytes(text.trim_ascii()).into())
    }

    fn place(&self, name: &str) -> String {
        format!("{}: line {}: {name}", self.path.display(), self.entry.line(name).unwrap_or(0))
    }
}

/// Whether any field is `lo`, however broken the entry around it.
fn mentions_login(gettytab: &TextFile) -> bool {
    let mut fields = gettytab.lines().flat_map(|(_, line)| line.split(|&byte| byte == b':'));
    fields.any(|field| matches!(field.trim_ascii(), [b'l', b'o', b'=' | b' ' | b'\t', ..]))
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
