//! What a login through this program leaves behind on this host, and so whether it can be seen.

use nix::unistd::{Gid, Group};

use super::file::TextFile;
use super::program::{LoginFlavor, Program};
use crate::cli::Options;
use crate::diagnostic::{Diagnostic, Location};
use crate::sys_term::host::{self, ProgramText};
use crate::sys_term::utmp;

/// How root's login is recognised. It leaves the terminal's owner as it is, so only a change of the
/// terminal's group shows it. This says which new groups count.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RootGroup {
    /// The program may change the group before it asks, as getty does.
    None,
    /// util-linux's login gives the terminal to group 0 before it asks.
    AllButZero,
    Any,
}

impl RootGroup {
    pub fn of(program: &Program) -> Self {
        match program.flavor() {
            _ if !marks_group(program) => Self::None,
            LoginFlavor::Ours => Self::Any,
            _ => match ProgramText::read(host::login_program()) {
                login if login.mentions(&["util-linux"]) => Self::AllButZero,
                // The first is a setting of shadow's.
                login if login.mentions(&["TTYPERM", "BusyBox"]) => Self::Any,
                _ => Self::None,
            },
        }
    }

    pub fn admits(self, group: Gid) -> bool {
        self == Self::Any || (self == Self::AllButZero && group.as_raw() != 0)
    }
}

/// Whether the program is known to set the terminal's group and mode itself. If so, we may set them
/// first and watch for the change.
pub fn marks_group(program: &Program) -> bool {
    cfg!(target_os = "linux") && program.flavor() != LoginFlavor::Unknown
}

/// Says why, if a login could go unseen. It may read the whole program.
pub fn why_undetectable(program: &Program) -> Option<String> {
    let path = program.path.display();
    let writes_history = || ProgramText::read(&program.path).mentions(&["updwtmp", "logwtmp"]);
    match program.flavor() {
        _ if !program.is_login() => None,
        LoginFlavor::Ours => None,
        LoginFlavor::Unknown if utmp::is_kept() && writes_history() => None,
        LoginFlavor::Unknown => Some(format!("a login through {path} cannot be seen")),
        _ if utmp::is_kept() => None,
        _ => match RootGroup::of(program) {
            RootGroup::Any => None,
            RootGroup::AllButZero if has_terminal_group() => None,
            _ => Some(format!("without utmp, root's login through {path} cannot be seen")),
        },
    }
}

/// Tells the operator what follows if logins cannot be detected.
pub fn consequence(why_undetectable: &str, options: &Options) -> Diagnostic {
    match options.max_failures {
        Some(_) => Location::flag("--max-failures")
            .warning(format!("has no effect, because {why_undetectable}")),
        None => Location::General.note(format!("{why_undetectable}, so the log may say account=?")),
    }
}

fn has_terminal_group() -> bool {
    let file = TextFile::read("/etc/login.defs".as_ref()).ok().flatten();
    let name = file
        .and_then(|file| file.settings("TTYGROUP").last())
        .map_or("tty".into(), |(_, name)| name);
    let named = Group::from_name(&name).ok().flatten().map(|group| group.gid.as_raw());
    named.or(name.parse().ok()).is_some_and(|group| group != 0)
}
