//! What PAM makes of a name and a password that have come by SRA.
//!
//! The BSDs' `login -f` asks PAM neither about the password nor about the account. So after the
//! service `telnetd`, login's own service is asked all that login would ask it.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;
use std::time::Duration;

use zeroize::Zeroizing;

use super::judge::Applicant;
use crate::config::pam_service::{self, SRA_SERVICE};
use crate::config::program::LoginFlavor;
use crate::defs::{Platform, UserName};
use crate::sys_term::host;
use crate::sys_term::pam::{Call, Conversation, Transaction};
use crate::sys_term::privileges::Account;

/// What a password is good for.
#[derive(Debug, PartialEq, Eq)]
pub enum PasswordOutcome {
    /// Login's prompt would admit its owner to this account, with no further question.
    Admitted(UserName),
    /// Only login can tell, as when it wants a second factor or a new password.
    LoginMustAsk,
    /// With the cause, for the log.
    Refused(String),
}

/// One try: what was typed, and by whom.
pub struct Attempt<'a> {
    pub name: &'a str,
    pub password: &'a [u8],
    pub applicant: &'a Applicant,
    pub platform: Platform,
    /// The longest delay that PAM has asked for, should the try fail.
    pub delay: Duration,
}

/// How a service's auth rules have answered.
enum Authentication {
    Passed,
    /// They asked for something beside the password, so they have not judged it.
    Unfinished,
    /// They asked for the password, and did not take it.
    Failed(String),
}

/// Answers PAM's first question with the password, and leaves any other unanswered.
struct PasswordOnly {
    password: Zeroizing<Vec<u8>>,
    first_prompt: OnceCell<String>,
    has_other_question: Cell<bool>,
    delay: Cell<Duration>,
}

impl Conversation for PasswordOnly {
    fn ask(&self, prompt: &str, echo: bool) -> Option<Zeroizing<Vec<u8>>> {
        // A second database of passwords may ask in the same words again.
        let is_for_password = !echo && self.first_prompt.get_or_init(|| prompt.into()) == prompt;
        self.has_other_question.set(self.has_other_question.get() || !is_for_password);
        is_for_password.then(|| self.password.clone())
    }

    fn tell(&self, _: &str) {}

    fn note_delay(&self, delay: Duration) {
        self.delay.set(delay);
    }
}

impl Attempt<'_> {
    /// This runs PAM's modules, so call it in a child that exits.
    pub fn judge(&mut self) -> PasswordOutcome {
        self.ask_both_services().unwrap_or_else(PasswordOutcome::Refused)
    }

    fn ask_both_services(&mut self) -> Result<PasswordOutcome, String> {
        pam_service::require(SRA_SERVICE).map_err(|missing| missing.to_string())?;
        let (mut own, authentication) = self.authenticate(SRA_SERVICE, &self.applicant.host)?;
        match authentication {
            Authentication::Passed => {}
            Authentication::Failed(cause) => return Err(cause),
            // No account is looked at, because a stranger could learn from that which ones exist.
            Authentication::Unfinished => {
                return match self.authenticate_as_login()? {
                    Some((_, Authentication::Unfinished)) => Ok(PasswordOutcome::LoginMustAsk),
                    _ => Err(format!("the PAM service {SRA_SERVICE} asks what SRA cannot answer")),
                };
            }
        }
        let is_usable = check_account(&mut own)?;
        let Some((mut login, authentication)) = self.authenticate_as_login()? else {
            return Ok(PasswordOutcome::LoginMustAsk);
        };
        let login_admits =
            check_account(&mut login)? && matches!(authentication, Authentication::Passed);
        // A module may have changed the name.
        let account = own.user().and_then(|name| UserName::new(name.as_bytes()));
        let account = account.ok_or("PAM has given an invalid name")?;
        Account::named(account.as_str()).map_err(|error| error.to_string())?;
        let is_admitted = is_usable && login_admits && login.user() == own.user();
        Ok(if is_admitted {
            PasswordOutcome::Admitted(account)
        } else {
            PasswordOutcome::LoginMustAsk
        })
    }

    /// `None` if we do not know that the login program uses PAM, and by which service.
    fn authenticate_as_login(&mut self) -> Result<Option<(Transaction, Authentication)>, String> {
        let Applicant { host, flavor, .. } = self.applicant;
        let Some(service) = flavor.pam_service() else { return Ok(None) };
        let is_shortened = self.platform.login_shortens_host && *flavor == LoginFlavor::System;
        let host = if is_shortened { without_domain_of(&host::name(), host) } else { host };
        self.authenticate(service, host).map(Some)
    }

    /// Fails if the service refuses whatever the password is.
    fn authenticate(
        &mut self,
        service: &str,
        host: &str,
    ) -> Result<(Transaction, Authentication), String> {
        let conversation = Rc::new(PasswordOnly {
            password: self.password.to_vec().into(),
            first_prompt: OnceCell::new(),
            has_other_question: Cell::new(false),
            delay: Cell::default(),
        });
        let terminal = self.platform.terminal_name(self.applicant.line.as_str());
        let mut transaction = Transaction::start(
            conversation.clone(),
            service,
            None,
            self.name,
            &terminal,
            Some(host),
        )
        .map_err(|error| error.to_string())?;
        transaction.leave_delay_to_caller();
        let result = transaction.run(Call::Authenticate);
        self.delay = self.delay.max(conversation.delay.get());
        let authentication = match result {
            _ if conversation.has_other_question.get() => Authentication::Unfinished,
            Ok(()) => Authentication::Passed,
            // As pam_securetty and pam_nologin do. No password would help.
            Err(error) if conversation.first_prompt.get().is_none() => {
                return Err(error.to_string());
            }
            Err(error) => Authentication::Failed(error.to_string()),
        };
        Ok((transaction, authentication))
    }
}

/// Fails if the account is refused. It is not usable yet if its password must be changed.
fn check_account(transaction: &mut Transaction) -> Result<bool, String> {
    match transaction.run(Call::CheckAccount) {
        Ok(()) => Ok(true),
        Err(error) if error.is_expired_password() => Ok(false),
        Err(error) => Err(format!("the account is refused: {error}")),
    }
}

fn without_domain_of<'a>(own_name: &str, host: &'a str) -> &'a str {
    match (host.split_once('.'), own_name.split_once('.')) {
        (Some((short, domain)), Some((_, own))) if domain.eq_ignore_ascii_case(own) => short,
        _ => host,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_hosts_own_domain_is_dropped() {
        assert_eq!(without_domain_of("rig.lab.example", "desk.LAB.example"), "desk");
        assert_eq!(without_domain_of("rig.lab.example", "desk.example"), "desk.example");
        assert_eq!(without_domain_of("rig", "desk.example"), "desk.example");
    }
}
