//! The monitor's verdict on a client's ticket, and on the account that it asks for.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, fchown};
use std::path::PathBuf;

use crate::auth::{MAX_ATTEMPTS, Proof, SessionKey, Verdict, Way};
use crate::cli::AuthMode;
use crate::config::Refusal;
use crate::log::{Log, cause};
use crate::login_request::UserName;
use crate::sys_term::krb5::{Kerberos, Ticket};
use crate::sys_term::privileges::Account;

/// Proof that a ticket was verified, and that its principal may use this account without a
/// password. Only this module can make one, and only with one does login get `-f`.
pub struct Authorised {
    account: UserName,
    cache: Option<TicketCache>,
}

impl Authorised {
    pub fn account(&self) -> &UserName {
        &self.account
    }

    pub fn ticket_cache(&self) -> Option<OsString> {
        self.cache.as_ref().map(|cache| format!("FILE:{}", cache.0.display()).into())
    }
}

/// The file of forwarded tickets, which goes when the session does.
struct TicketCache(PathBuf);

impl Drop for TicketCache {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

enum State {
    Open {
        attempts: u8,
    },
    /// The ticket's keys may still be needed, for forwarded tickets.
    Accepted(Box<Ticket>),
    Closed,
}

pub struct Gate {
    mode: AuthMode,
    state: State,
    is_authenticated: bool,
    authorised: Option<Authorised>,
    log: Log,
}

impl Gate {
    pub fn new(mode: AuthMode, is_offered: bool, log: Log) -> Self {
        let state = if is_offered { State::Open { attempts: 0 } } else { State::Closed };
        Self { mode, state, is_authenticated: false, authorised: None, log }
    }

    /// `None` means that an honest relay would not have asked.
    pub fn judge(&mut self, proof: Proof) -> Option<Verdict> {
        match (std::mem::replace(&mut self.state, State::Closed), proof) {
            (State::Open { attempts }, Proof::Ticket { way, account, request })
                if attempts < MAX_ATTEMPTS =>
            {
                Some(self.verify(way, account, &request).unwrap_or_else(|refusal| {
                    self.log.warning(format_args!("kerberos: rejected: {}", refusal.detail));
                    self.state = State::Open { attempts: attempts + 1 };
                    Verdict::Rejected(refusal.for_client)
                }))
            }
            (State::Accepted(ticket), Proof::ForwardedTickets(message)) => {
                Some(self.store(&ticket, &message).map_or_else(
                    |problem| {
                        self.log.warning(format_args!("kerberos: forwarding refused: {problem}"));
                        Verdict::TicketsRefused("the tickets were not stored".into())
                    },
                    |()| Verdict::TicketsStored,
                ))
            }
            _ => None,
        }
    }

    fn verify(
        &mut self,
        way: Way,
        account: Option<UserName>,
        request: &[u8],
    ) -> Result<Verdict, Refusal> {
        let plainly = |reason: String| Refusal::new(reason.clone(), reason);
        let library =
            Kerberos::load().map_err(|e| Refusal::new("Kerberos is unavailable here", e))?;
        let ticket = library.accept(request).map_err(plainly)?;
        let (service, principal) =
            (ticket.service().map_err(plainly)?, ticket.client().map_err(plainly)?);
        if !service.starts_with("host/") {
            return Err(plainly(format!("the ticket is for {service}, not for the host service")));
        }
        if principal.starts_with("WELLKNOWN/ANONYMOUS@") {
            return Err(plainly("the ticket is anonymous".into()));
        }
        if !ticket.vouches_for(&way.pair()) {
            return Err(plainly("the checksum of the authentication type is wrong".into()));
        }
        let name = account.as_ref().map_or("-", UserName::as_str).to_owned();
        let account = account.filter(|account| ticket.may_use_account(account.as_str()));
        if account.is_none() && self.mode == AuthMode::Authorised {
            return Err(plainly(format!("{principal} may not use the account {name}")));
        }
        let response =
            if way == Way::Mutual { ticket.response().map_err(plainly)? } else { Vec::new() };
        let key = if cfg!(feature = "encryption") { ticket.key() } else { SessionKey::default() };
        let is_authorised = if account.is_some() { "yes" } else { "no" };
        self.log.info(format_args!(
            "kerberos: accepted account={name} authorised={is_authorised} principal={principal}"
        ));
        self.authorised = account.map(|account| Authorised { account, cache: None });
        self.is_authenticated = true;
        self.state = State::Accepted(Box::new(ticket));
        Ok(Verdict::Accepted { principal, response, key })
    }

    fn store(&mut self, ticket: &Ticket, message: &[u8]) -> Result<(), String> {
        let authorised = self.authorised.as_mut().ok_or("no account is authorised")?;
        let failed = |error: io::Error| cause(&error);
        let Account(user) = Account::named(authorised.account.as_str()).map_err(failed)?;
        let template = format!("/tmp/krb5cc_{}_XXXXXX", user.uid);
        let (_, path) = nix::unistd::mkstemp(template.as_str()).map_err(|e| failed(e.into()))?;
        let cache = TicketCache(path);
        ticket.store_forwarded(message, &cache.0)?;
        // The library has made the file anew, with mode 0600. It stays ours until it is complete.
        let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW).open(&cache.0);
        fchown(file.map_err(failed)?, Some(user.uid.as_raw()), Some(user.gid.as_raw()))
            .map_err(failed)?;
        authorised.cache = Some(cache);
        Ok(())
    }

    /// Ends the authentication, wipes its keys, and applies `-a`.
    pub fn close(&mut self) -> Result<Option<&Authorised>, Refusal> {
        self.state = State::Closed;
        let is_enough = match self.mode {
            AuthMode::Off | AuthMode::Optional => true,
            AuthMode::Authenticated => self.is_authenticated,
            AuthMode::Authorised => self.authorised.is_some(),
        };
        let message = "Authorization failed: no Kerberos ticket was accepted";
        is_enough.then_some(self.authorised.as_ref()).ok_or_else(|| Refusal::new(message, message))
    }
}
