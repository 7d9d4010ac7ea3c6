//! The monitor's verdict on a client's ticket, and on the account that it asks for.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::net::IpAddr;
use std::os::unix::fs::{OpenOptionsExt, fchown};
use std::time::Duration;

use super::judge::{Judge, Judgement, Standing, TicketCache};
use crate::auth::kerberos::{MAX_TICKETS, Presented};
use crate::auth::{Acceptance, Mechanism, Proof, SessionKey, Verdict};
use crate::cli::AuthMode;
use crate::config::Refusal;
use crate::defs::UserName;
use crate::log::Log;
use crate::sys_term::krb5::{Krb5Context, Ticket};
use crate::sys_term::privileges::Account;
use crate::sys_term::process;
use crate::utility::text::cause;

/// How long the reading of .k5login may take. It may be a FIFO, or on a dead file server.
const K5LOGIN_LIMIT: Duration = Duration::from_secs(5);

/// Which proof the client may present next.
enum State {
    Open {
        attempts: u8,
    },
    /// The ticket's keys may still be needed, for forwarded tickets.
    Accepted(Box<Ticket>),
    Closed,
}

/// The monitor's half of Kerberos.
pub struct TicketJudge {
    /// `-a user`
    demands_account: bool,
    peer: Option<IpAddr>,
    state: State,
    log: Log,
}

impl Judge for TicketJudge {
    fn judge(&mut self, proof: Proof, standing: &mut Standing) -> Judgement {
        match (std::mem::replace(&mut self.state, State::Closed), Presented::parse(&proof.data)) {
            (State::Open { attempts }, Some(Presented::Ticket { pair, is_mutual, request }))
                if attempts < MAX_TICKETS =>
            {
                let verdict = self.verify(pair, is_mutual, proof.account, request, standing);
                Judgement::Given(verdict.unwrap_or_else(|refusal| {
                    self.log.warning(format_args!("kerberos: rejected: {}", refusal.detail));
                    self.state = State::Open { attempts: attempts + 1 };
                    Verdict::Rejected(refusal.for_client)
                }))
            }
            (State::Accepted(ticket), Some(Presented::Forwarded(message))) => {
                Judgement::Given(store(&ticket, message, standing).map_or_else(
                    |problem| {
                        self.log.warning(format_args!("kerberos: forwarding refused: {problem}"));
                        Verdict::Rejected("the tickets were not stored".into())
                    },
                    |()| Verdict::Continue,
                ))
            }
            _ => Judgement::OutOfTurn,
        }
    }
}

impl TicketJudge {
    pub fn new(mode: AuthMode, peer: Option<IpAddr>, log: Log) -> Self {
        let demands_account = mode == AuthMode::Authorised;
        Self { demands_account, peer, state: State::Open { attempts: 0 }, log }
    }

    fn verify(
        &mut self,
        pair: [u8; 2],
        is_mutual: bool,
        account: Option<UserName>,
        request: &[u8],
        standing: &mut Standing,
    ) -> Result<Verdict, Refusal> {
        let public_refusal = |reason: String| Refusal::new(reason.clone(), reason);
        let library = Krb5Context::load()
            .map_err(|e| Refusal::new("Kerberos is unavailable here", e.to_string()))?;
        // The library's words name principals and key versions, which are not for strangers.
        let confidential_refusal =
            |detail: &dyn Display| Refusal::new("the ticket cannot be used", detail.to_string());
        let failed = |error| confidential_refusal(&error);
        let ticket = (library.accept(request, self.peer))
            .map_err(|error| Refusal::new(error.summary(), error.to_string()))?;
        let (service, principal) =
            (ticket.service().map_err(failed)?, ticket.client().map_err(failed)?);
        if !service.starts_with("host/") {
            return Err(confidential_refusal(&format_args!(
                "the ticket is for {service}, not for the host service"
            )));
        }
        if principal.starts_with("WELLKNOWN/ANONYMOUS@") {
            return Err(public_refusal("the ticket is anonymous".into()));
        }
        if !ticket.has_checksum_of(&pair) {
            return Err(public_refusal("the checksum of the authentication type is wrong".into()));
        }
        let name = account.as_ref().map_or("-", UserName::as_str).to_owned();
        let account = account.filter(|account| self.may_use(account, &ticket));
        if account.is_none() && self.demands_account {
            return Err(public_refusal(format!("{principal} may not use the account {name}")));
        }
        let response = if is_mutual { ticket.response().map_err(failed)? } else { Vec::new() };
        let key = if cfg!(feature = "encryption") { ticket.key() } else { SessionKey::default() };
        let is_authorised = if account.is_some() { "yes" } else { "no" };
        self.log.info(format_args!(
            "kerberos: accepted account={name} authorised={is_authorised} principal={principal}"
        ));
        *standing = Standing::proven(Mechanism::KerberosV5, account);
        self.state = State::Accepted(Box::new(ticket));
        Ok(Verdict::Accepted(Acceptance {
            identity: principal,
            response,
            key,
            needs_cipher: false,
        }))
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
}

fn store(ticket: &Ticket, message: &[u8], standing: &mut Standing) -> Result<(), String> {
    let Standing::Authorised(_, authorised) = standing else {
        return Err("no account is authorised".into());
    };
    let failed = |error: io::Error| cause(&error);
    let Account(user) = Account::named(authorised.account.as_str()).map_err(failed)?;
    let template = format!("/tmp/krb5cc_{}_XXXXXX", user.uid);
    let (_, path) = nix::unistd::mkstemp(template.as_str()).map_err(|e| failed(e.into()))?;
    let cache = TicketCache(path);
    ticket.store_forwarded(message, &cache.0).map_err(|error| error.to_string())?;
    // The library has made the file anew, with mode 0600. It stays ours until it is complete.
    let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW).open(&cache.0);
    fchown(file.map_err(failed)?, Some(user.uid.as_raw()), Some(user.gid.as_raw()))
        .map_err(failed)?;
    authorised.cache = Some(cache);
    Ok(())
}
