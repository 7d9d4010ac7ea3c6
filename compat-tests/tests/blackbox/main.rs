//! The black-box tests. `protocol` holds for the original servers too, and `differential` runs them
//! beside ours. The rest is about ours alone.

mod access;
mod account;
mod banners;
#[cfg(not(target_os = "linux"))]
mod bsd;
mod busybox;
mod command_line;
mod daily_use;
mod data;
mod differential;
mod echo;
mod ending;
mod flow_control;
mod guessing;
mod hostile;
mod keep_alive;
#[cfg(feature = "full")]
mod kerberos;
#[cfg(feature = "full")]
mod linemode;
mod listener;
mod load;
mod login_program;
mod messages;
mod misread_files;
mod names;
mod operation;
#[cfg(feature = "full")]
mod package;
#[cfg(feature = "full")]
mod pam;
#[cfg(feature = "full")]
mod pam_denial;
mod protocol;
#[cfg(feature = "full")]
mod proxy;
mod real_login;
#[cfg(feature = "full")]
mod secrets;
#[cfg(feature = "full")]
mod sra;
mod start_up;
mod super_servers;
mod terminal;
#[cfg(feature = "full")]
mod tls;
#[cfg(feature = "full")]
mod tls_clients;
#[cfg(feature = "full")]
mod tls_debian;
#[cfg(feature = "full")]
mod tls_key;
mod type_ahead;

use compat_tests::client::ClientProfile;
use compat_tests::server::{Server, Session};
use compat_tests::transcript::Transcript;

/// A login script that says when it is ready, then shows each line that it reads.
const SHOW_LINES: &str = r#"echo ready; while IFS= read -r line; do printf '<%s>\n' "$line"; done"#;

/// A login script that prints its arguments and environment.
const SHOW_INVOCATION: &str = if cfg!(target_os = "linux") {
    r#"printf '[%s]' "$@"; echo; tr '\0' '\n' </proc/$$/environ | sort; echo end"#
} else {
    r#"printf '[%s]' "$@"; echo; env | grep -Ev '^(PWD|OLDPWD|_|PATH)=' | sort; echo end"#
};

/// Where one of these holds, a test expects that system's value and not Linux's.
const IS_NETBSD: bool = cfg!(target_os = "netbsd");
const IS_FREEBSD: bool = cfg!(target_os = "freebsd");
const IS_BSD: bool = IS_NETBSD || IS_FREEBSD;

/// A session whose login script has printed `ready`.
fn ready(server: Server, client_profile: ClientProfile) -> Session {
    let mut session = server.connect(client_profile);
    session.expect("ready");
    session.expect("\n");
    session
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in {text:?}");
}

#[track_caller]
fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "{part:?} in {text:?}");
}
