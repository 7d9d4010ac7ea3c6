//! Looks up the peer's name, and our own, in a child process.
//!
//! The resolver cannot be interrupted, but a process can be killed at the deadline. It also keeps
//! the parsing of DNS answers, which the peer's owner writes, away from root.

use std::io::{self, PipeReader, Write};
use std::net::{IpAddr, ToSocketAddrs};
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use crate::cli::Options;
use crate::config::banner::Banner;
use crate::defs::word;
use crate::log::{Diagnostics, Location};
use crate::sys_term::child::Child;
use crate::sys_term::privileges::Identity;
use crate::sys_term::process;
use crate::sys_term::signals::Signal;
use crate::sys_term::{host, poll, resolver, sandbox};
use crate::utility::text::cause;

const TIME_LIMIT: Duration = Duration::from_secs(2);
/// Under `-U` a slow answer would lock the client out.
const TIME_LIMIT_IF_REQUIRED: Duration = Duration::from_secs(10);
const MAX_NAME: usize = 253;

/// The results of a lookup: the peer's confirmed name, and this host's full name.
#[derive(Debug, Default)]
pub struct Names {
    pub peer: Option<String>,
    pub own: Option<String>,
}

/// A child that resolves names while the client negotiates, and the pipe on which it answers.
pub struct Lookup {
    child: Child,
    answers: PipeReader,
    deadline: Instant,
}

impl Lookup {
    /// `None` if no name is needed.
    pub fn start(
        peer: Option<IpAddr>,
        options: &Options,
        banner: &Banner,
        found: &mut Diagnostics,
    ) -> Option<Self> {
        let may_look_up = options.max_name_length > 0;
        let peer = if may_look_up || options.require_name { peer } else { None };
        let own = Some(host::name()).filter(|name| !name.contains('.'));
        let own = if may_look_up && banner.wants_canonical_name() { own } else { None };
        let limit = if options.require_name { TIME_LIMIT_IF_REQUIRED } else { TIME_LIMIT };
        let is_needed = peer.is_some() || own.is_some();
        let failed = |error| {
            found.add(Location::General.warning(format!("cannot look up names: {}", cause(&error))))
        };
        if is_needed { Self::fork(peer, own, limit).map_err(failed).ok() } else { None }
    }

    fn fork(peer: Option<IpAddr>, own: Option<String>, limit: Duration) -> io::Result<Self> {
        let (answers, mut writer) = io::pipe()?;
        let child = process::fork(&[writer.as_raw_fd()], move || {
            let _ = sandbox::drop_privilege(Identity::unprivileged().as_ref()).and_then(|()| {
                writeln!(writer, "{}", peer.and_then(confirmed_name).unwrap_or_default())?;
                let own = own.and_then(|name| resolver::canonical_name(&name));
                writeln!(writer, "{}", own.unwrap_or_default())
            });
            0
        })?;
        Ok(Self { child, answers, deadline: Instant::now() + limit })
    }

    /// Waits for the answers, but not past the deadline.
    pub fn finish(self) -> Names {
        let Self { child, answers, deadline } = self;
        let mut text = Vec::new();
        let _ = poll::read_to_end(answers.as_fd(), &mut text, 2 * (MAX_NAME + 1), deadline);
        // The supervisor's loop reaps this child later.
        child.signal(Signal::SIGKILL);
        let mut names = text
            .split_inclusive(|&byte| byte == b'\n')
            .map(|line| line.strip_suffix(b"\n").and_then(well_formed).map(String::from));
        Names { peer: names.next().flatten(), own: names.next().flatten() }
    }
}

/// Anyone can give their address any name. It counts only if it leads back to the address.
fn confirmed_name(address: IpAddr) -> Option<String> {
    let name = resolver::reverse(address)?;
    let mut addresses = (well_formed(name.as_bytes())?, 0).to_socket_addrs().ok()?;
    addresses.any(|found| found.ip().to_canonical() == address).then_some(name)
}

fn well_formed(name: &[u8]) -> Option<&str> {
    let name = word(name, "._-", MAX_NAME)?;
    // Such a name would "resolve" without DNS, to whatever address it spells.
    let last_label = name.rsplit('.').next()?.to_ascii_lowercase();
    let is_number = last_label.bytes().all(|c| c.is_ascii_digit()) || last_label.starts_with("0x");
    (!is_number && name.split('.').all(|label| (1..=63).contains(&label.len()))).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_never_an_option_an_address_or_markup() {
        for name in ["", "-f", "a b", "a..b", "a.", "10.0.0.1", "0x7f000001", "%s", "a\x1b", "a/b"]
        {
            assert_eq!(well_formed(name.as_bytes()), None, "{name:?}");
        }
        for name in ["localhost", "1-2-3-4.dyn.example", "rig_7"] {
            assert_eq!(well_formed(name.as_bytes()), Some(name));
        }
    }
}
