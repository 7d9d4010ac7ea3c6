//! Takes from the relay all that it does not need for moving bytes: first [`leave_file_system`],
//! then [`drop_privilege`], and then [`confine`].
//!
//! Each system has a `name` for its means, a warning for when they are `UNAVAILABLE`, and says
//! whether a confined process `CAN_SEE_FILES`, so as to ask if one exists.

use std::io;
use std::os::fd::BorrowedFd;

use super::privileges::Identity;

/// Gives up root, and the means of getting any privilege back. It fails if a secret may be in
/// memory, because the caller is about to read from the network.
pub fn drop_privilege(identity: Option<&Identity>) -> io::Result<()> {
    if super::secrets::may_be_in_memory() {
        return Err(io::Error::other("this process has inherited a secret"));
    }
    identity.map_or(Ok(()), Identity::assume)?;
    #[cfg(target_os = "linux")]
    {
        nix::sys::prctl::set_no_new_privs()?;
        nix::sys::prctl::set_dumpable(false)?;
    }
    Ok(())
}

/// The two descriptors on which the relay does more than read, write and poll.
#[derive(Clone, Copy)]
#[cfg_attr(not(target_os = "freebsd"), allow(dead_code))]
pub struct Needed<'a> {
    pub socket: BorrowedFd<'a>,
    pub master: BorrowedFd<'a>,
}

cfg_if::cfg_if! {
    if #[cfg(all(
        target_os = "linux",
        target_endian = "little",
        any(
            target_arch = "x86_64",
            target_arch = "x86",
            target_arch = "aarch64",
            target_arch = "arm",
            target_arch = "riscv64",
        ),
    ))] {
        mod bpf;
        mod seccomp;

        pub const UNAVAILABLE: &str = "seccomp is unavailable: the relay's system calls are not filtered";
        pub const CAN_SEE_FILES: bool = true;

        pub fn name() -> &'static str {
            "seccomp"
        }

        pub fn confine(_: Needed<'_>) -> io::Result<()> {
            seccomp::restrict_system_calls()
        }
    } else if #[cfg(target_os = "freebsd")] {
        mod capsicum;
        mod limits;

        pub const UNAVAILABLE: &str = "Capsicum is unavailable: the relay has only resource limits";
        pub const CAN_SEE_FILES: bool = false;

        pub fn name() -> &'static str {
            "Capsicum and resource limits"
        }

        pub fn confine(needed: Needed<'_>) -> io::Result<()> {
            limits::forbid_new_resources().and_then(|()| capsicum::enter(needed))
        }
    } else if #[cfg(target_os = "netbsd")] {
        mod limits;

        pub const UNAVAILABLE: &str = "the relay is not confined to /var/chroot/sshd, which must be \
            an empty directory that only root can write";
        pub const CAN_SEE_FILES: bool = false;

        pub fn name() -> &'static str {
            match super::privileges::is_root() {
                true => "chroot and resource limits",
                false => "resource limits, but without root no chroot",
            }
        }

        pub fn confine(_: Needed<'_>) -> io::Result<()> {
            limits::forbid_new_resources()
        }
    } else {
        pub const UNAVAILABLE: &str = "";
        pub const CAN_SEE_FILES: bool = true;

        pub fn name() -> &'static str {
            "no system call filter on this platform"
        }

        pub fn confine(_: Needed<'_>) -> io::Result<()> {
            Ok(())
        }
    }
}

/// The part of the confinement that takes root, and so comes before [`drop_privilege`]. Only NetBSD
/// has one: the base system's empty directory becomes the root of the file system.
pub fn leave_file_system() -> io::Result<()> {
    use std::os::unix::fs::MetadataExt;

    const EMPTY: &str = "/var/chroot/sshd";
    if !cfg!(target_os = "netbsd") || !super::privileges::is_root() {
        return Ok(());
    }
    let status = std::fs::metadata(EMPTY)?;
    if status.uid() != 0 || status.mode() & 0o022 != 0 || std::fs::read_dir(EMPTY)?.next().is_some()
    {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    nix::unistd::chroot(EMPTY)?;
    Ok(nix::unistd::chdir("/")?)
}

#[cfg(all(test, not(target_os = "linux")))]
mod tests;
