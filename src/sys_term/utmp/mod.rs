//! The records behind who(1) and last(1). A system without those files is left without them.

#[cfg(feature = "pam")]
pub mod login;
#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "bsd.rs")]
mod store;

use std::ffi::{CStr, c_char};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

pub use self::store::FailedLogins;
use self::store::{Position, Record, append_to};
use super::pty::Line;

/// Whether this host keeps the files that login writes to.
pub fn is_kept() -> bool {
    [store::SESSIONS, store::HISTORY].into_iter().all(|path| Path::new(path).exists())
}

/// The size of the field for the remote host.
pub fn host_field_size() -> usize {
    blank().ut_host.len()
}

/// A record of a login or of a logout.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    line: String,
    /// `None` for a logout.
    pub user: Option<String>,
    pid: i32,
    seconds: i64,
}

impl Entry {
    pub fn is_login_on(&self, line: &Line) -> bool {
        self.user.is_some() && self.line == line.as_str()
    }
}

/// Every record, one at a time. Collect only what is needed: a monitor keeps the pages.
pub fn sessions() -> impl Iterator<Item = Entry> {
    store::sessions()
}

pub fn logins_on(line: &Line) -> Vec<Entry> {
    sessions().filter(|entry| entry.is_login_on(line)).collect()
}

/// What is added to the history of logins from a certain moment on.
pub struct History(Position);

impl History {
    pub fn from_now() -> Self {
        Self(Position::end())
    }

    pub fn first_user_on(&self, line: &Line) -> Option<String> {
        self.on(line).find_map(|entry| entry.user)
    }

    fn on(&self, line: &Line) -> impl Iterator<Item = Entry> {
        self.0.later_entries().filter(|entry| entry.line == line.as_str())
    }
}

fn is_users(record: &Record) -> bool {
    record.ut_type as i32 == libc::USER_PROCESS as i32
}

#[cfg(target_os = "linux")]
fn is_same_line(a: &Record, b: &Record) -> bool {
    let [a, b] = [a, b].map(|record| record.ut_line.iter().take_while(|&&c| c != 0));
    a.eq(b)
}

/// Marks the line as free, if it is marked as taken, in utmp or only in the history.
pub fn record_logout(line: &Line, history: &History) {
    #[cfg(target_os = "netbsd")]
    store::end_in_old_files(line.as_str());
    let found = store::find(&record_for(line));
    // FreeBSD's logouts name no line, but its history is never written apart from utmp.
    let last = if HISTORY.is_some() { history.on(line).last() } else { None };
    let is_open = last.map_or(found.as_ref().is_some_and(is_users), |last| last.user.is_some());
    let mut record = found.unwrap_or_else(|| record_for(line));
    record.ut_type = libc::DEAD_PROCESS as _;
    user_field(&mut record).fill(0);
    record.ut_host.fill(0);
    stamp(&mut record);
    if found.is_some() {
        store::put(&record);
    }
    if is_open {
        append_to_history(&record);
    }
}

/// Has `login` find a record waiting for it, as it would after getty, where it needs one.
///
/// Left to itself, shadow's login gives pts/10 and pts/100 to pts/109 the same id, and each of those
/// sessions would replace another's record.
pub fn reserve_record(login: &mut Command, line: &Line) {
    if line.as_str().len() < "pts/100".len() {
        return;
    }
    let line = line.clone();
    let reserve = move || {
        let mut record = record_for(&line);
        record.ut_type = libc::LOGIN_PROCESS as _;
        fill(user_field(&mut record), "LOGIN");
        write(&mut record);
        Ok(())
    };
    // SAFETY: telnetd starts no threads, so no lock of libc's can be held across the fork.
    unsafe { login.pre_exec(reserve) };
}

/// A record of this process on `line`.
fn record_for(line: &Line) -> Record {
    let (mut record, name) = (blank(), line.as_str());
    record.ut_pid = std::process::id() as _;
    fill(&mut record.ut_line, name);
    let id_start = name.len().saturating_sub(record.ut_id.len());
    fill(&mut record.ut_id, name.get(id_start..).unwrap_or_default());
    record
}

fn blank() -> Record {
    // SAFETY: the struct holds only numbers.
    unsafe { std::mem::zeroed() }
}

fn fill(field: &mut [c_char], text: &str) {
    field.iter_mut().zip(text.bytes()).for_each(|(slot, byte)| *slot = byte as c_char);
}

fn user_field(record: &mut Record) -> &mut [c_char] {
    cfg_if::cfg_if! {
        if #[cfg(target_os = "netbsd")] {
            &mut record.ut_name
        } else {
            &mut record.ut_user
        }
    }
}

fn stamp(record: &mut Record) {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    record.ut_tv.tv_sec = now.as_secs() as _;
    record.ut_tv.tv_usec = now.subsec_micros() as _;
}

/// Stamps the record with the time, and replaces the record that has the same id.
fn write(record: &mut Record) {
    stamp(record);
    store::put(record);
}

fn append_to_history(record: &Record) {
    append_to(HISTORY, record);
}

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        const HISTORY: Option<&CStr> = Some(c"/var/log/wtmp");
    } else {
        /// FreeBSD's pututxline keeps the history itself.
        const HISTORY: Option<&CStr> = if cfg!(target_os = "netbsd") { Some(c"/var/log/wtmpx") } else { None };
    }
}
