//! The records behind who(1) and last(1). A system without those files is left without them.

use std::time::{SystemTime, UNIX_EPOCH};

use libc::{c_char, utmpx};

use super::pty::Line;

/// The size of the field for the remote host.
pub fn host_field_size() -> usize {
    blank().ut_host.len()
}

/// Marks the line as free, if it is marked as taken.
pub fn record_logout(line: &Line) {
    let mut wanted = blank();
    fill(&mut wanted.ut_line, line.as_str());
    // SAFETY: the result is null or a static record, which is copied before any other such call.
    let found = unsafe {
        libc::setutxent();
        libc::getutxline(&wanted).as_ref().copied()
    };
    if let Some(mut record) = found {
        record.ut_type = libc::DEAD_PROCESS as _;
        user_field(&mut record).fill(0);
        record.ut_host.fill(0);
        write(record);
    }
    // SAFETY: takes no arguments.
    unsafe { libc::endutxent() };
}

#[cfg(feature = "pam")]
pub fn record_login(line: &Line, user: &str, host: &str) {
    let mut record = blank();
    record.ut_type = libc::USER_PROCESS as _;
    record.ut_pid = std::process::id() as _;
    fill(&mut record.ut_line, line.as_str());
    let id_start = line.as_str().len().saturating_sub(record.ut_id.len());
    fill(&mut record.ut_id, line.as_str().get(id_start..).unwrap_or_default());
    fill(user_field(&mut record), user);
    fill(&mut record.ut_host, host);
    // SAFETY: takes no arguments.
    unsafe { libc::setutxent() };
    write(record);
    // SAFETY: takes no arguments.
    unsafe { libc::endutxent() };
}

fn blank() -> utmpx {
    // SAFETY: the struct holds only numbers.
    unsafe { std::mem::zeroed() }
}

fn fill(field: &mut [c_char], text: &str) {
    field.iter_mut().zip(text.bytes()).for_each(|(slot, byte)| *slot = byte as c_char);
}

fn user_field(record: &mut utmpx) -> &mut [c_char] {
    cfg_if::cfg_if! {
        if #[cfg(target_os = "netbsd")] {
            &mut record.ut_name
        } else {
            &mut record.ut_user
        }
    }
}

fn write(mut record: utmpx) {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    record.ut_tv.tv_sec = now.as_secs() as _;
    record.ut_tv.tv_usec = now.subsec_micros() as _;
    // SAFETY: only reads the record.
    unsafe { libc::pututxline(&record) };
    append_to_history(&record);
}

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        unsafe extern "C" {
            fn updwtmpx(file: *const c_char, record: *const utmpx);
        }

        fn append_to_history(record: &utmpx) {
            // SAFETY: only reads the name and the record.
            unsafe { updwtmpx(c"/var/log/wtmp".as_ptr(), record) };
        }
    } else if #[cfg(target_os = "netbsd")] {
        fn append_to_history(record: &utmpx) {
            // SAFETY: only reads the name and the record.
            unsafe { libc::updwtmpx(c"/var/log/wtmpx".as_ptr(), record) };
        }
    } else {
        /// FreeBSD's pututxline has already done it.
        fn append_to_history(_: &utmpx) {}
    }
}
