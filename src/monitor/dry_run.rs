//! Tries the steps that set a session up, with no client, to find those that this system forbids.

use std::os::fd::AsFd;

use crate::config::program::ProgramKind;
use crate::config::{Config, executable, in_child};
use crate::log::{Diagnostics, Location};
use crate::relay;
use crate::sys_term::host;
use crate::sys_term::privileges::{self, Identity};
use crate::sys_term::pty::Pty;
use crate::sys_term::sandbox::{self, Needed};
use crate::utility::text::cause;

pub fn problems(config: &Config) -> Diagnostics {
    let program = &config.program;
    let mut found = Diagnostics::default();
    let complaint = |text: &str| Location::General.warning(text);
    let as_relay = in_child::check("the relay's sandbox", &mut found, |found| {
        let pty = Pty::open().map_err(|error| complaint(&super::no_pty(error).detail));
        let (pty, identity) = (found.tolerate(pty), Identity::unprivileged());
        let left_file_system = sandbox::leave_file_system();
        relay::give_up_root(identity.as_ref()).map_err(|why| complaint(&why))?;
        let Some(Pty { master, slave }) = &pty else { return Ok(()) };
        // Any descriptor will do for the socket.
        let confined =
            sandbox::confine(Needed { socket: slave.fd.as_fd(), master: master.as_fd() });
        confined.and(left_file_system).map_err(|_| complaint(sandbox::UNAVAILABLE))
    });
    found.tolerate(as_relay);
    #[cfg(feature = "auth")]
    if config.auth.offered.has(crate::auth::Mechanism::Sra) {
        let load = |_: &mut _| {
            let loaded = crate::sys_term::pam::check_library();
            loaded.map_err(|why| complaint(&format!("SRA can admit no one: {why}")))
        };
        let as_judge = in_child::check("libpam", &mut found, load);
        found.tolerate(as_judge);
    }
    let defect = executable::defect(&program.path);
    found.extend(defect.map(|why| Location::file(&program.path).warning(why)));
    if let ProgramKind::Exec { account: Some(account), .. } = &program.kind
        && privileges::is_root()
    {
        let flag = format!("--user {}", account.0.name);
        let as_account = in_child::check(&flag, &mut found, |_| {
            let assumed = account.identity().and_then(|identity| identity.assume());
            assumed.and_then(|()| host::is_executable(&program.path)).map_err(|error| {
                let path = program.path.display();
                complaint(&format!("{flag}: cannot run {path}: {}", cause(&error)))
            })
        });
        found.tolerate(as_account);
    }
    found
}
