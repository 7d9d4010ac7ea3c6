//! Which program a session runs.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::gettytab_entry::GettytabEntry;
use super::pam_service;
use crate::cli::{Exec, Options};
use crate::defs::Platform;
use crate::log::{Diagnostic, Diagnostics, Location};
use crate::session::Reader;
use crate::sys_term::privileges::{self, Account};
use crate::sys_term::process::{Pid, find_on_path};
use crate::sys_term::{host, running, system_login};
use crate::utility::text::cause;

/// Debian's setuid wrapper, with which the server needs no root.
const TELNETLOGIN: &str = "/usr/lib/telnetlogin";

/// The program that a session runs, and the flag or file that chose it.
pub struct Program {
    pub path: PathBuf,
    pub source: String,
    pub kind: ProgramKind,
}

/// Whether the program is a login or the program of `--exec`, and how it is called.
pub enum ProgramKind {
    Login { flavor: LoginFlavor, syntax: Syntax, secure: bool, hides_host_name: bool },
    Exec { arguments: Vec<OsString>, account: Option<Account>, has_escapes: bool },
}

/// How a login program takes the user's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    /// After `--`.
    Bsd,
    /// Bare.
    NetKit,
}

/// Whose login program it is, and so what may be assumed of it. Pacing, the waits after a hang-up and
/// the limit on failures all go by this. It rests on which file runs, never on the text in a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LoginFlavor {
    System,
    /// Debian's telnetlogin, which runs the system's.
    Debian,
    /// telnet-login(8)
    Ours,
    /// An unknown program that has been seen to run one of those, in this session.
    Wrapper,
    Unknown,
}

impl LoginFlavor {
    fn of(path: &Path) -> Self {
        let real = path.canonicalize().unwrap_or(path.into());
        let is_named = |name| path.ends_with(name) || real.ends_with(name);
        if is_named("telnet-login") {
            Self::Ours
        } else if is_named("telnetlogin") {
            Self::Debian
        } else if is_named("login") && system_login::is(path) {
            Self::System
        } else {
            Self::Unknown
        }
    }

    /// The PAM service that it asks, if that is known.
    #[cfg(feature = "auth")]
    pub fn pam_service(self) -> Option<&'static str> {
        match self {
            Self::Ours => Some(pam_service::SERVICE),
            Self::System | Self::Debian => system_login::pam_service(),
            Self::Wrapper | Self::Unknown => None,
        }
    }

    /// What the unknown program that leads a session proves to be at this moment.
    pub fn observe(leader: Pid) -> Self {
        let is_login = |path: &PathBuf| system_login::is(path) || Self::of(path) != Self::Unknown;
        if running::programs(leader).iter().any(is_login) { Self::Wrapper } else { Self::Unknown }
    }
}

impl Program {
    pub(super) fn choose(
        options: &Options,
        entry: Option<&GettytabEntry>,
        found: &mut Diagnostics,
    ) -> Self {
        let program = match &options.exec {
            Some(exec) => Self::exec(exec, found.require(exec_account(exec)).flatten()),
            None => Self::login(options, entry, found),
        };
        if let Err(error) = host::is_executable(&program.path) {
            let message = format!("{} ({})", cause(&error), program.source);
            found.add(Location::file(&program.path).warning(message));
        }
        program
    }

    fn login(options: &Options, entry: Option<&GettytabEntry>, found: &mut Diagnostics) -> Self {
        let (path, source, syntax) = if let Some(path) = &options.login_program {
            (absolute(path), "-L".into(), Syntax::NetKit)
        } else if let Some((path, entry)) =
            entry.and_then(|entry| Some((found.require(entry.path("lo"))??, entry)))
        {
            (absolute(&path), entry.location("lo").to_string(), Syntax::Bsd)
        } else if !privileges::is_root() && host::is_executable(TELNETLOGIN.as_ref()).is_ok() {
            (TELNETLOGIN.into(), "default without root".into(), Syntax::NetKit)
        } else {
            (system_login::path().into(), "default".into(), Syntax::Bsd)
        };
        let flavor = LoginFlavor::of(&path);
        if is_shell(&path) {
            found.add(Location::file(&path).warning(format!(
                "a shell is no login program, and fails on the -h that it is given ({source}). \
                 To serve it with no password, use --exec"
            )));
        }
        let syntax = if flavor == LoginFlavor::Debian { Syntax::NetKit } else { syntax };
        let (secure, hides_host_name) = (options.secure_login, !options.show_banner);
        let mut refuse = |message| found.add(Location::General.error(message));
        match flavor {
            LoginFlavor::System | LoginFlavor::Ours if !privileges::is_root() => refuse(format!(
                "{} needs root. Run telnetd as root, or name another program with -L or --exec",
                path.display()
            )),
            LoginFlavor::System | LoginFlavor::Debian
                if secure && !knows_tokens(options.platform, system_login::uses_pam()) =>
            {
                refuse(format!(
                    "-s: {} is not known to demand a token. Use -L with the path of telnet-login(8)",
                    path.display()
                ))
            }
            LoginFlavor::Ours if cfg!(feature = "securid") && secure => {
                if let Err(missing) = pam_service::require(pam_service::SECURE_SERVICE) {
                    refuse(missing.to_string());
                }
            }
            _ => {}
        }
        Self { path, source, kind: ProgramKind::Login { flavor, syntax, secure, hides_host_name } }
    }

    fn exec(exec: &Exec, account: Option<Account>) -> Self {
        let is_bare_name = exec.program.parent() == Some(Path::new(""));
        let on_path = is_bare_name.then(|| find_on_path(&exec.program)).flatten();
        Self {
            path: on_path.unwrap_or_else(|| absolute(&exec.program)),
            source: if exec.is_gnu { "-E" } else { "--exec" }.into(),
            kind: ProgramKind::Exec {
                arguments: exec.arguments.clone(),
                account,
                has_escapes: exec.is_gnu,
            },
        }
    }

    pub fn is_login(&self) -> bool {
        matches!(self.kind, ProgramKind::Login { .. })
    }

    pub fn flavor(&self) -> LoginFlavor {
        match self.kind {
            ProgramKind::Login { flavor, .. } => flavor,
            ProgramKind::Exec { .. } => LoginFlavor::Unknown,
        }
    }

    pub fn reader(&self, platform: Platform) -> Reader {
        match self.flavor() {
            _ if !self.is_login() => Reader::NotLogin,
            LoginFlavor::System if !platform.login_flushes_first => Reader::BsdLogin,
            LoginFlavor::Ours if !platform.reports_input_flush => Reader::BsdLogin,
            LoginFlavor::System | LoginFlavor::Debian | LoginFlavor::Ours => Reader::Login,
            LoginFlavor::Wrapper | LoginFlavor::Unknown => Reader::Unknown,
        }
    }

    /// Says so if the program will find no PAM service of its own. It may run the system's login.
    pub fn missing_service(&self) -> Option<Diagnostic> {
        let (service, remedy) = match self.kind {
            ProgramKind::Login { flavor: LoginFlavor::Ours, secure: false, .. } => {
                (pam_service::SERVICE, "copy the sample file there")
            }
            ProgramKind::Login { flavor: LoginFlavor::System | LoginFlavor::Debian, .. } => {
                match system_login::pam_service()? {
                    "remote" => ("remote", "run: ln -s login /etc/pam.d/remote"),
                    other => (other, "install login again"),
                }
            }
            _ => return None,
        };
        pam_service::find(service).is_none().then(|| {
            Location::file(format!("/etc/pam.d/{service}")).warning(format!(
                "No such file, so PAM uses the service \"other\", which may ignore nologin, limits, \
                 /etc/environment and the motd; {remedy}"
            ))
        })
    }

    /// What the operator must be told when the server starts.
    pub fn notice(&self) -> Option<Diagnostic> {
        let path = self.path.display();
        let message = || format!("{} does no authentication: anyone can use {path}", self.source);
        (!self.is_login()).then(|| Location::General.warning(message()))
    }
}

/// It goes by the name. A small board has no /etc/shells, and elsewhere that file may list a menu
/// that does take login's arguments.
fn is_shell(path: &Path) -> bool {
    let name = path.file_name().and_then(|name| name.to_str());
    "sh ash bash csh dash fish hush ksh mksh rbash tcsh zsh"
        .split(' ')
        .any(|shell| name == Some(shell))
}

/// Whether the system's login demands a token under `-s`.
fn knows_tokens(platform: Platform, uses_pam: bool) -> bool {
    platform.login_knows_tokens && !uses_pam
}

fn exec_account(exec: &Exec) -> Result<Option<Account>, Diagnostic> {
    let Some(name) = &exec.user else {
        let problem =
            Location::General.error("--exec lets anyone in, so as root it needs --user NAME");
        return if privileges::is_root() && !exec.is_gnu { Err(problem) } else { Ok(None) };
    };
    let flag = Location::flag(format!("--user {name}"));
    let account = match Account::named_or_numbered(name) {
        // A bare root file system has no /etc/passwd.
        Err(_) if name == "root" && privileges::is_root() => return Ok(None),
        found => found.map_err(|error| flag.error(error))?,
    };
    if !account.is_current() && !privileges::is_root() {
        return Err(flag.error("only root can change to another account"));
    }
    Ok(Some(account))
}

/// Also keeps a bare name from being searched for in PATH.
fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or(path.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::defs::{LINUX, NETBSD};

    #[test]
    fn what_is_assumed_of_the_systems_login_follows_the_platform() {
        let (flavor, syntax) = (LoginFlavor::System, Syntax::Bsd);
        let kind = ProgramKind::Login { flavor, syntax, secure: false, hides_host_name: false };
        let login = Program { path: "login".into(), source: String::new(), kind };
        assert_eq!([LINUX, NETBSD].map(|p| login.reader(p)), [Reader::Login, Reader::BsdLogin]);
        assert!(knows_tokens(NETBSD, false));
        assert!(!knows_tokens(NETBSD, true) && !knows_tokens(LINUX, false));
    }
}
