//! `telnet-login`: a login program that authenticates through the PAM service `telnet`, as SunOS's
//! telnetd does. It is not setuid: telnetd runs it as root.

mod prompt;
mod session;

use std::io;
use std::path::Path;
use std::process::ExitCode;

use self::prompt::Prompter;
use crate::log::{Log, cause};
use crate::login_request::UserName;
use crate::sys_term::pam::{Conversation, Step, Transaction};
use crate::sys_term::privileges::{self, Account};
use crate::sys_term::pty::Line;
use crate::sys_term::{host, signals};

const USAGE: &str = "usage: telnet-login [-p] [-s] [-h host] [-f] [--] [name]";
const MAX_TRIES: usize = 3;
const TIME_LIMIT_SECONDS: u32 = 60;
const MAX_INCLUDES: u8 = 4;
const SERVICE: &str = "telnet";
const SECURE_SERVICE: &str = "telnet-secure";
/// Stands in for a name that no account could have, so that it is treated like any unknown one.
const INVALID_NAME: &str = "(invalid)";

struct Arguments {
    host: Option<String>,
    keep_environment: bool,
    secure: bool,
    /// `-f`
    is_authenticated: bool,
    name: Option<String>,
}

/// Runs `telnet-login` with the arguments of this process, which must have no other thread.
pub fn main() -> ExitCode {
    run().unwrap_or_else(|problem| {
        Log::login().error(&problem);
        Prompter::tell(&format!("telnet-login: {problem}"));
        ExitCode::FAILURE
    })
}

fn run() -> Result<ExitCode, String> {
    let arguments = parse_arguments()?;
    if !nix::unistd::getuid().is_root() || !privileges::is_root() {
        return Err("only root may run this program".into());
    }
    let line = Line::of(io::stdin()).map_err(|error| format!("no terminal: {}", cause(&error)))?;
    // PAM would fall back to the service `other`, which asks for no token.
    if arguments.secure && !has_auth_rule(SECURE_SERVICE, MAX_INCLUDES) {
        return Err(format!("the PAM service {SECURE_SERVICE} is not configured"));
    }
    signals::time_out_after(TIME_LIMIT_SECONDS);
    prompt::ignore_keyboard_signals();
    let Some((transaction, account)) = authenticate(&arguments, &line)? else {
        return Ok(ExitCode::FAILURE);
    };
    session::run(transaction, &account, &line, &arguments)
}

fn parse_arguments() -> Result<Arguments, String> {
    let mut parser = getopts::Options::new();
    parser.optopt("h", "", "", "").optflag("p", "", "").optflag("s", "", "").optflag("f", "", "");
    let mut given =
        parser.parse(std::env::args_os().skip(1)).map_err(|e| format!("{e}; {USAGE}"))?;
    let arguments = Arguments {
        host: given.opt_str("h"),
        keep_environment: given.opt_present("p"),
        secure: given.opt_present("s"),
        is_authenticated: given.opt_present("f"),
        name: given.free.pop(),
    };
    let lacks_name = arguments.is_authenticated && arguments.name.is_none();
    if lacks_name || !given.free.is_empty() { Err(USAGE.into()) } else { Ok(arguments) }
}

/// Whether the service has an `auth` rule, in its own file or within `depth` includes.
fn has_auth_rule(service: &str, depth: u8) -> bool {
    let directories = ["/etc/pam.d", "/usr/lib/pam.d", "/usr/local/etc/pam.d"];
    let read = |directory| std::fs::read(Path::new(directory).join(service)).ok();
    let rules = directories.into_iter().find_map(read).unwrap_or_default();
    String::from_utf8_lossy(&rules).lines().any(|line| {
        match line.split_whitespace().collect::<Vec<_>>().as_slice() {
            ["@include", file, ..] | ["auth", "include", file, ..] => {
                depth > 0 && has_auth_rule(file, depth - 1)
            }
            [kind, ..] => kind.trim_start_matches('-').eq_ignore_ascii_case("auth"),
            [] => false,
        }
    })
}

fn authenticate(
    arguments: &Arguments,
    line: &Line,
) -> Result<Option<(Transaction, Account)>, String> {
    let service = if arguments.secure { SECURE_SERVICE } else { SERVICE };
    let mut given_name = arguments.name.clone().map(String::into_bytes);
    // A ticket is no token, so -s outranks -f.
    let is_authenticated = arguments.is_authenticated && !arguments.secure;
    for _ in 0..if is_authenticated { 1 } else { MAX_TRIES } {
        let Some(name) = given_name.take().or_else(ask_name) else {
            return Ok(None);
        };
        let name = UserName::new(&name);
        let name = name.as_ref().map_or(INVALID_NAME, UserName::as_str);
        let mut transaction = Transaction::start::<Prompter>(
            service,
            name,
            line.as_str(),
            arguments.host.as_deref(),
        )?;
        match admit(&mut transaction, is_authenticated) {
            Ok(account) => return Ok(Some((transaction, account))),
            Err(reason) => {
                // The name stays out of the log: it may be a password typed too early.
                let host = arguments.host.as_deref().unwrap_or("-");
                Log::login()
                    .warning(format_args!("failed host={host} tty={}: {reason}", line.as_str()));
                Prompter::tell("\nLogin incorrect");
            }
        }
    }
    Ok(None)
}

fn ask_name() -> Option<Vec<u8>> {
    let prompt = format!("{} login: ", host::name().split('.').next().unwrap_or_default());
    let mut answers = std::iter::from_fn(|| Prompter::ask(&prompt, true));
    answers.find_map(|answer| Some(answer.trim_ascii().to_vec()).filter(|name| !name.is_empty()))
}

fn admit(transaction: &mut Transaction, is_authenticated: bool) -> Result<Account, String> {
    if !is_authenticated {
        transaction.run(Step::Authenticate).map_err(|error| error.text)?;
    }
    match transaction.run(Step::CheckAccount) {
        Err(error) if error.is_expired_password() => {
            signals::time_out_after(TIME_LIMIT_SECONDS);
            transaction.run(Step::ChangeExpiredPassword)
        }
        other => other,
    }
    .map_err(|error| error.text)?;
    Account::named(&transaction.user().unwrap_or_default()).map_err(|error| cause(&error))
}
