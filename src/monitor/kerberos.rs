//! The monitor's verdict on a client's ticket, and on the account that it asks for.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::net::IpAddr;
use std::os::unix::fs::{OpenOptionsExt, fchown};
use std::path::PathBuf;
use std::time::Duration;

use crate::auth::{MAX_ATTEMPTS, Mutuality, Proof, SessionKey, Verdict};
use crate::cli::AuthMode;
use crate::config::Refusal;
use crate::log::{Log, cause};
use crate::login_request::UserName;
use crate::sys_term::krb5::{Kerberos, Ticket};
use crate::sys_term::privileges::Account;
use crate::sys_term::process;

/// How long the reading of .k5login may take. It may be a FIFO, or on a dead file server.
const K5LOGIN_LIMIT: Duration = Duration::from_secs(5);
const MAX_NOTICE: usize = 300;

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

/// Which proof the client may present next.
enum State {
    Open {
        attempts: u8,
    },
    /// The ticket's keys may still be needed, for forwarded tickets.
    Accepted(Box<Ticket>),
    Closed,
}

/// Verifies a connection's tickets, and decides whether login may skip the password.
pub struct Authoriser {
    mode: AuthMode,
    peer: Option<IpAddr>,
    state: State,
    is_authenticated: bool,
    authorised: Option<Authorised>,
    log: Log,
}

impl Authoriser {
    pub fn new(mode: AuthMode, is_offered: bool, peer: Option<IpAddr>, log: Log) -> Self {
        let state = if is_offered { State::Open { attempts: 0 } } else { State::Closed };
        Self { mode, peer, state, is_authenticated: false, authorised: None, log }
    }

    /// `None` means that an honest relay would not have asked.
    pub fn verify_proof(&mut self, proof: Proof) -> Option<Verdict> {
        match (std::mem::replace(&mut self.state, State::Closed), proof) {
            (State::Open { attempts }, Proof::Ticket { mutuality, account, request })
                if attempts < MAX_ATTEMPTS =>
            {
                Some(self.verify(mutuality, account, &request).unwrap_or_else(|refusal| {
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
        mutuality: Mutuality,
        account: Option<UserName>,
        request: &[u8],
    ) -> Result<Verdict, Refusal> {
        let public_refusal = |reason: String| Refusal::new(reason.clone(), reason);
        let library =
            Kerberos::load().map_err(|e| Refusal::new("Kerberos is unavailable here", e))?;
        // The library's words name principals and key versions, which are not for strangers.
        let confidential_refusal = |detail| Refusal::new("the ticket cannot be used", detail);
        let ticket = (library.accept(request, self.peer))
            .map_err(|rejection| Refusal::new(rejection.summary, rejection.detail))?;
        let (service, principal) = (
            ticket.service().map_err(confidential_refusal)?,
            ticket.client().map_err(confidential_refusal)?,
        );
        if !service.starts_with("host/") {
            return Err(confidential_refusal(format!(
                "the ticket is for {service}, not for the host service"
            )));
        }
        if principal.starts_with("WELLKNOWN/ANONYMOUS@") {
            return Err(public_refusal("the ticket is anonymous".into()));
        }
        if !ticket.has_checksum_of(&mutuality.pair()) {
            return Err(public_refusal("the checksum of the authentication type is wrong".into()));
        }
        let name = account.as_ref().map_or("-", UserName::as_str).to_owned();
        let account = account.filter(|account| self.may_use(account, &ticket));
        if account.is_none() && self.mode == AuthMode::Authorised {
            return Err(public_refusal(format!("{principal} may not use the account {name}")));
        }
        let response = if mutuality == Mutuality::Mutual {
            ticket.response().map_err(confidential_refusal)?
        } else {
            Vec::new()
        };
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

    fn may_use(&self, account: &UserName, ticket: &Ticket) -> bool {
        let name = account.as_str();
        let ask = || {
            // End this child even if the monitor is killed while waiting for it.
            nix::unistd::alarm::set(2 * K5LOGIN_LIMIT.as_secs() as u32);
            vec![u8::from(ticket.may_use_account(name))]
        };
        let complain = |error| {
            self.log.warning(format_args!("kerberos: the .k5login of {name}: {}", cause(&error)))
        };
        process::within(K5LOGIN_LIMIT, &[], ask)
            .map_err(complain)
            .is_ok_and(|(_, answer)| answer == [1])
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
    pub fn close(&mut self, is_login: bool) -> Result<Option<&Authorised>, Refusal> {
        self.state = State::Closed;
        // Under -f, login skips PAM's auth rules, and pam_nologin with them.
        if let Some(Authorised { account, .. }) = self.authorised.as_ref().filter(|_| is_login)
            && let Some(notice) =
                Account::named(account.as_str()).ok().and_then(|a| a.nologin_message())
        {
            let words = notice.split_whitespace().flat_map(|word| word.chars().chain([' ']));
            let told = format!("Logins are closed: {}", String::from_iter(words.take(MAX_NOTICE)));
            let detail = format!("nologin keeps {} out", account.as_str());
            return Err(Refusal::new(told.trim_end_matches([' ', ':', '.']), detail));
        }
        let is_enough = match self.mode {
            AuthMode::Off | AuthMode::Optional => true,
            AuthMode::Authenticated => self.is_authenticated,
            AuthMode::Authorised => self.authorised.is_some(),
        };
        let message = "Authorization failed: no Kerberos ticket was accepted";
        is_enough.then_some(self.authorised.as_ref()).ok_or_else(|| Refusal::new(message, message))
    }
}
