//! What the flags and the files in /etc add up to. It is read anew for each connection.
//!
//! A problem that could change who gets in is a [`Refusal`]. Any other is a warning, and service
//! goes on without the broken part.

pub mod banner;
mod default_telnetd;
pub mod file;
mod gettytab_entry;
#[cfg_attr(not(feature = "auth"), path = "no_keytab.rs")]
pub mod keytab;
pub mod login_evidence;
pub mod options_line;
pub mod program;
pub mod terminal;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
pub mod tls;
pub mod tos;

use self::banner::Banner;
use self::file::TextFile;
use self::gettytab_entry::GettytabEntry;
use self::program::{Maker, Program};
use self::terminal::Terminal;
use self::tos::Tos;
use crate::cli::{Options, PASSWORD_ADVICE};
use crate::sys_term::ttyaction::Rule;

pub const MISCONFIGURED: &str = "The server is misconfigured; its log has the details";

pub struct Config {
    pub program: Program,
    pub banner: Banner,
    pub terminal: Terminal,
    pub tos: Tos,
    pub ttyaction: Vec<Rule>,
    pub offer_kerberos: bool,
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
        if !options.config_dir.is_dir() {
            warnings
                .push(format!("--config-dir {}: not a directory", options.config_dir.display()));
        }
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
            offer_kerberos: keytab::is_usable(options).unwrap_or_else(|detail| {
                refusals.push(Refusal::new(
                    "Kerberos authentication is required but unavailable. \
                     For passwords, start telnetd without -a",
                    format!("{detail}; {PASSWORD_ADVICE}"),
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

/// Apart from the rest, because no process that will fork a relay may ever have read it.
pub fn tls_key(options: &Options, warnings: &mut Vec<String>) -> Result<Option<tls::Key>, Refusal> {
    let key = options.tls.as_ref().map(|files| tls::Key::load(files, warnings));
    key.transpose().map_err(|detail| Refusal::new(MISCONFIGURED, detail))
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
            Some(rule) => {
                warnings.extend(rule.slip().map(|slip| format!("{}: {slip}", file.place(line))));
                rules.push(rule);
            }
            None => warnings.push(format!("{}: not \"tty action command\"", file.place(line))),
        }
    }
    rules.retain(Rule::is_for_telnetd);
    rules
}
