//! Facts about this machine: its names, its clock, its terminfo database and its login program.

use std::ffi::{CStr, OsStr};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::unistd::{AccessFlags, access};

use super::text_in;
use crate::login_request::TerminalType;
use crate::utility::banner::Facts;

const LOGINS: [&str; 2] = ["/bin/login", "/usr/bin/login"];
const TERMINFO: [&str; 5] = [
    "/lib/terminfo",
    "/usr/share/terminfo",
    "/etc/terminfo",
    "/usr/lib/terminfo",
    "/usr/local/share/terminfo",
];

pub fn name() -> String {
    nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned()
}

pub fn login_program() -> &'static Path {
    let [traditional, newer] = LOGINS.map(Path::new);
    if traditional.exists() { traditional } else { newer }
}

/// NetBSD's login demands a token under `-s`, or else rejects the flag. util-linux's takes the
/// next argument, which is the client's, for the shell.
pub const LOGIN_KNOWS_TOKENS: bool = cfg!(target_os = "netbsd");

pub fn is_login_program(path: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    identity(path)
        .is_some_and(|own| LOGINS.iter().any(|login| identity(login.as_ref()) == Some(own)))
}

/// The PAM service that the system's login uses for a remote host, if it uses PAM.
pub fn login_service() -> Option<&'static str> {
    let program = std::fs::read(login_program()).ok()?;
    let mentions = |text: &str| memchr::memmem::find(&program, text.as_bytes()).is_some();
    mentions("libpam.so").then(|| if mentions("util-linux") { "remote" } else { "login" })
}

pub fn is_executable(path: &Path) -> std::io::Result<()> {
    access(path, AccessFlags::X_OK)?;
    if path.is_dir() { Err(nix::Error::EISDIR.into()) } else { Ok(()) }
}

/// Where the database is a single file, as on the BSDs, every type counts as known.
pub fn knows_terminal(terminal: &TerminalType) -> bool {
    let exists = |path: &str| access(path, AccessFlags::F_OK).is_ok();
    let name = terminal.as_str();
    let initial = name.get(..1).unwrap_or_default();
    TERMINFO.iter().any(|root| exists(&format!("{root}/{initial}/{name}")))
        || !TERMINFO.into_iter().any(exists)
}

/// What uname(2), the NIS domain and the clock contribute to a banner.
pub fn facts(date_format: &CStr) -> Facts {
    let mut facts = Facts { domain: domain(), date: date(date_format), ..Facts::default() };
    if let Ok(system) = nix::sys::utsname::uname() {
        let text = |field: &OsStr| field.to_string_lossy().into_owned();
        facts.system = text(system.sysname());
        facts.release = text(system.release());
        facts.version = text(system.version());
        facts.machine = text(system.machine());
    }
    facts
}

fn domain() -> String {
    let mut name = [0_u8; 256];
    // SAFETY: the pointer comes with its length.
    unsafe { libc::getdomainname(name.as_mut_ptr().cast(), name.len() as _) };
    Some(text_in(&name)).filter(|name| name != "(none)").unwrap_or_default()
}

fn date(format: &CStr) -> String {
    let mut text = [0_u8; 128];
    // SAFETY: zeros are a valid tm, the format is a C string, and the buffer comes with its length.
    unsafe {
        let mut time = std::mem::zeroed();
        libc::localtime_r(&libc::time(std::ptr::null_mut()), &mut time);
        libc::strftime(text.as_mut_ptr().cast(), text.len(), format.as_ptr(), &time);
    }
    text_in(&text)
}
