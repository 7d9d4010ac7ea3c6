//! The text that ps(1) shows for this process.

use std::fmt::Display;

/// Call it only once the arguments have been read. A child keeps its parent's title until it sets
/// one of its own.
pub fn set(role: impl Display) {
    show(&crate::log::one_line(&role.to_string()));
}

#[cfg(not(target_os = "linux"))]
fn show(role: &str) {
    let role = std::ffi::CString::new(role).unwrap_or_default();
    // SAFETY: the format takes one C string. The program's name is put in front for us.
    unsafe { libc::setproctitle(c"%s".as_ptr(), role.as_ptr()) };
}

/// The title takes the place of the command line, and loses the words that do not fit there.
#[cfg(target_os = "linux")]
fn show(role: &str) {
    static SPACE: std::sync::OnceLock<Option<(usize, usize)>> = std::sync::OnceLock::new();
    let Some((start, length)) = *SPACE.get_or_init(find_space) else { return };
    let title = format!("telnetd: {role} ");
    let fitting = &title.as_bytes()[..title.len().min(length)];
    let Some(end) = memchr::memrchr(b' ', fitting) else { return };
    // SAFETY: the space holds the arguments, to which no reference exists. Its last byte stays NUL.
    unsafe {
        let start = std::ptr::with_exposed_provenance_mut::<u8>(start);
        start.write_bytes(0, length);
        start.copy_from(title.as_ptr(), end);
    }
}

/// The address and the length of the arguments.
#[cfg(target_os = "linux")]
fn find_space() -> Option<(usize, usize)> {
    let [start, end] = super::host::own_status([48, 49])?;
    (start > 0 && end > start).then(|| (start, end - start))
}
