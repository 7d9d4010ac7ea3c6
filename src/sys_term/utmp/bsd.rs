//! The BSDs' login records, through the C library.

use std::ffi::{CStr, c_char};
use std::time::{SystemTime, UNIX_EPOCH};

pub use libc::utmpx as Record;

use super::Entry;

cfg_if::cfg_if! {
    if #[cfg(target_os = "netbsd")] {
        pub const SESSIONS: &str = "/var/run/utmpx";
        pub const HISTORY: &str = "/var/log/wtmpx";
    } else {
        pub const SESSIONS: &str = "/var/run/utx.active";
        pub const HISTORY: &str = "/var/log/utx.log";
    }
}

pub fn sessions() -> impl Iterator<Item = Entry> {
    // SAFETY: takes nothing.
    unsafe { libc::setutxent() };
    read_open_file(|_| true).into_iter()
}

fn read_open_file(is_wanted: impl FnMut(&Record) -> bool) -> Vec<Entry> {
    // SAFETY: each result is null or a static record, which is copied before the next call.
    let records = std::iter::from_fn(|| unsafe { libc::getutxent().as_ref().copied() });
    let entries = records.filter(is_wanted).filter_map(entry).collect();
    // SAFETY: takes nothing.
    unsafe { libc::endutxent() };
    entries
}

fn entry(mut record: Record) -> Option<Entry> {
    let text = |field: &[c_char]| {
        crate::sys_term::text_in(&Vec::from_iter(field.iter().flat_map(|c| c.to_ne_bytes())))
    };
    let is_logout = record.ut_type as i32 == libc::DEAD_PROCESS as i32;
    let user = super::is_users(&record).then(|| text(super::user_field(&mut record)));
    let (line, seconds) = (text(&record.ut_line), record.ut_tv.tv_sec);
    (user.is_some() || is_logout).then_some(Entry { line, user, pid: record.ut_pid, seconds })
}

/// A place in the history: the file's length, and the time, for a file that cannot be read in part.
pub struct Position {
    length: u64,
    since: SystemTime,
}

impl Position {
    pub fn end() -> Self {
        let length = std::fs::metadata(HISTORY).map_or(0, |file| file.len());
        Self { length, since: SystemTime::now() }
    }

    pub fn later_entries(&self) -> impl Iterator<Item = Entry> {
        let seconds =
            |time: SystemTime| time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() as i64;
        let period = seconds(self.since)..=seconds(SystemTime::now());
        let mut entries = if Self::end().length == self.length { Vec::new() } else { self.read() };
        entries.retain(|entry| period.contains(&entry.seconds));
        entries.into_iter()
    }

    /// NetBSD's file holds records as they are in memory.
    #[cfg(target_os = "netbsd")]
    fn read(&self) -> Vec<Entry> {
        use std::os::unix::fs::FileExt;

        const SIZE: usize = size_of::<Record>();
        let Ok(file) = std::fs::File::open(HISTORY) else { return Vec::new() };
        let start = if Self::end().length < self.length { 0 } else { self.length };
        let record_at = |offset| {
            let mut bytes = [0; SIZE];
            file.read_exact_at(&mut bytes, offset).ok()?;
            // SAFETY: a record holds only numbers.
            Some(unsafe { std::mem::transmute::<[u8; SIZE], Record>(bytes) })
        };
        (start..).step_by(SIZE).map_while(record_at).filter_map(entry).collect()
    }

    #[cfg(not(target_os = "netbsd"))]
    fn read(&self) -> Vec<Entry> {
        // SAFETY: a null name means the usual file.
        let is_open = unsafe { libc::setutxdb(libc::UTXDB_LOG, std::ptr::null()) } == 0;
        let since = self.since.duration_since(UNIX_EPOCH).unwrap_or_default();
        let since = (since.as_secs() as i64, i64::from(since.subsec_micros()));
        // A session before ours may have ended within the same second.
        let is_later = |record: &Record| (record.ut_tv.tv_sec, record.ut_tv.tv_usec) >= since;
        if is_open { read_open_file(is_later) } else { Vec::new() }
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

/// The BSDs keep no file of failed logins.
pub struct FailedLogins;

impl FailedLogins {
    pub fn from_now() -> Self {
        Self
    }

    pub fn has_one_on(&self, _: &super::Line) -> bool {
        false
    }
}
