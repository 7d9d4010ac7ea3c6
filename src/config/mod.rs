//! What the flags and the files in /etc add up to. It is read anew for each connection.
//!
//! A problem that could change who gets in is an error. Any other is a warning, and service
//! goes on without the broken part.

pub mod banner;
pub mod default_telnetd;
pub mod executable;
pub mod file;
mod gettytab_entry;
pub mod in_child;
pub mod keytab;
pub mod login_evidence;
pub mod pam_service;
pub mod program;
mod shell_banner;
pub mod shell_syntax;
pub mod sra;
pub mod terminal;
pub mod terminfo;
#[cfg_attr(not(feature = "tls"), path = "no_tls.rs")]
pub mod tls;
pub mod tos;
pub mod ttyaction;

use self::banner::Banner;
use self::default_telnetd::DefaultTelnetd;
use self::file::TextFile;
use self::gettytab_entry::GettytabEntry;
use self::program::{LoginFlavor, Program};
use self::terminal::TerminalSettings;
use self::tos::Tos;
use self::ttyaction::Rule;
use crate::auth::{AuthPolicy, Mechanism, Mechanisms};
use crate::cli::Options;
use crate::log::{Diagnostic, Diagnostics, Location, Severity};
use crate::sys_term::secrets;
use crate::sys_term::system_login::{self, Package};

pub const MISCONFIGURED: &str = "The server is misconfigured; its log has the details";

/// The settings of one connection that come from files, or from flags and files together.
pub struct Config {
    pub program: Program,
    pub banner: Banner,
    pub terminal: TerminalSettings,
    pub tos: Tos,
    pub ttyaction: Vec<Rule>,
    pub auth: AuthPolicy,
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

impl From<&Diagnostic> for Refusal {
    fn from(error: &Diagnostic) -> Self {
        let for_client = match error.location {
            Location::Kerberos => {
                "Kerberos authentication is required but unavailable. \
                 For passwords, start telnetd without -a, but then they cross the network in clear"
            }
            _ => MISCONFIGURED,
        };
        Self::new(for_client, error.to_string())
    }
}

impl Config {
    /// It is boxed because it is moved often, and each move would keep stack for the whole session.
    pub fn load(options: &Options, found: &mut Diagnostics) -> Result<Box<Self>, Diagnostic> {
        let config = Box::new(Self::load_despite_errors(options, found));
        found.of(Severity::Error).next().cloned().map_or(Ok(config), Err)
    }

    /// Goes on past every error, so that `--check` can show the rest. Never serve with this.
    pub fn load_despite_errors(options: &Options, found: &mut Diagnostics) -> Self {
        if !options.config_dir.is_dir() {
            let flag = Location::flag(format!("--config-dir {}", options.config_dir.display()));
            found.add(flag.warning("not a directory"));
        }
        let entry = GettytabEntry::load(options, found);
        let entry = found.require(entry).flatten();
        let tos = tos::resolve(options, found);
        // The flags were read at the start, so a listener can go on if the file has since gone wrong.
        let defaults = DefaultTelnetd::read(&options.config_dir, found);
        let shell_banner = found.tolerate(defaults).and_then(|defaults| defaults.banner);
        let config = Self {
            program: Program::choose(options, entry.as_ref(), found),
            banner: Banner::load(options, entry.as_ref(), shell_banner, found),
            terminal: entry
                .as_ref()
                .map(|entry| TerminalSettings::load(entry, found))
                .unwrap_or_default(),
            tos: found.tolerate(tos).unwrap_or_default(),
            ttyaction: ttyaction(options, found),
            auth: auth_policy(options, found),
        };
        if matches!(config.program.flavor(), LoginFlavor::System | LoginFlavor::Debian)
            && let Some(overruled) = config.terminal.overruled_by_login()
            && system_login::package() == Some(Package::Shadow)
        {
            found.add(overruled);
        }
        config
    }

    /// What the operator must be told when the server starts.
    pub fn notices(&self) -> impl Iterator<Item = Diagnostic> {
        self.program.notice().into_iter().chain(self.sra_notice())
    }

    /// An operator with a keytab may take `-a valid` to mean Kerberos alone.
    pub fn sra_notice(&self) -> Option<Diagnostic> {
        let AuthPolicy { offered, is_demanded } = self.auth;
        let has_both = offered.has(Mechanism::KerberosV5) && offered.has(Mechanism::Sra);
        let text = "-a also admits a password by SRA; for Kerberos alone, add -X SRA";
        (crate::auth::IS_BUILT && is_demanded && has_both).then(|| Location::General.warning(text))
    }
}

/// Loads the TLS key. It is not part of [`Config`], because a relay inherits its parent's memory,
/// so the key may be read only after the relay has been forked.
pub fn tls_key(
    options: &Options,
    found: &mut Diagnostics,
) -> Result<Option<tls::TlsKey>, Diagnostic> {
    let Some(files) = &options.tls else { return Ok(None) };
    secrets::note_reading();
    tls::TlsKey::load(files, found).map(Some)
}

/// Finds what is wrong with the TLS files, without bringing the key into this process.
pub fn check_tls_key(options: &Options, found: &mut Diagnostics) -> Result<(), Diagnostic> {
    // The first test lets the compiler leave the rest out.
    if !cfg!(feature = "tls") || options.tls.is_none() {
        return Ok(());
    }
    in_child::check("the TLS key", found, |found| tls_key(options, found).map(drop))
}

fn auth_policy(options: &Options, found: &mut Diagnostics) -> AuthPolicy {
    let sra = sra::availability(options);
    let kerberos = keytab::is_usable(options, &sra, found);
    let mut offered = Mechanisms::NONE;
    for (mechanism, is_usable) in [
        (Mechanism::KerberosV5, found.require(kerberos).unwrap_or(false)),
        (Mechanism::Sra, sra.is_ok()),
        (Mechanism::Ssl, true),
    ] {
        if is_usable && !options.disabled_mechanisms.has(mechanism) {
            offered = offered.with(mechanism);
        }
    }
    AuthPolicy { offered, is_demanded: options.auth_mode.is_demanding() }
}

fn ttyaction(options: &Options, found: &mut Diagnostics) -> Vec<Rule> {
    let file = TextFile::read(&options.config_dir.join("ttyaction"))
        .and_then(|file| file.map(|file| file.require_protected().map(|()| file)).transpose());
    let Some(file) = found.tolerate(file).flatten() else { return Vec::new() };
    let mut rules = Vec::new();
    for (line, text) in file.lines() {
        match Rule::parse(text) {
            Some(rule) => {
                found.extend(rule.mistake().map(|mistake| file.location(line).warning(mistake)));
                rules.push(rule);
            }
            None => found.add(file.location(line).warning("not \"tty action command\"")),
        }
    }
    rules.retain(Rule::is_for_telnetd);
    rules
}
