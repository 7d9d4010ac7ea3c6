//! The system's name services. These calls block for as long as DNS likes.

use std::ffi::{CStr, CString};
use std::net::{IpAddr, SocketAddr};
use std::ptr;

use nix::sys::socket::{SockaddrLike, SockaddrStorage};

/// What the address's owner claims that its name is.
pub fn reverse(address: IpAddr) -> Option<String> {
    let address = SockaddrStorage::from(SocketAddr::new(address, 0));
    let mut name = [0_u8; 1025];
    // SAFETY: each pointer comes with its length, and no service name is asked for.
    let status = unsafe {
        let (buffer, size) = (name.as_mut_ptr().cast(), name.len() as _);
        let flags = libc::NI_NAMEREQD;
        libc::getnameinfo(address.as_ptr(), address.len(), buffer, size, ptr::null_mut(), 0, flags)
    };
    (status == 0).then(|| super::text_in(&name))
}

pub fn canonical_name(host: &str) -> Option<String> {
    let host = CString::new(host).ok()?;
    // SAFETY: zeros are valid hints. After success `found` is a list whose name is null or a C
    // string, and that is copied before the list is freed.
    unsafe {
        let hints = libc::addrinfo { ai_flags: libc::AI_CANONNAME, ..std::mem::zeroed() };
        let mut found = ptr::null_mut();
        if libc::getaddrinfo(host.as_ptr(), ptr::null(), &hints, &mut found) != 0 {
            return None;
        }
        let name = (*found).ai_canonname;
        let name = (!name.is_null()).then(|| CStr::from_ptr(name).to_string_lossy().into_owned());
        libc::freeaddrinfo(found);
        name
    }
}

pub fn tcp_port(service: &str) -> Option<u16> {
    let service = CString::new(service).ok()?;
    // SAFETY: the result is null or a static entry, which is read before any other such call.
    let entry = unsafe { libc::getservbyname(service.as_ptr(), c"tcp".as_ptr()).as_ref() }?;
    Some(u16::from_be(entry.s_port as u16))
}
