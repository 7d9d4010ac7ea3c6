//! `telnet-login`: a login program that authenticates through the PAM service `telnet`, as SunOS's
//! telnetd does. It is not setuid: telnetd runs it as root.

mod defaults;
mod error;
mod private_services;
mod prompt;
mod recorder;
mod session;

use std::io;
use std::process::ExitCode;
use std::rc::Rc;

use self::error::{LoginError, failed};
use self::private_services::WithoutFallback;
use self::prompt::Prompter;
use crate::config::pam_service;
use crate::defs::UserName;
use crate::log::Log;
use crate::sys_term::pam::{self, Call, Conversation, Transaction};
use crate::sys_term::privileges::{self, Account};
use crate::sys_term::pty::Line;
use crate::sys_term::{HOST, host, keyring, process, signals, utmp};
use crate::utility::text::cause;

const MAX_TRIES: usize = 3;
const TIME_LIMIT_SECONDS: u32 = 60;

/// The command line of telnet-login.
struct Arguments {
    host: Option<String>,
    keep_environment: bool,
    hides_host_name: bool,
    secure: bool,
    /// `-f`
    is_authenticated: bool,
    name: Option<String>,
}

/// Runs `telnet-login` with the arguments of this process, which must have no other thread.
pub fn main() -> ExitCode {
    run().unwrap_or_else(|problem| {
        Log::login().error(&problem);
        Prompter.tell(&format!("telnet-login: {problem}"));
        ExitCode::FAILURE
    })
}

fn run() -> Result<ExitCode, LoginError> {
    process::require_one_thread().map_err(failed("threads"))?;
    // Before any PAM module can start a program, which would inherit the pipe to the monitor.
    let announcer = process::inherit_extra().map(io::PipeWriter::from);
    let arguments = parse_arguments()?;
    if !nix::unistd::getuid().is_root() || !privileges::is_root() {
        return Err(LoginError::NotRoot);
    }
    let line = Line::of(io::stdin()).map_err(failed("no terminal"))?;
    if arguments.secure {
        pam_service::require(pam_service::SECURE_SERVICE).map_err(LoginError::Service)?;
    }
    signals::time_out_after(TIME_LIMIT_SECONDS);
    prompt::block_interruptions();
    let Some((transaction, account)) = authenticate(&arguments, &line)? else {
        return Ok(ExitCode::FAILURE);
    };
    if let Some(notice) = account.nologin_message() {
        log_failure("nologin keeps the account out", &arguments, &line);
        Prompter.tell(&notice);
        return Ok(ExitCode::FAILURE);
    }
    session::run(transaction, &account, &line, &arguments, announcer)
}

fn parse_arguments() -> Result<Arguments, LoginError> {
    let mut parser = getopts::Options::new();
    parser.optopt("h", "", "", "");
    for flag in ["f", "H", "p", "s"] {
        parser.optflag(flag, "", "");
    }
    let mut given =
        parser.parse(std::env::args_os().skip(1)).map_err(|e| LoginError::Usage(Some(e)))?;
    let arguments = Arguments {
        host: given.opt_str("h"),
        keep_environment: given.opt_present("p"),
        hides_host_name: given.opt_present("H"),
        secure: given.opt_present("s"),
        is_authenticated: given.opt_present("f"),
        name: given.free.pop(),
    };
    let lacks_name = arguments.is_authenticated && arguments.name.is_none();
    if lacks_name || !given.free.is_empty() { Err(LoginError::Usage(None)) } else { Ok(arguments) }
}

fn authenticate(
    arguments: &Arguments,
    line: &Line,
) -> Result<Option<(Transaction, Account)>, LoginError> {
    let mut given_name = arguments.name.clone().map(String::into_bytes);
    // `-s` demands a token even from a user with a Kerberos ticket, so it overrides `-f`.
    let is_authenticated = arguments.is_authenticated && !arguments.secure;
    for _ in 0..if is_authenticated { 1 } else { MAX_TRIES } {
        let Some(name) = given_name.take().or_else(|| ask_name(arguments)) else {
            return Ok(None);
        };
        let name = UserName::new(&name);
        let name = name.as_ref().map_or(pam_service::INVALID_NAME, UserName::as_str);
        // Modules put keys there from their first step on.
        keyring::start_afresh().map_err(failed("keyring"))?;
        let host = arguments.host.as_deref();
        let mut transaction = start_pam(arguments, name, line)?;
        let verdict = admit(&mut transaction, is_authenticated);
        let (reason, is_final) =
            match (verdict, Account::named(&transaction.user().unwrap_or_default())) {
                (Ok(()), Ok(account)) => return Ok(Some((transaction, account))),
                (Ok(()), Err(error)) => (cause(&error), false),
                (Err(error), _) => (error.to_string(), error.is_final()),
            };
        log_failure(&reason, arguments, line);
        // A name that no account has may be a password typed too early.
        let shown_name = if Account::named(name).is_ok() { name } else { "UNKNOWN" };
        utmp::login::record_failure(line, shown_name, host.unwrap_or_default());
        Prompter.tell("\nLogin incorrect");
        if is_final {
            break;
        }
    }
    Ok(None)
}

fn start_pam(arguments: &Arguments, name: &str, line: &Line) -> Result<Transaction, LoginError> {
    let service = if arguments.secure { pam_service::SECURE_SERVICE } else { pam_service::SERVICE };
    let private = (arguments.secure && pam::takes_directory()).then(WithoutFallback::new);
    let private = private.transpose().map_err(failed("/run"))?;
    let (directory, terminal) =
        (private.as_ref().map(WithoutFallback::path), HOST.terminal_name(line.as_str()));
    Transaction::start(
        Rc::new(Prompter),
        service,
        directory,
        name,
        &terminal,
        arguments.host.as_deref(),
    )
    .map_err(LoginError::Pam)
}

fn log_failure(reason: &str, arguments: &Arguments, line: &Line) {
    let host = arguments.host.as_deref().unwrap_or("-");
    Log::login().warning(format_args!("failed host={host} tty={}: {reason}", line.as_str()));
}

fn ask_name(arguments: &Arguments) -> Option<Vec<u8>> {
    let prompt = match host::name().split('.').next() {
        Some(host) if !arguments.hides_host_name => format!("{host} login: "),
        _ => "login: ".into(),
    };
    let mut answers = std::iter::from_fn(|| Prompter.ask(&prompt, true));
    answers.find_map(|answer| Some(answer.trim_ascii().to_vec()).filter(|name| !name.is_empty()))
}

fn admit(transaction: &mut Transaction, is_authenticated: bool) -> Result<(), pam::PamError> {
    if !is_authenticated {
        transaction.run(Call::Authenticate)?;
    }
    match transaction.run(Call::CheckAccount) {
        Err(error) if error.is_expired_password() => {
            signals::time_out_after(TIME_LIMIT_SECONDS);
            transaction.run(Call::ChangeExpiredPassword)
        }
        other => other,
    }
}
