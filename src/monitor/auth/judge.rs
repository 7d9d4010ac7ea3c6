//! What the monitor asks of a mechanism, and what a mechanism can establish.

use std::ffi::OsString;
use std::fs;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::path::PathBuf;
use std::time::Instant;

use crate::auth::{Mechanism, Proof, Verdict};
use crate::config::Refusal;
use crate::config::program::LoginFlavor;
use crate::defs::UserName;
use crate::sys_term::pty::Line;

/// Where the client is, and the login that it would meet.
#[derive(Clone)]
pub struct Applicant {
    pub address: Option<SocketAddr>,
    /// As login is given it.
    pub host: String,
    pub line: Line,
    pub flavor: LoginFlavor,
}

/// What has come of a proof.
pub enum Judgement {
    Given(Verdict),
    /// Nothing yet.
    Pending,
    /// The session must end.
    Refused(Refusal),
    /// An honest relay would not have asked.
    OutOfTurn,
}

/// When a pending judgement can go on: at the deadline, or once the descriptor is readable.
pub struct Wait<'a> {
    pub readable: Option<BorrowedFd<'a>>,
    pub deadline: Instant,
}

/// The monitor's half of one mechanism, for one connection.
pub trait Judge {
    fn judge(&mut self, proof: Proof, standing: &mut Standing) -> Judgement;

    /// What a pending judgement waits for.
    fn wait(&self) -> Option<Wait<'_>> {
        None
    }

    /// Goes on with a pending judgement, as far as it can without blocking.
    fn resume(&mut self, _: &mut Standing) -> Judgement {
        Judgement::Pending
    }

    /// Why a client that has proved nothing may not go on to login's own prompt.
    fn objection(&self) -> Option<Refusal> {
        None
    }
}

/// What the client's proofs have established.
pub enum Standing {
    Unproven,
    /// That is enough for `-a valid`, but login must ask for itself.
    Authenticated(Mechanism),
    Authorised(Mechanism, Authorised),
}

impl Standing {
    /// After a good proof, which may entitle the client to an account.
    pub fn proven(by: Mechanism, account: Option<UserName>) -> Self {
        match account {
            Some(account) => Self::Authorised(by, Authorised { account, cache: None }),
            None => Self::Authenticated(by),
        }
    }
}

/// Shows that a proof was verified, and that it admits its owner to this account without a
/// question from login. Only a judge can make one, and only with one does login get `-f`.
pub struct Authorised {
    pub(super) account: UserName,
    pub(super) cache: Option<TicketCache>,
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
pub struct TicketCache(pub PathBuf);

impl Drop for TicketCache {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
