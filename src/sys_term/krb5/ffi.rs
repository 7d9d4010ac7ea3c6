//! The few types and functions of MIT's `<krb5.h>` that are needed.

use std::ffi::{c_char, c_uint, c_void};

use crate::sys_term::library::library;

/// `krb5_error_code`, where 0 is success.
pub type Code = i32;
/// A context, auth context, principal, keytab, cache or credential: opaque to us.
pub type Handle = *mut c_void;

/// `krb5_data`: a counted string of bytes.
#[repr(C)]
pub struct Data {
    pub magic: i32,
    pub length: c_uint,
    pub data: *const u8,
}

impl Data {
    pub fn of(bytes: &[u8]) -> Self {
        Self { magic: 0, length: bytes.len() as c_uint, data: bytes.as_ptr() }
    }
}

/// `krb5_keyblock`: a key and its type.
#[repr(C)]
pub struct Keyblock {
    magic: i32,
    enctype: i32,
    pub length: c_uint,
    pub contents: *const u8,
}

/// `krb5_principal_data`: a realm and the components of a name.
#[repr(C)]
pub struct Principal {
    pub magic: i32,
    pub realm: Data,
    pub components: *const Data,
    pub length: i32,
    pub kind: i32,
}

/// `krb5_address`: a host's address and its family.
#[repr(C)]
pub struct Address {
    pub magic: i32,
    pub kind: i32,
    pub length: c_uint,
    pub contents: *const u8,
}

/// `krb5_keytab_entry`: a principal and one of its keys.
#[repr(C)]
pub struct KeytabEntry {
    magic: i32,
    pub principal: Handle,
    timestamp: i32,
    version: c_uint,
    key: Keyblock,
}

// The next three are only the leading fields of structs that the library allocates.

/// `krb5_ticket`. `enc_part2` is set once the ticket has been decrypted.
#[repr(C)]
pub struct Ticket {
    magic: i32,
    pub server: Handle,
    enc_part: EncData,
    pub enc_part2: *const TicketContents,
}

/// The first fields of `krb5_enc_tkt_part`, a ticket's decrypted part.
#[repr(C)]
pub struct TicketContents {
    magic: i32,
    flags: i32,
    pub session: *const Keyblock,
    pub client: Handle,
}

/// The first fields of `krb5_authenticator`, which the client makes for each request.
#[repr(C)]
pub struct Authenticator {
    magic: i32,
    client: Handle,
    pub checksum: *const c_void,
    cusec: i32,
    ctime: i32,
    pub subkey: *const Keyblock,
}

/// `krb5_enc_data`. It is here only to give [`Ticket`] its layout.
#[repr(C)]
struct EncData {
    magic: i32,
    enctype: i32,
    kvno: c_uint,
    ciphertext: Data,
}

/// pkgsrc and FreeBSD's ports install it where the dynamic linker may not look.
const MIT: &[&str] = &[
    "libkrb5.so.3",
    "libkrb5.so.3.3",
    #[cfg(target_os = "netbsd")]
    "/usr/pkg/lib/libkrb5.so.3",
    #[cfg(target_os = "freebsd")]
    "/usr/local/lib/libkrb5.so.3.3",
];

/// The BSDs' own library, which has other structures. FreeBSD's comes first.
pub const HEIMDAL: &[&str] = &["libkrb5.so.11", "libkrb5.so.26", "libkrb5.so.27", "libkrb5.so.28"];

// krb5_c_verify_checksum is libk5crypto's, which libkrb5 brings with it.
library! {
    Functions from MIT;
    fn krb5_init_context(*mut Handle) -> Code;
    fn krb5_free_context(Handle);
    fn krb5_get_error_message(Handle, Code) -> *const c_char;
    fn krb5_free_error_message(Handle, *const c_char);
    fn krb5_kt_default(Handle, *mut Handle) -> Code;
    fn krb5_kt_have_content(Handle, Handle) -> Code;
    fn krb5_kt_start_seq_get(Handle, Handle, *mut Handle) -> Code;
    fn krb5_kt_next_entry(Handle, Handle, *mut KeytabEntry, *mut Handle) -> Code;
    fn krb5_kt_end_seq_get(Handle, Handle, *mut Handle) -> Code;
    fn krb5_free_keytab_entry_contents(Handle, *mut KeytabEntry) -> Code;
    fn krb5_sname_match(Handle, *const Principal, Handle) -> c_uint;
    fn krb5_auth_con_init(Handle, *mut Handle) -> Code;
    fn krb5_auth_con_setaddrs(Handle, Handle, *const Address, *const Address) -> Code;
    fn krb5_kt_close(Handle, Handle) -> Code;
    fn krb5_rd_req(Handle, *mut Handle, *const Data, *const Principal, Handle, *mut i32, *mut *mut Ticket) -> Code;
    fn krb5_free_ticket(Handle, *mut Ticket);
    fn krb5_auth_con_getauthenticator(Handle, Handle, *mut *mut Authenticator) -> Code;
    fn krb5_free_authenticator(Handle, *mut Authenticator);
    fn krb5_auth_con_free(Handle, Handle) -> Code;
    fn krb5_c_verify_checksum(Handle, *const Keyblock, i32, *const Data, *const c_void, *mut c_uint) -> Code;
    fn krb5_mk_rep(Handle, Handle, *mut Data) -> Code;
    fn krb5_free_data_contents(Handle, *mut Data);
    fn krb5_unparse_name(Handle, Handle, *mut *mut c_char) -> Code;
    fn krb5_free_unparsed_name(Handle, *mut c_char);
    fn krb5_kuserok(Handle, Handle, *const c_char) -> c_uint;
    fn krb5_rd_cred(Handle, Handle, *const Data, *mut *mut Handle, *mut c_void) -> Code;
    fn krb5_free_tgt_creds(Handle, *mut Handle);
    fn krb5_cc_resolve(Handle, *const c_char, *mut Handle) -> Code;
    fn krb5_cc_initialize(Handle, Handle, Handle) -> Code;
    fn krb5_cc_store_cred(Handle, Handle, Handle) -> Code;
    fn krb5_cc_close(Handle, Handle) -> Code;
}
