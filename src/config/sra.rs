//! Whether SRA can be offered, and how many tries it gets.

use super::pam_service::{self, SRA_SERVICE};
use crate::auth::{self, Mechanism};
use crate::cli::{AuthMode, Options};
use crate::state::TlsMode;
use crate::sys_term::privileges;

/// The error says why it is not offered.
pub fn availability(options: &Options) -> Result<(), String> {
    if !auth::IS_BUILT {
        return Err("it is not built in".into());
    }
    let demands_tls = options.tls.as_ref().is_some_and(|tls| tls.mode != TlsMode::Optional);
    let obstacles = [
        (options.disabled_mechanisms.has(Mechanism::Sra), "-X disables it"),
        (options.auth_mode == AuthMode::Off, "-a off disables it"),
        (options.auth_mode == AuthMode::Authorised, "-a user demands a ticket"),
        (options.secure_login, "-s demands a token"),
        (options.exec.is_some(), "there is no login"),
        (demands_tls, "TLS is demanded"),
        (cfg!(target_feature = "crt-static"), "this build is static, and cannot load libpam"),
        (!privileges::is_root(), "only root can check passwords"),
    ];
    match obstacles.into_iter().find(|(applies, _)| *applies) {
        Some((_, why)) => Err(why.into()),
        None => pam_service::require(SRA_SERVICE).map_err(|missing| missing.to_string()),
    }
}

/// How many tries the system's login allows, if its settings say.
#[cfg(feature = "auth")]
pub fn login_tries() -> Option<u32> {
    crate::sys_term::login_class::login_retries().or_else(|| {
        let file = super::file::TextFile::read("/etc/login.defs".as_ref()).ok()??;
        file.settings("LOGIN_RETRIES").last()?.1.parse().ok()
    })
}
