//! The host's own login(1): where it is, and whose it is.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use super::signals::Signal;
use super::{host, poll, process};
use crate::utility::places_of;

const PATHS: [&str; 2] = ["/bin/login", "/usr/bin/login"];

/// The packages that provide a login on Linux.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Package {
    UtilLinux,
    Shadow,
    BusyBox,
}

pub fn path() -> &'static Path {
    let [traditional, newer] = PATHS.map(Path::new);
    if traditional.exists() { traditional } else { newer }
}

/// Whether `program` is the same file, under whatever name.
pub fn is(program: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    identity(program)
        .is_some_and(|own| PATHS.iter().any(|login| identity(login.as_ref()) == Some(own)))
}

/// Runs `login -V`. Only util-linux's knows that flag, but the others' complaints are as telling.
pub fn package() -> Option<Package> {
    const ANSWERS: [(&str, Package); 4] = [
        ("util-linux", Package::UtilLinux),
        ("BusyBox", Package::BusyBox),
        ("[-p] [name]", Package::Shadow),
        ("without effective root", Package::Shadow),
    ];
    let answer = cfg!(target_os = "linux").then(ask_version)?.ok()?;
    let answer = String::from_utf8_lossy(&answer);
    ANSWERS.into_iter().find(|(words, _)| answer.contains(words)).map(|(_, package)| package)
}

fn ask_version() -> io::Result<Vec<u8>> {
    let (reader, writer) = io::pipe()?;
    let mut command = process::clean_command(path());
    command.arg("-V").stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer);
    let login = process::spawn(&mut command)?;
    // It holds our ends for writing.
    drop(command);
    let (mut answer, deadline) = (Vec::new(), Instant::now() + Duration::from_secs(5));
    let result = poll::read_to_end(reader.as_fd(), &mut answer, 4096, deadline);
    login.signal(Signal::SIGKILL);
    login.wait();
    result.map(|()| answer)
}

/// Whether it is linked with libpam.
pub fn uses_pam() -> bool {
    places_of(b"libpam.so", &host::read_program(path(), 4 << 20)).next().is_some()
}

/// The PAM service that it uses for a remote host, if it uses PAM.
pub fn pam_service() -> Option<&'static str> {
    uses_pam().then(|| if package() == Some(Package::UtilLinux) { "remote" } else { "login" })
}
