//! Facts about this machine: its names, its clock and its programs.

use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::io::{self, Read};
use std::net::Shutdown;
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;

use nix::unistd::{AccessFlags, access};

use super::text_in;
use crate::utility::banner::Facts;

use super::HOST;
use super::poll::{self, Events};
use crate::defs::Platform;

pub fn name() -> String {
    nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned()
}

/// A client's address as NetBSD's `login -a` takes it: a whole sockaddr_storage, in vis(3)'s octal.
pub fn address_for_login(address: SocketAddr) -> String {
    const INET: [u8; 2] = [16, 2];
    const INET6: [u8; 2] = [28, 24];
    let port = address.port().to_be_bytes();
    let mut bytes = match address {
        SocketAddr::V4(v4) => [&INET[..], &port, &v4.ip().octets()].concat(),
        SocketAddr::V6(v6) => [&INET6[..], &port, &[0; 4], &v6.ip().octets()].concat(),
    };
    bytes.resize(128, 0);
    bytes.iter().map(|byte| format!("\\{byte:03o}")).collect()
}

/// The start of a program's file. One that cannot be read is empty.
pub fn read_program(path: &Path, limit: u64) -> Vec<u8> {
    let mut text = Vec::new();
    let file =
        File::options().read(true).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY).open(path);
    let _ = file.and_then(|file| file.take(limit).read_to_end(&mut text));
    text
}

pub fn is_executable(path: &Path) -> std::io::Result<()> {
    access(path, AccessFlags::X_OK)?;
    if path.is_dir() { Err(nix::Error::EISDIR.into()) } else { Ok(()) }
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

/// This system's entry, with what differs between its versions as the kernel has it.
pub fn platform() -> Platform {
    let reports_closed_peer = || -> io::Result<bool> {
        let (near, far) = UnixStream::pair()?;
        far.shutdown(Shutdown::Write)?;
        Ok(poll::now(near.as_fd(), Events::PEER_DONE).has(Events::PEER_DONE))
    };
    if cfg!(target_os = "freebsd") {
        Platform { reports_closed_peer: reports_closed_peer().unwrap_or(false), ..HOST }
    } else {
        HOST
    }
}

/// Fields of Linux's /proc/self/stat, by their numbers in proc(5).
pub(super) fn own_status<const N: usize>(numbers: [usize; N]) -> Option<[usize; N]> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    // The file has no size, so `fs::read` would take it in many small reads.
    let mut status = Vec::with_capacity(512);
    File::open("/proc/self/stat").ok()?.read_to_end(&mut status).ok()?;
    // The second field is the program's name, which may hold spaces.
    let after_name = str::from_utf8(&status[memchr::memrchr(b')', &status)?..]).ok()?;
    let field = |number: usize| after_name.split(' ').nth(number - 2)?.trim().parse().ok();
    Some(numbers.map(|number| field(number).unwrap_or(0)))
}
