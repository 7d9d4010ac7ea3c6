//! Linux's session keyring, which a process inherits and whose keys every holder can read.

use std::io;

/// Leaves the inherited keyring for a new one. Do it as root, so that no user's quota limits the
/// number of their sessions. Safe to call between fork and exec.
pub fn start_afresh() -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        // SAFETY: a null name asks for a keyring without one.
        let result =
            unsafe { libc::syscall(libc::SYS_keyctl, libc::KEYCTL_JOIN_SESSION_KEYRING, 0_usize) };
        // Where keyrings are absent or forbidden, as in most containers, there is none to share.
        let is_unavailable =
            |error: &io::Error| matches!(error.raw_os_error(), Some(libc::ENOSYS | libc::EPERM));
        if let Some(error) = super::checked(result).err().filter(|error| !is_unavailable(error)) {
            return Err(error);
        }
    }
    Ok(())
}

/// Makes the user's own keys reachable, as they are without a session keyring. Safe to call
/// between fork and exec.
pub fn link_own_keys() {
    #[cfg(target_os = "linux")]
    // SAFETY: takes no pointers.
    unsafe {
        let (user, session) = (libc::KEY_SPEC_USER_KEYRING, libc::KEY_SPEC_SESSION_KEYRING);
        libc::syscall(libc::SYS_keyctl, libc::KEYCTL_LINK, user, session);
    }
}
