//! Linux's login records, read with `utmp-rs` and written here.
//!
//! The C library will not do. musl's functions do nothing. glibc's wait ten seconds for a lock that
//! any user can hold, and make a system call for each record. The layout and the lock are glibc's.

use std::ffi::CStr;
use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use utmp_rs::{ParseError, UtmpEntry, UtmpParser};

use super::{Entry, Line, is_same_line};

pub const SESSIONS: &str = "/var/run/utmp";
pub const HISTORY: &str = "/var/log/wtmp";
const FAILURES: &str = "/var/log/btmp";
const SIZE: usize = size_of::<Record>();
/// Small, because the monitor keeps these pages for the whole session.
const READ_SIZE: usize = 10 * SIZE;

cfg_if::cfg_if! {
    if #[cfg(target_env = "musl")] {
        use std::ffi::c_char;

        #[cfg(target_arch = "aarch64")]
        type Number = i64;
        #[cfg(not(target_arch = "aarch64"))]
        type Number = i32;

        /// glibc's `struct utmpx`. musl's own differs.
        #[derive(Clone, Copy)]
        #[repr(C)]
        pub struct Record {
            pub ut_type: i16,
            pub ut_pid: i32,
            pub ut_line: [c_char; 32],
            pub ut_id: [c_char; 4],
            pub ut_user: [c_char; 32],
            pub ut_host: [c_char; 256],
            exit: [i16; 2],
            session: Number,
            pub ut_tv: Time,
            address: [u8; 16],
            reserved: [u8; 20],
        }

        /// When a record was written.
        #[derive(Clone, Copy)]
        #[repr(C)]
        pub struct Time {
            pub tv_sec: Number,
            pub tv_usec: Number,
        }
    } else {
        pub use libc::utmpx as Record;
    }
}

/// It takes no lock: a flood of clients can make the listener read them again and again.
pub fn sessions() -> impl Iterator<Item = Entry> {
    File::open(SESSIONS).into_iter().flat_map(entries_in)
}

fn entries_in(file: File) -> impl Iterator<Item = Entry> {
    let parser = UtmpParser::from_reader(BufReader::with_capacity(READ_SIZE, file));
    let readable = parser.take_while(|entry| !matches!(entry, Err(ParseError::Io(_))));
    let entry = |parsed| match parsed {
        UtmpEntry::UserProcess { pid, line, user, time, .. } => {
            Some(Entry { line, user: Some(user), pid, seconds: time.unix_timestamp() })
        }
        UtmpEntry::DeadProcess { pid, line, time } => {
            Some(Entry { line, user: None, pid, seconds: time.unix_timestamp() })
        }
        _ => None,
    };
    readable.flatten().filter_map(entry)
}

/// What is added to btmp from a certain moment on.
pub struct FailedLogins {
    records_before: u64,
}

impl FailedLogins {
    pub fn from_now() -> Self {
        Self {
            records_before: std::fs::metadata(FAILURES).map_or(0, |file| file.len() / SIZE as u64),
        }
    }

    /// Logins give these records various types, and `utmp-rs` does not keep the line of each.
    pub fn has_one_on(&self, line: &Line) -> bool {
        let Ok(mut file) = File::open(FAILURES) else { return false };
        let (mut record, name) = ([0; SIZE], [line.as_str().as_bytes(), b"\0"].concat());
        let has_moved = file.seek(SeekFrom::Start(self.records_before * SIZE as u64)).is_ok();
        while has_moved && file.read_exact(&mut record).is_ok() {
            if record.split_at(std::mem::offset_of!(Record, ut_line)).1.starts_with(&name) {
                return true;
            }
        }
        false
    }
}

/// A place in wtmp: the file's inode, and how many records it held.
pub struct Position(Option<(u64, u64)>);

impl Position {
    pub fn end() -> Self {
        Self(std::fs::metadata(HISTORY).ok().map(|file| (file.ino(), file.len() / SIZE as u64)))
    }

    /// The records from here on. After a rotation that is the whole new file.
    pub fn later_entries(&self) -> impl Iterator<Item = Entry> {
        let start = match (self.0, Self::end().0) {
            (Some((inode, count)), Some(now)) if now.0 == inode && now.1 >= count => count,
            _ => 0,
        };
        let file = File::open(HISTORY)
            .and_then(|mut file| file.seek(SeekFrom::Start(start * SIZE as u64)).map(|_| file));
        file.into_iter().flat_map(entries_in)
    }
}

/// Whole records, to be written back. `utmp-rs` leaves out their ids.
fn records_in(file: impl Read) -> impl Iterator<Item = Record> {
    let mut reader = BufReader::with_capacity(READ_SIZE, file);
    std::iter::from_fn(move || {
        let mut bytes = [0; SIZE];
        reader.read_exact(&mut bytes).ok()?;
        // SAFETY: a record holds only numbers.
        Some(unsafe { std::mem::transmute::<[u8; SIZE], Record>(bytes) })
    })
}

/// The record of the session that is on the line of `wanted`.
pub fn find(wanted: &Record) -> Option<Record> {
    records_in(File::open(SESSIONS).ok()?).find(|record| {
        matches!(record.ut_type, libc::LOGIN_PROCESS | libc::USER_PROCESS)
            && is_same_line(record, wanted)
    })
}

/// Puts the record in the place of the one with its id.
pub fn put(record: &Record) {
    let Some(file) = open_locked(SESSIONS) else { return };
    let is_replaced = |old: Record| {
        (libc::INIT_PROCESS..=libc::DEAD_PROCESS).contains(&old.ut_type)
            && old.ut_id == record.ut_id
    };
    write_at(&file, records_in(&file).position(is_replaced), record);
}

pub fn append_to(path: Option<&CStr>, record: &Record) {
    if let Some(file) = path.and_then(|path| open_locked(path.to_str().ok()?)) {
        write_at(&file, None, record);
    }
}

/// Any user can hold a read lock for ever. Then ours is a read lock too, which keeps the C
/// library's writers out just as well. Only those who may write the file can make us wait longer.
fn open_locked(path: &str) -> Option<File> {
    const TRIES_FOR_A_WRITE_LOCK: usize = 4;
    let file = File::options().read(true).write(true).open(path).ok()?;
    // SAFETY: the struct holds only numbers, and zeros mean the whole file.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    for attempt in 0..2000 {
        let kind = if attempt < TRIES_FOR_A_WRITE_LOCK { libc::F_WRLCK } else { libc::F_RDLCK };
        lock.l_type = kind as _;
        if fcntl(&file, FcntlArg::F_SETLK(&lock)).is_ok() {
            return Some(file);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    None
}

/// Without an index the kernel appends it, so that two of us under read locks lose nothing.
fn write_at(file: &File, index: Option<usize>, record: &Record) {
    let length = file.metadata().map_or(0, |file| file.len());
    let whole = length - length % SIZE as u64;
    // A torn record at the end is overwritten.
    if index.is_none() && whole == length {
        let _ = fcntl(file, FcntlArg::F_SETFL(OFlag::O_APPEND));
    }
    let offset = index.map_or(whole, |index| (index * SIZE) as u64);
    if (&*file).seek(SeekFrom::Start(offset)).is_ok() {
        // SAFETY: the pointer and the size describe the record.
        unsafe { libc::write(file.as_raw_fd(), std::ptr::from_ref(record).cast(), SIZE) };
    }
}
