//! The text that ps(1) shows for this process.

use std::fmt::Display;

/// Call it only once the arguments have been read. A child keeps its parent's title until it sets
/// one of its own.
pub fn set(role: impl Display) {
    show(&crate::utility::text::one_line(&role.to_string()));
}

#[cfg(not(target_os = "linux"))]
fn show(role: &str) {
    let role = std::ffi::CString::new(role).unwrap_or_default();
    // SAFETY: the format takes one C string. The program's name is put in front for us.
    unsafe { libc::setproctitle(c"%s".as_ptr(), role.as_ptr()) };
}

/// The title takes the place of the command line and the environment, and loses the words that do
/// not fit there.
#[cfg(target_os = "linux")]
fn show(role: &str) {
    static SPACE: std::sync::OnceLock<Option<(usize, usize)>> = std::sync::OnceLock::new();
    let Some((start, length)) = *SPACE.get_or_init(make_space) else { return };
    let title = format!("telnetd: {role} ");
    let fitting = &title.as_bytes()[..title.len().min(length)];
    let Some(end) = memchr::memrchr(b' ', fitting) else { return };
    // SAFETY: no reference to the space exists, and `environ` no longer leads there. The last byte
    // stays NUL.
    unsafe {
        let start = std::ptr::with_exposed_provenance_mut::<u8>(start);
        start.write_bytes(0, length);
        start.copy_from(title.as_ptr(), end);
    }
}

/// The address and the length of the memory from which the kernel reads the title.
#[cfg(target_os = "linux")]
fn make_space() -> Option<(usize, usize)> {
    let [start, end, environment_start, environment_end] =
        super::host::own_status([48, 49, 50, 51])?;
    let end = if environment_start == end && move_environment() { environment_end } else { end };
    (start > 0 && end > start).then(|| (start, end - start))
}

/// Copies each variable to the heap. Returns whether there was memory for all of them.
#[cfg(target_os = "linux")]
fn move_environment() -> bool {
    unsafe extern "C" {
        static mut environ: *mut *mut libc::c_char;
    }
    // SAFETY: there is no other thread, and `environ` is a list of C strings that ends in a null.
    unsafe {
        let mut entry = environ;
        while !entry.is_null() && !(*entry).is_null() {
            let copy = libc::strdup(*entry);
            if copy.is_null() {
                return false;
            }
            *entry = copy;
            entry = entry.add(1);
        }
    }
    true
}
