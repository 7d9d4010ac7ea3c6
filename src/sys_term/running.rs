//! Which programs a session is running, as the kernel tells it.

use std::path::PathBuf;

use super::process::Pid;

/// A script that starts login has far fewer processes.
const MAX_PROCESSES: usize = 32;

cfg_if::cfg_if! {
    if #[cfg(target_os = "linux")] {
        use std::fs;
        use std::io::ErrorKind;

        /// The programs of `leader` and of its descendants. One that has left the session has left
        /// the terminal too, and does not count.
        pub fn programs(leader: Pid) -> Vec<PathBuf> {
            let (mut processes, mut visited) = (vec![leader], 0);
            while let Some(&parent) = processes.get(visited) {
                let children = fs::read_to_string(format!("/proc/{parent}/task/{parent}/children"));
                let children = children.iter().flat_map(|list| list.split_whitespace());
                let children = children.filter_map(|pid| pid.parse().ok().map(Pid::from_raw));
                let room = MAX_PROCESSES - processes.len();
                let is_member = |&pid: &Pid| nix::unistd::getsid(Some(pid)) == Ok(leader);
                processes.extend(children.take(room).filter(is_member));
                visited += 1;
            }
            processes.into_iter().filter_map(program).collect()
        }

        fn program(pid: Pid) -> Option<PathBuf> {
            match fs::read_link(format!("/proc/{pid}/exe")) {
                // Without root we learn only the name of a program that has gained it.
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                    let name = fs::read_to_string(format!("/proc/{pid}/comm")).ok()?;
                    Some(super::system_login::path().with_file_name(name.trim_end()))
                }
                found => found.ok(),
            }
        }
    } else {
        use std::ffi::{CStr, OsStr};
        use std::os::unix::ffi::OsStrExt;

        /// The programs of the session that `first` has begun.
        pub fn programs(first: Pid) -> Vec<PathBuf> {
            members(first).into_iter().filter_map(|member| program(member.pid)).collect()
        }

        /// A process of a session.
        pub struct Member {
            pub pid: Pid,
            pub parent: Pid,
        }

        /// Of the session that `first` is in. Those beyond [`MAX_PROCESSES`] are left out.
        pub fn members(first: Pid) -> Vec<Member> {
            let Ok(leader) = nix::unistd::getsid(Some(first)) else { return Vec::new() };
            #[cfg(target_os = "netbsd")]
            let (name, ids) = {
                let (size, count) = (size_of::<libc::kinfo_proc2>() as _, MAX_PROCESSES as _);
                let name = [libc::CTL_KERN, libc::KERN_PROC2, libc::KERN_PROC_SESSION, leader.as_raw(), size, count];
                (name, |entry: &libc::kinfo_proc2| (entry.p_pid, entry.p_ppid))
            };
            #[cfg(not(target_os = "netbsd"))]
            let (name, ids) = (
                [libc::CTL_KERN, libc::KERN_PROC, libc::KERN_PROC_SESSION, leader.as_raw()],
                |entry: &libc::kinfo_proc| (entry.ki_pid, entry.ki_ppid),
            );
            // SAFETY: an entry holds only numbers and raw pointers, so zeros are valid in it, and
            // so is what the kernel writes. The pointers come with their sizes, and nothing is set.
            let entries = unsafe {
                let mut entries: [_; MAX_PROCESSES] = std::mem::zeroed();
                let (room, mut size) = ((&raw mut entries).cast(), size_of_val(&entries));
                libc::sysctl(name.as_ptr(), name.len() as _, room, &mut size, std::ptr::null(), 0);
                entries
            };
            let member = |(pid, parent)| Member { pid: Pid::from_raw(pid), parent: Pid::from_raw(parent) };
            entries.iter().map(ids).take_while(|&(pid, _)| pid > 0).map(member).collect()
        }

        fn program(pid: Pid) -> Option<PathBuf> {
            #[cfg(target_os = "netbsd")]
            let name = [libc::CTL_KERN, libc::KERN_PROC_ARGS, pid.as_raw(), libc::KERN_PROC_PATHNAME];
            #[cfg(not(target_os = "netbsd"))]
            let name = [libc::CTL_KERN, libc::KERN_PROC, libc::KERN_PROC_PATHNAME, pid.as_raw()];
            let mut path = [0_u8; libc::PATH_MAX as usize];
            let mut size = path.len();
            // SAFETY: `name` holds four numbers, `path` has room for `size` bytes, and nothing is set.
            let status = unsafe {
                libc::sysctl(name.as_ptr(), 4, path.as_mut_ptr().cast(), &mut size, std::ptr::null(), 0)
            };
            let path = if status == 0 { CStr::from_bytes_until_nul(&path).ok() } else { None };
            path.map(|path| OsStr::from_bytes(path.to_bytes()).into())
        }
    }
}
