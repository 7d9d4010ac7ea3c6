//! The session of an authenticated user, from its opening to its closing.

use std::ffi::OsString;
use std::io::{self, PipeWriter, Write};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use super::Arguments;
use super::defaults::Defaults;
use super::error::{LoginError, failed};
use super::recorder::Recorder;
use crate::log::Log;
use crate::sys_term::child::{self, Child, Exit};
use crate::sys_term::pam::{Call, Transaction};
use crate::sys_term::poll::{self, Events, Watch};
use crate::sys_term::privileges::{Account, Identity};
use crate::sys_term::process::{self, Pid};
use crate::sys_term::pty::Line;
use crate::sys_term::signals::Signals;
use crate::sys_term::utmp;

/// How long the shell has after a hang-up.
const GRACE: Duration = Duration::from_secs(10);

pub fn run(
    mut pam: Transaction,
    account: &Account,
    line: &Line,
    arguments: &Arguments,
    announcer: Option<PipeWriter>,
) -> Result<ExitCode, LoginError> {
    // From here on a hang-up must not end us before the session is closed.
    let signals = Signals::catch(&[Signal::SIGCHLD, Signal::SIGHUP, Signal::SIGTERM]);
    let signals = signals.map_err(failed("signals"))?;
    // Before the credentials, because pam_group adds to these.
    account
        .groups()
        .and_then(|groups| Ok(nix::unistd::setgroups(&groups)?))
        .map_err(failed("setgroups"))?;
    pam.run(Call::EstablishCredentials).map_err(LoginError::Pam)?;
    let defaults = Defaults::read();
    let is_silent = defaults.is_hushed(account);
    let (user, host, leader) = (&account.0.name, arguments.host.as_deref(), Pid::this());
    let recorder = Recorder::prepare(|| {
        utmp::login::record_login(line, user, host.unwrap_or_default(), leader);
        if defaults.keeps_last_login(account) {
            utmp::login::record_last_login(line, account.0.uid.as_raw(), host.unwrap_or_default());
        }
    });
    let recorder = recorder.map_err(failed("fork"))?;
    let result = pam.run(Call::OpenSession { is_silent }).map_err(LoginError::Pam).and_then(|()| {
        nix::unistd::alarm::cancel();
        let (host, line) = (host.unwrap_or("-"), line.as_str());
        Log::login().info(format_args!("login user={user} host={host} tty={line}"));
        if let Some(mut monitor) = announcer {
            // It may have been killed.
            let _ = monitor.write_all(user.as_bytes());
        }
        recorder.record();
        let status = run_shell(&pam, account, &defaults, arguments, &signals);
        // The server records the logout.
        let _ = pam.run(Call::CloseSession);
        status
    });
    let _ = pam.run(Call::DeleteCredentials);
    result
}

fn run_shell(
    pam: &Transaction,
    account: &Account,
    defaults: &Defaults,
    arguments: &Arguments,
    signals: &Signals,
) -> Result<ExitCode, LoginError> {
    let (group, mode) = (defaults.terminal_group(), defaults.terminal_mode());
    account.take_terminal(io::stdin(), group.as_deref(), mode).map_err(failed("chown"))?;
    let mut shell = process::clean_command(account.shell());
    let mut name = OsString::from("-");
    name.push(account.shell().file_name().unwrap_or_default());
    shell.arg0(name);
    shell
        .envs(std::env::vars_os().filter(|(name, _)| arguments.keep_environment || name == "TERM"));
    shell.env_remove(process::EXTRA_VARIABLE).envs(defaults.environment(account));
    shell.envs(account.environment()).envs(pam.environment());
    let groups = nix::unistd::getgroups().map_err(|error| failed("shell")(error.into()))?;
    let identity = Identity { uid: account.0.uid, gid: account.0.gid, groups };
    process::run_as(&mut shell, account, identity).map_err(failed("shell"))?;
    let status = pam.spawn(shell).and_then(|shell| supervise(shell, signals));
    status.map_err(failed("cannot run the shell"))
}

/// Waits for the shell, and passes a hang-up on to it.
fn supervise(shell: Child, signals: &Signals) -> io::Result<ExitCode> {
    let mut deadline = None;
    loop {
        poll::wait(&mut [Watch::new(signals.as_fd(), Events::READ)], deadline)?;
        if signals.take_stop().is_some() {
            shell.signal(Signal::SIGHUP);
            deadline.get_or_insert(Instant::now() + GRACE);
        }
        if deadline.take_if(|deadline| *deadline <= Instant::now()).is_some() {
            shell.signal(Signal::SIGKILL);
        }
        child::reap();
        match shell.exit() {
            Some(Exit::Status(status)) => return Ok(status.into()),
            Some(Exit::Signal(_)) => return Ok(ExitCode::FAILURE),
            None => {}
        }
    }
}
