//! What the system's login takes from /etc/login.defs and from the locale file.

use std::path::Path;

use crate::config::file::{TextFile, c_number};
use crate::config::shell_syntax;
use crate::sys_term::privileges::Account;
use crate::sys_term::process::STANDARD_PATH;

const USER_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

/// /etc/login.defs, if this system has one.
pub struct Defaults(Option<TextFile>);

fn read(path: &str) -> Option<TextFile> {
    TextFile::read(path.as_ref()).ok()?
}

impl Defaults {
    pub fn read() -> Self {
        Self(read("/etc/login.defs"))
    }

    fn get(&self, name: &str) -> Option<String> {
        self.0.as_ref()?.settings(name).last().map(|(_, value)| value)
    }

    fn number(&self, name: &str) -> Option<u32> {
        c_number(&self.get(name)?)
    }

    pub fn terminal_group(&self) -> Option<String> {
        self.get("TTYGROUP")
    }

    pub fn terminal_mode(&self) -> Option<u32> {
        self.number("TTYPERM")
    }

    /// The file is sparse, but one huge id would still make it huge for backups.
    pub fn keeps_last_login(&self, account: &Account) -> bool {
        self.number("LASTLOG_UID_MAX").is_none_or(|most| account.0.uid.as_raw() <= most)
    }

    /// Whether the user wants no messages at login.
    pub fn is_hushed(&self, account: &Account) -> bool {
        let name = self.get("HUSHLOGIN_FILE").filter(|name| Path::new(name).is_relative());
        account.0.dir.join(name.as_deref().unwrap_or(".hushlogin")).exists()
    }

    pub fn environment(&self, account: &Account) -> Vec<(String, String)> {
        let (setting, usual) = if account.0.uid.is_root() {
            ("ENV_SUPATH", STANDARD_PATH)
        } else {
            ("ENV_PATH", USER_PATH)
        };
        let path = self.get(setting).unwrap_or(usual.into());
        let spool = self.get("MAIL_DIR").unwrap_or("/var/mail".into());
        let own = [
            ("PATH".into(), path.trim_start_matches("PATH=").into()),
            ("MAIL".into(), format!("{spool}/{}", account.0.name)),
        ];
        own.into_iter().chain(locale()).collect()
    }
}

fn locale() -> Vec<(String, String)> {
    let file = read("/etc/default/locale").or_else(|| read("/etc/locale.conf"));
    let variables = file.iter().flat_map(shell_syntax::variables);
    variables.filter(|(name, _)| name.starts_with("LANG") || name.starts_with("LC_")).collect()
}
