//! Stands in for `through_libc` with musl, whose functions for login records do nothing.
//!
//! Where the files exist another C library keeps them, so the layout and the lock are glibc's.

use std::ffi::{CStr, c_char};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use nix::fcntl::{FcntlArg, fcntl};

use super::{SESSIONS, is_same_line, records_in, sessions};

const SIZE: usize = size_of::<Record>();

cfg_if::cfg_if! {
    if #[cfg(target_arch = "aarch64")] {
        type Number = i64;
        const RESERVED: usize = 24;
    } else {
        type Number = i32;
        const RESERVED: usize = 20;
    }
}

/// It has no padding, so it can be read as bytes.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Record {
    pub ut_type: i16,
    gap: i16,
    pub ut_pid: i32,
    pub ut_line: [c_char; 32],
    pub ut_id: [c_char; 4],
    pub ut_user: [c_char; 32],
    pub ut_host: [c_char; 256],
    exit: [i16; 2],
    session: Number,
    pub ut_tv: Time,
    address: [u8; 16],
    reserved: [u8; RESERVED],
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Time {
    pub tv_sec: Number,
    pub tv_usec: Number,
}

pub fn find(wanted: &Record) -> Option<Record> {
    sessions().find(|record| {
        matches!(record.ut_type, libc::LOGIN_PROCESS | libc::USER_PROCESS)
            && is_same_line(record, wanted)
    })
}

pub fn put(record: &Record) {
    let Some(file) = open_locked(SESSIONS) else { return };
    let is_replaced = |old: &Record| {
        (libc::INIT_PROCESS..=libc::DEAD_PROCESS).contains(&old.ut_type)
            && old.ut_id == record.ut_id
    };
    write_at(&file, records_in(&file).take_while(|old| !is_replaced(old)).count() as u64, record);
}

pub fn append_to(path: Option<&CStr>, record: &Record) {
    if let Some(file) = path.and_then(|path| open_locked(path.to_str().ok()?))
        && let Ok(metadata) = file.metadata()
    {
        write_at(&file, metadata.len() / SIZE as u64, record);
    }
}

/// Any user can hold a read lock for ever, so the wait for ours is bounded.
fn open_locked(path: &str) -> Option<File> {
    let file = File::options().read(true).write(true).open(path).ok()?;
    let whole =
        libc::flock { l_type: libc::F_WRLCK as _, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
    for _ in 0..1000 {
        if fcntl(&file, FcntlArg::F_SETLK(&whole)).is_ok() {
            return Some(file);
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    None
}

fn write_at(file: &File, index: u64, record: &Record) {
    // SAFETY: a record holds only numbers, and no padding.
    let bytes = unsafe { std::mem::transmute::<Record, [u8; SIZE]>(*record) };
    let _ = file.write_all_at(&bytes, index * SIZE as u64);
}
