//! The operating system: ptys, processes, privileges, utmp, and the C libraries that are loaded at
//! run time. This is the only home of `unsafe`, and of the differences between Linux and the BSDs.

#![allow(unsafe_code, clippy::indexing_slicing)]

pub mod child;
pub mod host;
#[cfg(test)]
mod kernel_tests;
pub mod keyring;
#[cfg(feature = "auth")]
pub mod krb5;
pub mod leader;
#[cfg(any(feature = "auth", feature = "pam"))]
mod library;
pub mod login_class;
pub mod net;
pub mod orphans;
#[cfg(any(feature = "auth", feature = "pam"))]
#[cfg_attr(not(all(feature = "auth", feature = "pam")), allow(dead_code))]
pub mod pam;
pub mod pattern;
pub mod poll;
pub mod privileges;
pub mod process;
pub mod pty;
pub mod resolver;
pub mod running;
pub mod sandbox;
pub mod secrets;
pub mod shell;
pub mod signals;
pub mod slave_input;
pub mod system_login;
mod termios;
pub mod title;
pub mod utmp;

use std::io;

use crate::defs::{FREEBSD, LINUX, NETBSD, Platform};

pub const HOST: Platform = if cfg!(target_os = "netbsd") {
    NETBSD
} else if cfg!(target_os = "freebsd") {
    FREEBSD
} else {
    LINUX
};

/// Turns C's -1 into the error that `errno` names.
fn checked<T: PartialEq + From<i8>>(result: T) -> io::Result<T> {
    if result == T::from(-1) { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// The text in a C buffer, up to its NUL or its end.
fn text_in(buffer: &[u8]) -> String {
    let end = memchr::memchr(0, buffer).unwrap_or(buffer.len());
    String::from_utf8_lossy(&buffer[..end]).into_owned()
}
