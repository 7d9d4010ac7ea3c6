//! The monitor's half of authentication: has each proof judged, and applies `-a`.

mod judge;
mod kerberos;

use std::net::IpAddr;

pub use self::judge::Authorised;
use self::judge::{Judge, Standing};
use self::kerberos::TicketJudge;
use crate::auth::{Mechanism, Mechanisms, Proof, Verdict};
use crate::cli::AuthMode;
use crate::config::Refusal;
use crate::log::Log;
use crate::login_request::UserName;
use crate::sys_term::privileges::Account;

const MAX_NOTICE: usize = 300;

/// Judges a connection's proofs, and decides whether login may skip the password.
pub struct Authoriser {
    mode: AuthMode,
    /// Of the mechanisms that the client may still use.
    judges: Vec<(Mechanism, Box<dyn Judge>)>,
    standing: Standing,
}

impl Authoriser {
    pub fn new(mode: AuthMode, offered: Mechanisms, peer: Option<IpAddr>, log: Log) -> Self {
        let new_judge = |mechanism| -> Option<Box<dyn Judge>> {
            match mechanism {
                Mechanism::KerberosV5 => Some(Box::new(TicketJudge::new(mode, peer, log))),
                Mechanism::Ssl => None,
            }
        };
        let judges = offered.iter().filter_map(|m| Some((m, new_judge(m)?))).collect();
        Self { mode, judges, standing: Standing::Unproven }
    }

    /// `None` means that an honest relay would not have asked.
    pub fn verify_proof(&mut self, proof: Proof) -> Option<Verdict> {
        let (_, judge) = self.judges.iter_mut().find(|(own, _)| *own == proof.mechanism)?;
        judge.judge(proof, &mut self.standing)
    }

    /// Ends the authentication, wipes its keys, and applies `-a`.
    pub fn close(&mut self, is_login: bool) -> Result<Option<&Authorised>, Refusal> {
        self.judges.clear();
        match (&self.standing, self.mode) {
            (Standing::Authorised(authorised), _) => {
                if is_login {
                    check_nologin(authorised.account())?;
                }
                Ok(Some(authorised))
            }
            (Standing::Authenticated, AuthMode::Authenticated)
            | (_, AuthMode::Off | AuthMode::Optional) => Ok(None),
            _ => {
                let message = "Authorization failed: no Kerberos ticket was accepted";
                Err(Refusal::new(message, message))
            }
        }
    }
}

/// Under `-f`, login skips PAM's auth rules, and pam_nologin with them.
fn check_nologin(account: &UserName) -> Result<(), Refusal> {
    let name = account.as_str();
    let Some(notice) = Account::named(name).ok().and_then(|found| found.nologin_message()) else {
        return Ok(());
    };
    let words = notice.split_whitespace().flat_map(|word| word.chars().chain([' ']));
    let told = format!("Logins are closed: {}", String::from_iter(words.take(MAX_NOTICE)));
    Err(Refusal::new(told.trim_end_matches([' ', ':', '.']), format!("nologin keeps {name} out")))
}
