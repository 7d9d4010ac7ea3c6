//! A safe face on MIT's libkrb5: just enough to accept a ticket.

mod ffi;

use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{null, null_mut};
use std::slice;

use self::ffi::{Code, Data, Functions, Handle};
use super::library::copy_text;
use crate::auth::SessionKey;

/// KRB5_KEYUSAGE_AP_REQ_AUTH_CKSUM
const AUTHENTICATOR_CHECKSUM: i32 = 10;

pub struct Kerberos {
    c: Functions,
    context: Handle,
}

impl Kerberos {
    pub fn load() -> Result<Self, String> {
        let c = Functions::load()?;
        let mut context = null_mut();
        // SAFETY: writes one pointer.
        match unsafe { (c.krb5_init_context)(&mut context) } {
            0 => Ok(Self { c, context }),
            code => Err(format!("cannot read the Kerberos configuration (error {code})")),
        }
    }

    fn check(&self, code: Code) -> Result<(), String> {
        if code == 0 {
            return Ok(());
        }
        // SAFETY: the context is live, and the message is copied before it is freed.
        unsafe {
            let message = (self.c.krb5_get_error_message)(self.context, code);
            let text = copy_text(message).unwrap_or_default();
            (self.c.krb5_free_error_message)(self.context, message);
            Err(text)
        }
    }

    /// Whether the default keytab can be read and has a key.
    pub fn check_keytab(&self) -> Result<(), String> {
        let mut keytab = null_mut();
        // SAFETY: the context is live, and the keytab is used only between its opening and closing.
        unsafe {
            self.check((self.c.krb5_kt_default)(self.context, &mut keytab))?;
            let result = self.check((self.c.krb5_kt_have_content)(self.context, keytab));
            (self.c.krb5_kt_close)(self.context, keytab);
            result
        }
    }

    /// Checks an AP-REQ against the default keytab, the clock and the replay cache.
    pub fn accept(self, request: &[u8]) -> Result<Ticket, String> {
        let mut ticket = Ticket {
            library: self,
            auth: null_mut(),
            ticket: null_mut(),
            authenticator: null_mut(),
        };
        let (library @ Self { c, context }, request) = (&ticket.library, Data::of(request));
        let (any_server, default_keytab) = (null_mut(), null_mut());
        // SAFETY: the request outlives the call. What the calls allocate is freed with `ticket`.
        unsafe {
            library.check((c.krb5_rd_req)(
                *context,
                &mut ticket.auth,
                &request,
                any_server,
                default_keytab,
                null_mut(),
                &mut ticket.ticket,
            ))?;
            let authenticator = &mut ticket.authenticator;
            library.check((c.krb5_auth_con_getauthenticator)(
                *context,
                ticket.auth,
                authenticator,
            ))?;
        }
        Ok(ticket)
    }
}

impl Drop for Kerberos {
    fn drop(&mut self) {
        // SAFETY: the context is live, and a `Ticket` frees its parts before its library.
        unsafe { (self.c.krb5_free_context)(self.context) }
    }
}

/// A ticket that the library has accepted. Outside `accept`, all its pointers are valid.
pub struct Ticket {
    library: Kerberos,
    auth: Handle,
    ticket: *mut ffi::Ticket,
    authenticator: *mut ffi::Authenticator,
}

impl Ticket {
    fn parts(&self) -> (&ffi::Ticket, &ffi::TicketContents, &ffi::Authenticator) {
        // SAFETY: krb5_rd_req has succeeded, so the ticket is there and has been decrypted.
        unsafe { (&*self.ticket, &*(*self.ticket).enc_part2, &*self.authenticator) }
    }

    pub fn client(&self) -> Result<String, String> {
        self.name_of(self.parts().1.client)
    }

    /// The principal whose key opened the ticket.
    pub fn service(&self) -> Result<String, String> {
        self.name_of(self.parts().0.server)
    }

    fn name_of(&self, principal: Handle) -> Result<String, String> {
        let Kerberos { c, context } = &self.library;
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
    pub fn vouches_for(&self, data: &[u8]) -> bool {
        let Kerberos { c, context } = &self.library;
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
        let Kerberos { c, context } = &self.library;
        let client = self.parts().1.client;
        // SAFETY: the principal is the ticket's, and the name is a C string.
        let is_allowed =
            |name: CString| unsafe { (c.krb5_kuserok)(*context, client, name.as_ptr()) };
        CString::new(account).is_ok_and(|name| is_allowed(name) != 0)
    }

    /// The AP-REP, which proves the server to the client.
    pub fn response(&self) -> Result<Vec<u8>, String> {
        let Kerberos { c, context } = &self.library;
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
    pub fn store_forwarded(&self, message: &[u8], path: &Path) -> Result<(), String> {
        let library @ Kerberos { c, context } = &self.library;
        let name = [b"FILE:", path.as_os_str().as_bytes()].concat();
        let name = CString::new(name).map_err(|error| error.to_string())?;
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
        let Kerberos { c, context } = &self.library;
        // SAFETY: each pointer is null, which these functions accept, or is freed only here. They
        // wipe the keys.
        unsafe {
            (c.krb5_free_authenticator)(*context, self.authenticator);
            (c.krb5_free_ticket)(*context, self.ticket);
            (c.krb5_auth_con_free)(*context, self.auth);
        }
    }
}
