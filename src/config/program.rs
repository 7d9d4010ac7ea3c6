//! Which program a session runs.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::GettytabEntry;
use crate::cli::{Exec, Options};
use crate::log::cause;
use crate::sys_term::host;
use crate::sys_term::privileges::{self, Account};
use crate::sys_term::process::STANDARD_PATH;

/// Debian's setuid wrapper, with which the server needs no root.
const TELNETLOGIN: &str = "/usr/lib/telnetlogin";

pub struct Program {
    pub path: PathBuf,
    pub source: String,
    pub kind: Kind,
}

pub enum Kind {
    Login { syntax: Syntax, secure: bool },
    Exec { arguments: Vec<OsString>, account: Option<Account> },
}

/// How a login program takes the user's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    /// After `--`.
    Bsd,
    /// Bare.
    NetKit,
    /// Bare, and with limits of its own.
    Telnetlogin,
}

impl Program {
    pub(super) fn choose(
        options: &Options,
        entry: Option<&GettytabEntry>,
        warnings: &mut Vec<String>,
        refuse: impl FnOnce(String),
    ) -> Self {
        let program = match &options.exec {
            Some(exec) => Self::exec(exec, exec_account(exec).map_err(refuse).unwrap_or_default()),
            None => Self::login(options, entry, warnings, refuse),
        };
        if let Err(error) = host::is_executable(&program.path) {
            warnings.push(format!(
                "{}: {} ({})",
                program.path.display(),
                cause(&error),
                program.source
            ));
        }
        program
    }

    fn login(
        options: &Options,
        entry: Option<&GettytabEntry>,
        warnings: &mut Vec<String>,
        refuse: impl FnOnce(String),
    ) -> Self {
        let (path, source, syntax) = if let Some(path) = &options.login_program {
            (absolute(path), "-L".into(), Syntax::NetKit)
        } else if let Some((path, entry)) = entry.and_then(|entry| Some((entry.path("lo")?, entry)))
        {
            (absolute(&path), entry.place("lo"), Syntax::Bsd)
        } else if !privileges::is_root() && host::is_executable(TELNETLOGIN.as_ref()).is_ok() {
            (TELNETLOGIN.into(), "default without root".into(), Syntax::NetKit)
        } else {
            (host::login_program().into(), "default".into(), Syntax::Bsd)
        };
        let syntax = if path.ends_with("telnetlogin") { Syntax::Telnetlogin } else { syntax };
        let is_system_login = is_system_login(&path);
        if (is_system_login || path.ends_with("telnet-login")) && !privileges::is_root() {
            refuse(format!(
                "{} needs root. Run telnetd as root, or name another program with -L or --exec",
                path.display()
            ));
        }
        let knows_no_tokens = is_system_login || syntax == Syntax::Telnetlogin;
        if options.secure_login && knows_no_tokens && cfg!(target_os = "linux") {
            warnings.push(format!(
                "-s: {} rejects -s, so no one can log in. Use -L with telnet-login(8)",
                path.display()
            ));
        }
        Self { path, source, kind: Kind::Login { syntax, secure: options.secure_login } }
    }

    fn exec(exec: &Exec, account: Option<Account>) -> Self {
        let is_bare_name = exec.program.parent() == Some(Path::new(""));
        let mut candidates = STANDARD_PATH.split(':').map(|dir| Path::new(dir).join(&exec.program));
        let on_path = candidates.find(|path| is_bare_name && host::is_executable(path).is_ok());
        Self {
            path: on_path.unwrap_or_else(|| absolute(&exec.program)),
            source: "--exec".into(),
            kind: Kind::Exec { arguments: exec.arguments.clone(), account },
        }
    }

    pub fn is_login(&self) -> bool {
        matches!(self.kind, Kind::Login { .. })
    }

    pub fn is_system_login(&self) -> bool {
        is_system_login(&self.path) || self.path.ends_with("telnetlogin")
    }

    /// What the operator must be told when the server starts.
    pub fn notice(&self) -> Option<String> {
        let path = self.path.display();
        (!self.is_login()).then(|| format!("--exec does no authentication: anyone can use {path}"))
    }
}

fn is_system_login(path: &Path) -> bool {
    path.ends_with("login") && path.canonicalize().ok() == host::login_program().canonicalize().ok()
}

fn exec_account(exec: &Exec) -> Result<Option<Account>, String> {
    let Some(name) = &exec.user else {
        let problem = "--exec lets anyone in, so as root it needs --user NAME";
        return if privileges::is_root() { Err(problem.into()) } else { Ok(None) };
    };
    let account = Account::named(name).map_err(|error| format!("--user {name}: {error}"))?;
    if !account.is_current() && !privileges::is_root() {
        return Err(format!("--user {name}: only root can change to another account"));
    }
    Ok(Some(account))
}

/// Also keeps a bare name from being searched for in PATH.
fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or(path.into())
}
