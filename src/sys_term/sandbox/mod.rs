//! Takes from the relay all that it does not need for moving bytes.

use std::io;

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
        pub const HAS_FILTER: bool = true;

        mod bpf;
        mod seccomp;
        pub use seccomp::restrict_system_calls;
    } else {
        pub const HAS_FILTER: bool = false;

        pub fn restrict_system_calls() -> io::Result<()> {
            Err(io::Error::other("not supported on this platform"))
        }
    }
}
