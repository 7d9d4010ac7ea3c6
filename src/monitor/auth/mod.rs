//! The monitor's half of authentication: has each proof judged, and applies `-a`.

// Without the feature there are no judges, so nothing can be authorised.
#![cfg_attr(not(feature = "auth"), allow(dead_code, unused_variables))]

mod judge;
#[cfg(feature = "auth")]
mod kerberos;
#[cfg(feature = "auth")]
mod password;
#[cfg(feature = "auth")]
mod sra;

pub use self::judge::{Applicant, Authorised, Judgement, Wait};
use self::judge::{Judge, Standing};
use crate::auth::{self, Mechanism, Mechanisms, Proof};
use crate::cli::{AuthMode, Options};
use crate::config::Refusal;
use crate::defs::UserName;
use crate::log::Log;
use crate::sys_term::privileges::Account;

const MAX_NOTICE: usize = 300;

/// Judges a connection's proofs, and decides whether login may skip the password.
pub struct Authoriser {
    mode: AuthMode,
    offered: Mechanisms,
    /// Of the mechanisms that the client may still use.
    judges: Vec<(Mechanism, Box<dyn Judge>)>,
    standing: Standing,
}

impl Authoriser {
    pub fn new(options: &Options, offered: Mechanisms, applicant: &Applicant, log: Log) -> Self {
        let (mode, peer) = (options.auth_mode, applicant.address.map(|address| address.ip()));
        let new_judge = |mechanism| -> Option<Box<dyn Judge>> {
            match mechanism {
                #[cfg(feature = "auth")]
                Mechanism::KerberosV5 => {
                    Some(Box::new(kerberos::TicketJudge::new(mode, peer, log)))
                }
                #[cfg(feature = "auth")]
                Mechanism::Sra => Some(Box::new(sra::PasswordJudge::new(
                    applicant.clone(),
                    options.platform,
                    log,
                ))),
                _ => None,
            }
        };
        let judges = offered.iter().filter_map(|m| Some((m, new_judge(m)?))).collect();
        Self { mode, offered, judges, standing: Standing::Unproven }
    }

    pub fn judge(&mut self, proof: Proof) -> Judgement {
        let is_pending = self.wait().is_some();
        match self.judges.iter_mut().find(|(own, _)| *own == proof.mechanism) {
            Some((_, judge)) if !is_pending => judge.judge(proof, &mut self.standing),
            _ => Judgement::OutOfTurn,
        }
    }

    pub fn wait(&self) -> Option<Wait<'_>> {
        self.judges.iter().find_map(|(_, judge)| judge.wait())
    }

    /// Call it when the wait may be over.
    pub fn resume(&mut self) -> Judgement {
        let pending = self.judges.iter_mut().find(|(_, judge)| judge.wait().is_some());
        pending.map_or(Judgement::Pending, |(_, judge)| judge.resume(&mut self.standing))
    }

    /// The value of `auth=` in the log. `password` stands for whatever login asks.
    pub fn method(&self) -> String {
        match &self.standing {
            Standing::Unproven => "password".into(),
            Standing::Authenticated(by) => by.name().to_ascii_lowercase() + "+password",
            Standing::Authorised(by, _) => by.name().to_ascii_lowercase(),
        }
    }

    /// Ends the authentication, wipes its keys, and applies `-a`.
    pub fn close(&mut self, is_login: bool) -> Result<Option<&Authorised>, Refusal> {
        let objection = self.judges.drain(..).find_map(|(_, judge)| judge.objection());
        if let (Some(refusal), Standing::Unproven) = (objection, &self.standing) {
            return Err(refusal);
        }
        match (&self.standing, self.mode) {
            _ if !auth::IS_BUILT => Ok(None),
            (Standing::Authorised(_, authorised), _) => {
                if is_login {
                    check_nologin(authorised.account())?;
                }
                Ok(Some(authorised))
            }
            (Standing::Authenticated(_), AuthMode::Authenticated)
            | (_, AuthMode::Off | AuthMode::Optional) => Ok(None),
            _ => {
                let wanted =
                    match [Mechanism::KerberosV5, Mechanism::Sra].map(|m| self.offered.has(m)) {
                        [_, false] => "Kerberos ticket",
                        [false, true] => "SRA password",
                        [true, true] => "Kerberos ticket or SRA password",
                    };
                let message = format!("Authorization failed: no {wanted} was accepted");
                Err(Refusal::new(message.clone(), message))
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
