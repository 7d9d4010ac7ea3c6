//! The records behind who(1) and last(1). A system without those files is left without them.

#[cfg_attr(target_env = "musl", path = "directly.rs")]
#[cfg_attr(not(target_env = "musl"), path = "through_libc.rs")]
mod store;

use std::ffi::{CStr, c_char};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

#[cfg(not(target_os = "linux"))]
use self::store::sessions;
use self::store::{Record, append_to};
use super::pty::Line;

#[cfg(target_os = "linux")]
const SESSIONS: &str = "/var/run/utmp";

/// The size of the field for the remote host.
pub fn host_field_size() -> usize {
    blank().ut_host.len()
}

/// Who is logged in, by one reading of the records.
pub struct Logins(Vec<Record>);

impl Logins {
    pub fn read() -> Self {
        Self(sessions().filter(is_users).collect())
    }

    /// A record that is older than `since` does not count.
    pub fn user_on(&self, line: &Line, since: SystemTime) -> Option<String> {
        let (wanted, since) = (record_for(line), since.duration_since(UNIX_EPOCH).ok()?);
        let is_recent = |record: &Record| {
            let (seconds, microseconds) = (record.ut_tv.tv_sec as u64, record.ut_tv.tv_usec as u32);
            // A login that stamps whole seconds must not seem older than its session.
            let least = if microseconds == 0 { 0 } else { since.subsec_micros() };
            (seconds, microseconds) >= (since.as_secs(), least)
        };
        let mut record =
            *self.0.iter().find(|record| is_recent(record) && is_same_line(record, &wanted))?;
        let name: Vec<_> = user_field(&mut record).iter().flat_map(|c| c.to_ne_bytes()).collect();
        Some(super::text_in(&name))
    }
}

fn is_users(record: &Record) -> bool {
    record.ut_type as i32 == libc::USER_PROCESS as i32
}

fn is_same_line(a: &Record, b: &Record) -> bool {
    let [a, b] = [a, b].map(|record| record.ut_line.iter().take_while(|&&c| c != 0));
    a.eq(b)
}

/// It takes no lock, and no system call for each record as glibc does: a flood of clients can make
/// the listener read them again and again.
#[cfg(target_os = "linux")]
fn sessions() -> impl Iterator<Item = Record> {
    File::open(SESSIONS).into_iter().flat_map(records_in)
}

#[cfg(target_os = "linux")]
fn records_in(file: impl std::io::Read) -> impl Iterator<Item = Record> {
    use std::io::Read;

    const SIZE: usize = size_of::<Record>();
    let mut reader = std::io::BufReader::with_capacity(128 * SIZE, file);
    std::iter::from_fn(move || {
        let mut bytes = [0; SIZE];
        reader.read_exact(&mut bytes).ok()?;
        // SAFETY: a record holds only numbers.
        Some(unsafe { std::mem::transmute::<[u8; SIZE], Record>(bytes) })
    })
}

/// Marks the line as free, if it is marked as taken.
pub fn record_logout(line: &Line) {
    #[cfg(target_os = "netbsd")]
    store::end_in_old_files(line.as_str());
    let Some(mut record) = store::find(&record_for(line)) else { return };
    let had_user = is_users(&record);
    record.ut_type = libc::DEAD_PROCESS as _;
    user_field(&mut record).fill(0);
    record.ut_host.fill(0);
    write(&mut record);
    if had_user {
        append_to_history(&record);
    }
}

pub fn record_login(line: &Line, user: &str, host: &str) {
    let mut record = visit(line, user, host, libc::USER_PROCESS as _);
    write(&mut record);
    append_to_history(&record);
}

/// For lastb(1).
pub fn record_failure(line: &Line, user: &str, host: &str) {
    append_to(FAILURES, &visit(line, user, host, libc::LOGIN_PROCESS as _));
}

/// For Linux's lastlog(8), whose file has a place for each user id. Elsewhere it is PAM's job.
pub fn record_last_login(line: &Line, uid: u32, host: &str) {
    if cfg!(not(target_os = "linux")) {
        return;
    }
    let record = visit(line, "", host, 0);
    let texts = record.ut_line.iter().chain(&record.ut_host).flat_map(|c| c.to_ne_bytes());
    let entry: Vec<u8> = record.ut_tv.tv_sec.to_ne_bytes().into_iter().chain(texts).collect();
    if let Ok(file) = File::options().write(true).open("/var/log/lastlog") {
        let _ = file.write_all_at(&entry, u64::from(uid) * entry.len() as u64);
    }
}

fn visit(line: &Line, user: &str, host: &str, kind: i16) -> Record {
    let mut record = record_for(line);
    record.ut_type = kind as _;
    fill(user_field(&mut record), user);
    fill(&mut record.ut_host, host);
    stamp(&mut record);
    record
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

/// Stamps the record with the time, and puts it in the place of the one with its id.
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
        const FAILURES: Option<&CStr> = Some(c"/var/log/btmp");
    } else {
        /// FreeBSD's pututxline keeps the history itself.
        const HISTORY: Option<&CStr> = if cfg!(target_os = "netbsd") { Some(c"/var/log/wtmpx") } else { None };
        const FAILURES: Option<&CStr> = None;
    }
}
