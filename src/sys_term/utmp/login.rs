//! The records that a login program writes. Only telnet-login needs them.

use std::ffi::CStr;
use std::fs::File;
use std::os::unix::fs::FileExt;

use super::store::{Record, append_to};
use super::{append_to_history, fill, record_for, stamp, user_field, write};
use crate::sys_term::process::Pid;
use crate::sys_term::pty::Line;

const FAILURES: Option<&CStr> =
    if cfg!(target_os = "linux") { Some(c"/var/log/btmp") } else { None };

/// `leader` is the process that stays for as long as the session.
pub fn record_login(line: &Line, user: &str, host: &str, leader: Pid) {
    let mut record = new_record(line, user, host, libc::USER_PROCESS as _);
    record.ut_pid = leader.as_raw();
    write(&mut record);
    append_to_history(&record);
}

/// For lastb(1).
pub fn record_failure(line: &Line, user: &str, host: &str) {
    append_to(FAILURES, &new_record(line, user, host, libc::LOGIN_PROCESS as _));
}

/// For Linux's lastlog(8), whose file has a place for each user id. Elsewhere it is PAM's job.
pub fn record_last_login(line: &Line, uid: u32, host: &str) {
    if cfg!(not(target_os = "linux")) {
        return;
    }
    let record = new_record(line, "", host, 0);
    let texts = record.ut_line.iter().chain(&record.ut_host).flat_map(|c| c.to_ne_bytes());
    let entry: Vec<u8> = record.ut_tv.tv_sec.to_ne_bytes().into_iter().chain(texts).collect();
    if let Ok(file) = File::options().write(true).open("/var/log/lastlog") {
        let _ = file.write_all_at(&entry, u64::from(uid) * entry.len() as u64);
    }
}

fn new_record(line: &Line, user: &str, host: &str, kind: i16) -> Record {
    let mut record = record_for(line);
    record.ut_type = kind as _;
    fill(user_field(&mut record), user);
    fill(&mut record.ut_host, host);
    stamp(&mut record);
    record
}
