//! Tries the steps that set a session up, with no client, to find those that this system forbids.

use std::time::Duration;

use crate::cli::Options;
use crate::config;
use crate::config::program::{Kind, Program};
use crate::diagnostic::{Diagnostic, Diagnostics, Location};
use crate::log::{Log, cause};
use crate::relay;
use crate::sys_term::privileges::{self, Identity};
use crate::sys_term::pty::Pty;
use crate::sys_term::{host, process, sandbox};

const TIME_LIMIT: Duration = Duration::from_secs(10);

/// Runs `steps` in a child, so that they can drop privileges, and returns their complaints.
fn in_child(steps: impl FnOnce() -> Vec<String>) -> Vec<Diagnostic> {
    let complaint = |text: &str| Location::General.warning(text);
    match process::within(TIME_LIMIT, &[], || steps().join("\0").into_bytes()) {
        Ok((child, text)) => {
            child.wait();
            String::from_utf8_lossy(&text).split_terminator('\0').map(complaint).collect()
        }
        Err(error) => vec![complaint(&format!("fork: {}", cause(&error)))],
    }
}

/// Logs what is doubtful about the TLS files, and fails if they are unusable. A child reads them:
/// what the listener has once had in its memory, every relay would inherit.
pub fn tls_key(options: &Options, log: Log) -> Result<(), Diagnostic> {
    let load = || {
        let mut found = Diagnostics::default();
        let key = config::tls_key(options, &mut found);
        log.warnings(found);
        Vec::from_iter(key.err().map(|error| error.to_string()))
    };
    options.tls.as_ref().and_then(|_| in_child(load).pop()).map_or(Ok(()), Err)
}

pub fn problems(program: &Program) -> Vec<Diagnostic> {
    let mut as_relay = in_child(|| {
        let pty = Pty::open().map_err(|error| super::no_pty(error).detail);
        let confined = relay::give_up_root(Identity::unprivileged().as_ref());
        let is_unfiltered =
            confined.is_ok() && sandbox::HAS_FILTER && sandbox::restrict_system_calls().is_err();
        let unfiltered = is_unfiltered.then(|| super::UNFILTERED.into());
        [pty.err(), confined.err(), unfiltered].into_iter().flatten().collect()
    });
    let defect = config::executable::defect(&program.path);
    as_relay.extend(defect.map(|why| Location::file(&program.path).warning(why)));
    let Kind::Exec { account: Some(account), .. } = &program.kind else { return as_relay };
    let as_account = || {
        let result = account.identity().and_then(|identity| identity.assume());
        let error = result.and_then(|()| host::is_executable(&program.path)).err();
        let (name, path) = (&account.0.name, program.path.display());
        Vec::from_iter(
            error.map(|error| format!("--user {name}: cannot run {path}: {}", cause(&error))),
        )
    };
    if privileges::is_root() { [as_relay, in_child(as_account)].concat() } else { as_relay }
}
