//! Builds login's arguments and environment from nothing, and starts it.

use std::ffi::OsString;
use std::io;
use std::os::fd::AsFd;

use super::kerberos::Authorised;
use crate::cli::foreign;
use crate::config::program::{Kind, Maker, Program, Syntax};
use crate::login_request::{LoginRequest, TerminalType, UserName};
use crate::sys_term::privileges::{self, Account};
use crate::sys_term::process::{self, Pid, STANDARD_PATH};
use crate::sys_term::pty::Slave;
use crate::sys_term::{host, utmp};

/// Debian's telnetlogin refuses a longer terminal type.
const TELNETLOGIN_MAX_TERM: usize = 32;

pub fn arguments(
    program: &Program,
    host: &str,
    line: &str,
    request: &LoginRequest,
    authorised: Option<&Authorised>,
) -> Vec<OsString> {
    let (syntax, secure, is_quiet) = match &program.kind {
        Kind::Exec { arguments, has_escapes: false, .. } => return arguments.clone(),
        Kind::Exec { arguments, .. } => {
            let expand = |word: &OsString| foreign::expand(word.to_str()?, line, &host::name());
            return arguments.iter().filter_map(expand).map(Into::into).collect();
        }
        &Kind::Login { maker, syntax, secure, hides_host_name } => {
            (syntax, secure, hides_host_name && maker == Maker::Ours)
        }
    };
    let mut arguments = vec!["-h", host, "-p"];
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
    program: &Program,
    host: &str,
    request: &LoginRequest,
    authorised: Option<&Authorised>,
    terminal: &Slave,
) -> io::Result<Pid> {
    let mut command = process::clean_command(&program.path);
    command.args(arguments(program, host, terminal.line.as_str(), request, authorised));
    command.envs(std::env::var_os("TZ").map(|zone| ("TZ", zone)));
    command.envs(request.environment.iter());
    command.env("TERM", request.terminal.as_str()).env("REMOTEHOST", host);
    match &program.kind {
        Kind::Login { maker, .. } => {
            utmp::reserve_record(&mut command, &terminal.line);
            if *maker == Maker::Debian && request.terminal.as_str().len() > TELNETLOGIN_MAX_TERM {
                command.env("TERM", TerminalType::default().as_str());
            }
            command.envs(authorised.and_then(Authorised::ticket_cache).map(|c| ("KRB5CCNAME", c)));
        }
        // With no login to do it, the rest of the environment falls to us.
        Kind::Exec { account, .. } => {
            let owner = account.clone().or_else(Account::current);
            command.env("PATH", STANDARD_PATH).envs(owner.iter().flat_map(Account::environment));
            if privileges::is_root() {
                process::give_new_keyring(&mut command);
            }
            if let Some(account) = account.as_ref().filter(|_| privileges::is_root()) {
                account.take_terminal(&terminal.fd, None, None)?;
                process::run_as(&mut command, account, account.identity()?)?;
            }
        }
    }
    process::spawn_on_terminal(command, terminal.fd.as_fd())
}
