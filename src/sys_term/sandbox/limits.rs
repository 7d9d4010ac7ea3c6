//! The BSDs' resource limits, as a sandbox.

use std::io;

use crate::sys_term::checked;

/// From now on there can be no new descriptor, no new process, and no write to a file. The limit
/// on descriptors must be 0: at 1, a process could close descriptor 0 and open another.
pub fn forbid_new_resources() -> io::Result<()> {
    let nothing = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    for resource in [libc::RLIMIT_NOFILE, libc::RLIMIT_NPROC, libc::RLIMIT_FSIZE] {
        // SAFETY: only reads the struct.
        checked(unsafe { libc::setrlimit(resource, &nothing) })?;
    }
    Ok(())
}
