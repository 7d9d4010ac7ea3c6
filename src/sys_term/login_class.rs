//! What login.conf(5) sets for an account on the BSDs. On Linux that is PAM's job.

use std::ffi::CStr;
use std::io;

/// Sets the session's login name, and this process's priority, limits and mask. Call it as root, in
/// the account's own session.
#[cfg(not(target_os = "linux"))]
pub fn apply(account: &CStr) -> io::Result<()> {
    /// LOGIN_SETLOGIN, SETPRIORITY, SETRESOURCES and SETUMASK.
    const COMMON: libc::c_uint = 0x3a;
    /// LOGIN_SETMAC, SETCPUMASK and SETLOGINCLASS.
    const OWN: libc::c_uint = if cfg!(target_os = "freebsd") { 0x700 } else { 0 };
    #[link(name = "util")]
    unsafe extern "C" {
        #[cfg_attr(target_os = "netbsd", link_name = "__setusercontext50")]
        fn setusercontext(
            class: *mut libc::c_void,
            entry: *mut libc::passwd,
            uid: libc::uid_t,
            what: libc::c_uint,
        ) -> libc::c_int;
    }
    // SAFETY: the name is a C string, and the entry is null or static; telnetd has no other thread
    // to overwrite it. Given no class, the function looks up the entry's.
    unsafe {
        // An account that is only a number has no entry, and so no class.
        let entry = libc::getpwnam(account.as_ptr()).as_mut();
        let Some(entry) = entry else {
            let is_number = account.to_bytes().iter().all(u8::is_ascii_digit);
            return if is_number { Ok(()) } else { Err(nix::Error::ENOENT.into()) };
        };
        let uid = entry.pw_uid;
        super::checked(setusercontext(std::ptr::null_mut(), entry, uid, COMMON | OWN)).map(drop)
    }
}

#[cfg(target_os = "linux")]
pub fn apply(_: &CStr) -> io::Result<()> {
    Ok(())
}

/// How many tries login allows, if the default class says.
#[cfg(all(feature = "auth", not(target_os = "linux")))]
pub fn login_retries() -> Option<u32> {
    #[link(name = "util")]
    unsafe extern "C" {
        fn login_getclass(name: *const libc::c_char) -> *mut libc::c_void;
        fn login_getcapnum(
            class: *mut libc::c_void,
            name: *const libc::c_char,
            absent: i64,
            error: i64,
        ) -> i64;
        fn login_close(class: *mut libc::c_void);
    }
    // SAFETY: a null name means the default class, which is used only before it is closed.
    unsafe {
        let class = std::ptr::NonNull::new(login_getclass(std::ptr::null()))?.as_ptr();
        let retries = login_getcapnum(class, c"login-retries".as_ptr(), -1, -1);
        login_close(class);
        retries.try_into().ok()
    }
}

#[cfg(all(feature = "auth", target_os = "linux"))]
pub fn login_retries() -> Option<u32> {
    None
}
