//! Reads and writes login records with the C library's functions.

use std::ffi::CStr;

pub use libc::utmpx as Record;

#[cfg(not(target_os = "linux"))]
pub fn sessions() -> impl Iterator<Item = Record> {
    // SAFETY: each result is null or a static record, which is copied before the next call.
    unsafe {
        libc::setutxent();
        let records: Vec<_> = std::iter::from_fn(|| libc::getutxent().as_ref().copied()).collect();
        libc::endutxent();
        records.into_iter()
    }
}

/// The record of the session that is on the line of `wanted`.
pub fn find(wanted: &Record) -> Option<Record> {
    // SAFETY: the result is null or a static record, which is copied before any other such call.
    unsafe {
        libc::setutxent();
        let found = libc::getutxline(wanted).as_ref().copied();
        libc::endutxent();
        found
    }
}

/// Puts the record in the place of the one with its id.
pub fn put(record: &Record) {
    // SAFETY: only reads the record.
    unsafe {
        libc::setutxent();
        libc::pututxline(record);
        libc::endutxent();
    }
}

#[cfg(target_os = "freebsd")]
pub fn append_to(_: Option<&CStr>, _: &Record) {}

#[cfg(not(target_os = "freebsd"))]
pub fn append_to(file: Option<&CStr>, record: &Record) {
    unsafe extern "C" {
        #[cfg_attr(target_os = "netbsd", link_name = "__updwtmpx50")]
        fn updwtmpx(file: *const libc::c_char, record: *const Record);
    }
    if let Some(file) = file {
        // SAFETY: only reads the name and the record.
        unsafe { updwtmpx(file.as_ptr(), record) };
    }
}

/// NetBSD also keeps the files from before utmpx, and who(1) reads both.
#[cfg(target_os = "netbsd")]
pub fn end_in_old_files(line: &str) {
    // The `libc` crate leaves out the result.
    unsafe extern "C" {
        fn logout(line: *const libc::c_char) -> libc::c_int;
    }
    let Ok(line) = std::ffi::CString::new(line) else { return };
    // SAFETY: all the arguments are C strings.
    unsafe {
        if logout(line.as_ptr()) != 0 {
            libc::logwtmp(line.as_ptr(), c"".as_ptr(), c"".as_ptr());
        }
    }
}
