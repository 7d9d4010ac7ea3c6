//! What the monitor asks of a mechanism, and what a mechanism can establish.

use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;

use crate::auth::{Proof, Verdict};
use crate::login_request::UserName;

/// The monitor's half of one mechanism, for one connection.
pub trait Judge {
    /// `None` means that an honest relay would not have asked.
    fn judge(&mut self, proof: Proof, standing: &mut Standing) -> Option<Verdict>;
}

/// What the client's proofs have established.
pub enum Standing {
    Unproven,
    /// That is enough for `-a valid`, but login must ask for itself.
    Authenticated,
    Authorised(Authorised),
}

impl Standing {
    pub fn authorised(account: UserName) -> Self {
        Self::Authorised(Authorised { account, cache: None })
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
