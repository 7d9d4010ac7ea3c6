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

#[cfg(target_os = "linux")]
fn show(role: &str) {
    static SPACE: std::sync::OnceLock<Option<(usize, usize)>> = std::sync::OnceLock::new();
    let Some((start, length)) = *SPACE.get_or_init(find_space) else { return };
    let title = format!("telnetd: {role}");
    // SAFETY: the space is ours alone: either it was leaked, or it holds the arguments, which
    // nothing reads any more. The last byte stays NUL.
    unsafe {
        let start = std::ptr::with_exposed_provenance_mut::<u8>(start);
        start.write_bytes(0, length);
        start.copy_from(title.as_ptr(), title.len().min(length - 1));
    }
}

/// Has the kernel take a new buffer for the arguments, whose own space may hold no more than
/// "telnetd". A kernel without CONFIG_CHECKPOINT_RESTORE will not, and then that has to do.
#[cfg(target_os = "linux")]
fn find_space() -> Option<(usize, usize)> {
    use std::io::Read;

    const LENGTH: usize = 256;

    /// `struct prctl_mm_map`
    #[repr(C)]
    struct Map {
        bounds: [u64; 11],
        auxv: usize,
        auxv_size: u32,
        exe_fd: u32,
    }

    let mut status = [0; 2048];
    let length = std::fs::File::open("/proc/self/stat").ok()?.read(&mut status).ok()?;
    let after_name = &status[memchr::memrchr(b')', &status[..length])?..length];
    let fields: Vec<_> = str::from_utf8(after_name).ok()?.split_ascii_whitespace().collect();
    // Numbered as in proc(5).
    let field =
        |number: usize| fields.get(number - 2).and_then(|text| text.parse().ok()).unwrap_or(0_u64);
    let buffer = Box::leak(Box::new([0_u8; LENGTH])).as_mut_ptr().expose_provenance();
    // SAFETY: brk(0) only reports. The map repeats the present bounds, but for the arguments', and
    // nothing is allocated between the two calls.
    let is_moved = unsafe {
        let (heap_end, start) =
            (libc::syscall(libc::SYS_brk, 0_usize) as usize as u64, buffer as u64);
        let [code, code_end, data, data_end, heap, stack, environment, environment_end] =
            [26, 27, 45, 46, 47, 28, 50, 51].map(field);
        let end = start + LENGTH as u64;
        let bounds = [
            code,
            code_end,
            data,
            data_end,
            heap,
            heap_end,
            stack,
            start,
            end,
            environment,
            environment_end,
        ];
        let map = Map { bounds, auxv: 0, auxv_size: 0, exe_fd: u32::MAX };
        let request = libc::PR_SET_MM_MAP as libc::c_ulong;
        libc::prctl(libc::PR_SET_MM, request, &raw const map, size_of::<Map>(), 0_usize) == 0
    };
    let (start, end) = (field(48) as usize, field(49) as usize);
    if is_moved {
        Some((buffer, LENGTH))
    } else {
        (start > 0 && end > start).then_some((start, end - start))
    }
}
