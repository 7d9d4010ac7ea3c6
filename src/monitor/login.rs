//! Builds login's arguments and environment from nothing, and starts it.

use std::ffi::OsString;
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsFd;

use super::auth::Authorised;
use crate::channel::announcement::Announcement;
use crate::cli::foreign;
use crate::config::program::{LoginFlavor, Program, ProgramKind, Syntax};
use crate::defs::{LoginRequest, Platform, TerminalType, UserName};
use crate::sys_term::child::Child;
use crate::sys_term::leader::Leader;
use crate::sys_term::privileges::{self, Account};
use crate::sys_term::process::{self, STANDARD_PATH};
use crate::sys_term::pty::Slave;
use crate::sys_term::{HOST, host, utmp};

/// Debian's telnetlogin refuses a longer terminal type.
const TELNETLOGIN_MAX_TERM: usize = 32;

/// Where the client is.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    /// Its name, or its address as text.
    pub host: &'a str,
    pub address: Option<SocketAddr>,
}

/// The program, and what comes with it.
pub struct Started {
    pub program: Child,
    pub leader: Option<Leader>,
    pub announcement: Option<Announcement>,
}

pub fn arguments(
    platform: Platform,
    program: &Program,
    origin: Origin<'_>,
    line: &str,
    request: &LoginRequest,
    authorised: Option<&Authorised>,
) -> Vec<OsString> {
    let (syntax, secure, is_quiet) = match &program.kind {
        ProgramKind::Exec { arguments, has_escapes: false, .. } => return arguments.clone(),
        ProgramKind::Exec { arguments, .. } => {
            let expand = |word: &OsString| foreign::expand(word.to_str()?, line, &host::name());
            return arguments.iter().filter_map(expand).map(Into::into).collect();
        }
        &ProgramKind::Login { flavor, syntax, secure, hides_host_name } => {
            (syntax, secure, hides_host_name && flavor == LoginFlavor::Ours)
        }
    };
    let takes_address = platform.login_takes_address && program.flavor() == LoginFlavor::System;
    let address = if takes_address { origin.address.map(host::address_for_login) } else { None };
    let mut arguments: Vec<_> = address.iter().flat_map(|address| ["-a", address]).collect();
    arguments.extend(["-h", origin.host, "-p"]);
    arguments.extend(is_quiet.then_some("-H"));
    arguments.extend(secure.then_some("-s"));
    arguments.extend(authorised.map(|_| "-f"));
    let user: Option<&UserName> = authorised.map(Authorised::account).or(request.user.as_ref());
    if let Some(user) = user {
        arguments.extend((syntax == Syntax::Bsd).then_some("--"));
        arguments.push(user.as_str());
    }
    arguments.into_iter().map(Into::into).collect()
}

pub fn start(
    platform: Platform,
    program: &Program,
    origin: Origin<'_>,
    request: &LoginRequest,
    authorised: Option<&Authorised>,
    terminal: &Slave,
) -> io::Result<Started> {
    let mut command = process::clean_command(&program.path);
    command.args(arguments(platform, program, origin, terminal.line.as_str(), request, authorised));
    command.envs(std::env::var_os("TZ").map(|zone| ("TZ", zone)));
    command.envs(request.environment.iter());
    command.env("TERM", request.terminal.as_str()).env("REMOTEHOST", origin.host);
    match &program.kind {
        ProgramKind::Login { flavor, .. } => {
            utmp::reserve_record(&mut command, &terminal.line);
            if *flavor == LoginFlavor::Debian
                && request.terminal.as_str().len() > TELNETLOGIN_MAX_TERM
            {
                command.env("TERM", TerminalType::default().as_str());
            }
            command.envs(authorised.and_then(Authorised::ticket_cache).map(|c| ("KRB5CCNAME", c)));
        }
        // With no login to do it, the rest of the environment falls to us.
        ProgramKind::Exec { account, .. } => {
            let owner = account.clone().unwrap_or_else(Account::current);
            command.env("PATH", STANDARD_PATH).envs(owner.environment());
            if privileges::is_root() {
                process::give_new_keyring(&mut command);
            }
            if let Some(account) = account
                && privileges::is_root()
            {
                account.take_terminal(&terminal.fd, None, None)?;
                process::run_as(&mut command, account, account.identity()?)?;
            }
        }
    }
    let pipe = (program.flavor() == LoginFlavor::Ours).then(Announcement::new).transpose()?;
    let (announcement, writer) = pipe.unzip();
    let has_own_leader = HOST.exit_discards_output;
    let extra = writer.as_ref().map(AsFd::as_fd);
    let (program, leader) =
        process::spawn_on_terminal(command, terminal.fd.as_fd(), extra, has_own_leader)?;
    Ok(Started { program, leader, announcement })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::defs::{FREEBSD, NETBSD};

    fn words(platform: Platform, flavor: LoginFlavor, address: &str) -> Vec<OsString> {
        let kind = ProgramKind::Login {
            flavor,
            syntax: Syntax::Bsd,
            secure: false,
            hides_host_name: false,
        };
        let program = Program { path: "login".into(), source: String::new(), kind };
        let origin = Origin { host: "desk", address: address.parse().ok() };
        arguments(platform, &program, origin, "pts/0", &LoginRequest::default(), None)
    }

    #[test]
    fn only_netbsds_own_login_is_given_the_address() {
        let four = r"\020\002\004\001\300\000\002\007".to_owned() + &r"\000".repeat(120);
        assert_eq!(
            words(NETBSD, LoginFlavor::System, "192.0.2.7:1025"),
            ["-a", &four, "-h", "desk", "-p"]
        );
        let six =
            [r"\034\030\004\001", &r"\000".repeat(19), r"\001", &r"\000".repeat(104)].concat();
        assert_eq!(words(NETBSD, LoginFlavor::System, "[::1]:1025")[1], *six);
        assert_eq!(words(NETBSD, LoginFlavor::Ours, "192.0.2.7:1025"), ["-h", "desk", "-p"]);
        assert_eq!(words(FREEBSD, LoginFlavor::System, "192.0.2.7:1025"), ["-h", "desk", "-p"]);
    }
}
