//! A safe wrapper for MIT's libkrb5, with just enough to accept a ticket.

mod ffi;

use std::ffi::CString;
use std::net::{IpAddr, Ipv4Addr};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{null, null_mut};
use std::{fmt, slice};

use self::ffi::{Address, Code, Data, Functions, Handle, KeytabEntry, Principal};
use super::library::{self, LoadError, copy_text};
use crate::auth::SessionKey;

/// KRB5_KEYUSAGE_AP_REQ_AUTH_CKSUM
const AUTHENTICATOR_CHECKSUM: i32 = 10;

/// KRB5_NT_SRV_HST, ADDRTYPE_INET and ADDRTYPE_INET6
const SERVICE_ON_HOST: i32 = 3;
const INET: i32 = 2;
const INET6: i32 = 24;
/// The library's codes are the errors of RFC 4120, counted from here.
const ERROR_BASE: Code = -1_765_328_384;

/// Why libkrb5 has not done what was asked. The whole text is only for the log.
pub enum Krb5Error {
    Load {
        error: LoadError,
        has_heimdal: bool,
    },
    Configuration(Code),
    NoHostKey,
    /// With the library's text for the code.
    Call(Code, String),
}

impl Krb5Error {
    /// What anyone may know of why a ticket was not accepted.
    pub fn summary(&self) -> &'static str {
        let number = if let Self::Call(code, _) = self { code.wrapping_sub(ERROR_BASE) } else { 0 };
        match number {
            32 => "the ticket has expired",
            33 | 37 => "the clocks of client and server are too far apart",
            34 => "the request is a replay",
            35 => "the ticket is not for the host service of this server",
            38 => "the ticket is bound to another address",
            _ => "the ticket was not accepted; the server's log says why",
        }
    }
}

impl fmt::Display for Krb5Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Load { error, has_heimdal: false } => error.fmt(f),
            Self::Load { error, .. } => {
                write!(f, "{error}; only Heimdal's library is here, and telnetd needs MIT's")
            }
            Self::Configuration(code) => {
                write!(f, "cannot read the Kerberos configuration (error {code})")
            }
            Self::NoHostKey => f.write_str("the keytab has no key for the host service"),
            Self::Call(_, text) => f.write_str(text),
        }
    }
}

/// Calls `use_it` with a pattern for the host service, on any host and in any realm. Without one,
/// a ticket would be taken for that of the first principal that has the same key.
fn with_host_service<T>(use_it: impl FnOnce(&Principal) -> T) -> T {
    let components = [Data::of(b"host"), Data::of(b"")];
    let (realm, components) = (Data::of(b""), components.as_ptr());
    use_it(&Principal { magic: 0, realm, components, length: 2, kind: SERVICE_ON_HOST })
}

/// The loaded library, and a context in it.
pub struct Krb5Context {
    c: Functions,
    context: Handle,
}

impl Krb5Context {
    pub fn load() -> Result<Self, Krb5Error> {
        super::secrets::note_reading();
        let c = Functions::load().map_err(|error| Krb5Error::Load {
            error,
            has_heimdal: library::open(ffi::HEIMDAL).is_ok(),
        })?;
        let mut context = null_mut();
        // SAFETY: writes one pointer.
        match unsafe { (c.krb5_init_context)(&mut context) } {
            0 => Ok(Self { c, context }),
            code => Err(Krb5Error::Configuration(code)),
        }
    }

    fn check(&self, code: Code) -> Result<(), Krb5Error> {
        if code == 0 {
            return Ok(());
        }
        // SAFETY: the context is live, and the message is copied before it is freed.
        unsafe {
            let message = (self.c.krb5_get_error_message)(self.context, code);
            let text = copy_text(message).unwrap_or_default();
            (self.c.krb5_free_error_message)(self.context, message);
            Err(Krb5Error::Call(code, text))
        }
    }

    /// Whether the default keytab can be read and has a key for the host service.
    pub fn check_keytab(&self) -> Result<(), Krb5Error> {
        let Self { c, context } = self;
        let (mut keytab, mut cursor, mut has_key) = (null_mut(), null_mut(), false);
        // SAFETY: the context is live. The keytab, the cursor and each entry are used only after the
        // call that makes them has succeeded, and are released once. Zeros are a valid entry.
        unsafe {
            self.check((c.krb5_kt_default)(*context, &mut keytab))?;
            let opened = (self.check((c.krb5_kt_have_content)(*context, keytab))).and_then(|()| {
                self.check((c.krb5_kt_start_seq_get)(*context, keytab, &mut cursor))
            });
            if opened.is_ok() {
                let mut entry: KeytabEntry = std::mem::zeroed();
                while (c.krb5_kt_next_entry)(*context, keytab, &mut entry, &mut cursor) == 0 {
                    has_key |= with_host_service(|host| {
                        (c.krb5_sname_match)(*context, host, entry.principal)
                    }) != 0;
                    (c.krb5_free_keytab_entry_contents)(*context, &mut entry);
                }
                (c.krb5_kt_end_seq_get)(*context, keytab, &mut cursor);
            }
            (c.krb5_kt_close)(*context, keytab);
            opened?;
        }
        if has_key { Ok(()) } else { Err(Krb5Error::NoHostKey) }
    }

    /// Checks an AP-REQ against the default keytab, the clock, the replay cache and the addresses
    /// that the ticket is bound to.
    pub fn accept(self, request: &[u8], peer: Option<IpAddr>) -> Result<Ticket, Krb5Error> {
        let (auth, ticket, authenticator) = (null_mut(), null_mut(), null_mut());
        let mut accepted = Ticket { library: self, auth, ticket, authenticator };
        let Ticket { library, auth, ticket, authenticator } = &mut accepted;
        let Self { c, context } = &*library;
        let check = |code| library.check(code);
        // With no address at all, the library would pass a ticket that is bound to any.
        let (kind, octets) = match peer.unwrap_or(Ipv4Addr::UNSPECIFIED.into()) {
            IpAddr::V4(address) => (INET, address.octets().to_vec()),
            IpAddr::V6(address) => (INET6, address.octets().to_vec()),
        };
        let peer = Address { magic: 0, kind, length: octets.len() as _, contents: octets.as_ptr() };
        let (request, default_keytab) = (Data::of(request), null_mut());
        // SAFETY: the arguments outlive the calls. What those allocate is freed with `accepted`.
        unsafe {
            check((c.krb5_auth_con_init)(*context, auth))?;
            check((c.krb5_auth_con_setaddrs)(*context, *auth, null(), &peer))?;
            check(with_host_service(|host| {
                (c.krb5_rd_req)(*context, auth, &request, host, default_keytab, null_mut(), ticket)
            }))?;
            check((c.krb5_auth_con_getauthenticator)(*context, *auth, authenticator))?;
        }
        Ok(accepted)
    }
}

impl Drop for Krb5Context {
    fn drop(&mut self) {
        // SAFETY: the context is live, and a `Ticket` frees its parts before its library.
        unsafe { (self.c.krb5_free_context)(self.context) }
    }
}

/// A ticket that the library has accepted. Outside `accept`, all its pointers are valid.
pub struct Ticket {
    library: Krb5Context,
    auth: Handle,
    ticket: *mut ffi::Ticket,
    authenticator: *mut ffi::Authenticator,
}

impl Ticket {
    fn parts(&self) -> (&ffi::Ticket, &ffi::TicketContents, &ffi::Authenticator) {
        // SAFETY: krb5_rd_req has succeeded, so the ticket is there and has been decrypted.
        unsafe { (&*self.ticket, &*(*self.ticket).enc_part2, &*self.authenticator) }
    }

    pub fn client(&self) -> Result<String, Krb5Error> {
        self.name_of(self.parts().1.client)
    }

    /// The principal whose key opened the ticket.
    pub fn service(&self) -> Result<String, Krb5Error> {
        self.name_of(self.parts().0.server)
    }

    fn name_of(&self, principal: Handle) -> Result<String, Krb5Error> {
        let Krb5Context { c, context } = &self.library;
        let mut name = null_mut();
        // SAFETY: the principal is one of the ticket's, and the name is copied before it is freed.
        unsafe {
            self.library.check((c.krb5_unparse_name)(*context, principal, &mut name))?;
            let text = copy_text(name).unwrap_or_default();
            (c.krb5_free_unparsed_name)(*context, name);
            Ok(text)
        }
    }

    /// Whether the authenticator carries a checksum of `data`.
    pub fn has_checksum_of(&self, data: &[u8]) -> bool {
        let Krb5Context { c, context } = &self.library;
        let (_, contents, authenticator) = self.parts();
        let (key, checksum, mut valid) = (contents.session, authenticator.checksum, 0);
        // SAFETY: the key and the checksum are the ticket's, and `data` outlives the call.
        !checksum.is_null()
            && unsafe {
                let (usage, data) = (AUTHENTICATOR_CHECKSUM, Data::of(data));
                (c.krb5_c_verify_checksum)(*context, key, usage, &data, checksum, &mut valid) == 0
            }
            && valid != 0
    }

    /// krb5_kuserok: the account's .k5login, or else the realm's mapping of names.
    pub fn may_use_account(&self, account: &str) -> bool {
        let Krb5Context { c, context } = &self.library;
        let client = self.parts().1.client;
        // SAFETY: the principal is the ticket's, and the name is a C string.
        let is_allowed =
            |name: CString| unsafe { (c.krb5_kuserok)(*context, client, name.as_ptr()) };
        CString::new(account).is_ok_and(|name| is_allowed(name) != 0)
    }

    /// The AP-REP, which proves the server to the client.
    pub fn response(&self) -> Result<Vec<u8>, Krb5Error> {
        let Krb5Context { c, context } = &self.library;
        let mut data = Data { magic: 0, length: 0, data: null() };
        // SAFETY: after success `data` describes an allocation, which is copied and then freed.
        unsafe {
            self.library.check((c.krb5_mk_rep)(*context, self.auth, &mut data))?;
            let response = slice::from_raw_parts(data.data, data.length as usize).to_vec();
            (c.krb5_free_data_contents)(*context, &mut data);
            Ok(response)
        }
    }

    /// The client's subkey, or else the session key.
    pub fn key(&self) -> SessionKey {
        let (_, contents, authenticator) = self.parts();
        // SAFETY: each key is null or the ticket's, and a keyblock describes its contents.
        unsafe {
            let key = authenticator.subkey.as_ref().or(contents.session.as_ref());
            let key = key.filter(|key| key.length > 0);
            key.map_or(&[][..], |key| slice::from_raw_parts(key.contents, key.length as usize))
                .to_vec()
                .into()
        }
    }

    /// Opens a KRB-CRED, and writes its tickets to a new cache file.
    pub fn store_forwarded(&self, message: &[u8], path: &Path) -> Result<(), Krb5Error> {
        let library @ Krb5Context { c, context } = &self.library;
        // No path of a file has a NUL, and the library refuses the empty name.
        let name =
            CString::new([b"FILE:", path.as_os_str().as_bytes()].concat()).unwrap_or_default();
        let (mut tickets, mut cache) = (null_mut(), null_mut());
        // SAFETY: `tickets` is a list that ends in null. It and the cache are used only after the
        // calls that make them have succeeded, and each is released once.
        unsafe {
            let message = Data::of(message);
            library.check((c.krb5_rd_cred)(
                *context,
                self.auth,
                &message,
                &mut tickets,
                null_mut(),
            ))?;
            let mut code = (c.krb5_cc_resolve)(*context, name.as_ptr(), &mut cache);
            if code == 0 {
                code = (c.krb5_cc_initialize)(*context, cache, self.parts().1.client);
                let mut next = tickets;
                while code == 0 && !(*next).is_null() {
                    code = (c.krb5_cc_store_cred)(*context, cache, *next);
                    next = next.add(1);
                }
                (c.krb5_cc_close)(*context, cache);
            }
            (c.krb5_free_tgt_creds)(*context, tickets);
            library.check(code)
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let Krb5Context { c, context } = &self.library;
        // SAFETY: each pointer is null, which these functions accept, or is freed only here. They
        // wipe the keys.
        unsafe {
            (c.krb5_free_authenticator)(*context, self.authenticator);
            (c.krb5_free_ticket)(*context, self.ticket);
            (c.krb5_auth_con_free)(*context, self.auth);
        }
    }
}
