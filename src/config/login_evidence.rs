//! What a login through this program leaves behind on this host, and so whether it can be seen.

use nix::unistd::{Gid, Group};

use super::file::TextFile;
use super::program::{LoginFlavor, Program};
use crate::cli::Options;
use crate::log::{Diagnostic, Location};
use crate::sys_term::system_login::{self, Package};
use crate::sys_term::{HOST, utmp};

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
    /// This may run the system's login, to learn whose it is.
    pub fn of(flavor: LoginFlavor) -> Self {
        match flavor {
            LoginFlavor::Unknown => Self::None,
            LoginFlavor::Ours => Self::Any,
            _ => match system_login::package() {
                Some(Package::UtilLinux) => Self::AllButZero,
                Some(Package::Shadow | Package::BusyBox) => Self::Any,
                None => Self::None,
            },
        }
    }

    pub fn admits(self, group: Gid) -> bool {
        self == Self::Any || (self == Self::AllButZero && group.as_raw() != 0)
    }

    /// Whether each of root's logins shows in the terminal's group.
    pub fn is_reliable(self) -> bool {
        self == Self::Any || (self == Self::AllButZero && has_terminal_group())
    }
}

/// Whether we set the terminal's group and mode first, and watch for login to change them.
pub fn marks_group(program: &Program) -> bool {
    HOST.shows_login_by_group && program.is_login()
}

/// Whether all that is not seen to be a login can be taken for a failure.
pub fn shows_every_login(flavor: LoginFlavor, root_group: impl FnOnce() -> RootGroup) -> bool {
    match flavor {
        LoginFlavor::Ours => true,
        LoginFlavor::Unknown => false,
        _ => utmp::is_kept() || root_group().is_reliable(),
    }
}

/// What is known, before any client has come, of the logins through a program.
pub enum Outlook {
    AllSeen,
    /// Each session will show whether it runs a login that we know.
    Open(Diagnostic),
    /// Root's logins would pass for failures, so `--max-failures` is off.
    Blind(Diagnostic),
}

impl Outlook {
    pub fn of(program: &Program, options: &Options) -> Self {
        let (path, flavor) = (program.path.display(), program.flavor());
        let note = |why| Location::General.note(format!("{why}, so the log may say account=?"));
        if !program.is_login() || shows_every_login(flavor, || RootGroup::of(flavor)) {
            return Self::AllSeen;
        }
        if flavor == LoginFlavor::Unknown {
            let mut note = note(format!(
                "a login through {path} cannot be seen unless it runs the system's login or keeps its records"
            ));
            note.message.extend(options.max_failures.map(|_| ", which counts as no failure"));
            return Self::Open(note);
        }
        let why = format!("without utmp, root's login through {path} cannot be seen");
        Self::Blind(match options.max_failures {
            Some(_) => {
                Location::flag("--max-failures").warning(format!("has no effect, because {why}"))
            }
            None => note(why),
        })
    }

    pub fn notice(&self) -> Option<&Diagnostic> {
        match self {
            Self::AllSeen => None,
            Self::Open(notice) | Self::Blind(notice) => Some(notice),
        }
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
