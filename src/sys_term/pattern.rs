//! The shell's patterns, as fnmatch(3) matches them.

use std::ffi::CString;

pub fn matches(pattern: &[u8], text: &str) -> bool {
    let (Ok(pattern), Ok(text)) = (CString::new(pattern), CString::new(text)) else {
        return false;
    };
    // SAFETY: both are C strings.
    unsafe { libc::fnmatch(pattern.as_ptr(), text.as_ptr(), 0) == 0 }
}
