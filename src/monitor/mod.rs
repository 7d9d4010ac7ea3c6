//! The monitor: the process that keeps its privilege, and never reads the network.
//!
//! This file sets a connection up: it reads the configuration, hands the socket and the pty master
//! to the relay, and names the peer. `supervisor` then sees the session through.

mod auth;
mod connection;
mod connection_log;
mod context;
pub mod detector;
pub mod dry_run;
pub mod feedback;
pub mod login;
pub mod names;
mod opening;
mod proxy;
mod supervisor;
#[cfg(test)]
mod tests;
mod ttyaction;

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Instant;

pub use self::connection::{
    Connection, REFUSAL_LINGER, bad_header, log_refusal, no_pty, numeric, out_of_resources,
};
use self::connection_log::Peer;
use self::context::Context;
use self::feedback::{Feedback, Report};
use self::names::Lookup;
use self::proxy::Unserved;
use self::supervisor::Supervisor;
use crate::channel::Channel;
use crate::channel::message::Reply;
use crate::cli::Options;
use crate::config::tls::TlsKey;
use crate::config::{self, Config, Refusal};
use crate::log::{Diagnostics, Location, Log, Severity};
use crate::relay;
use crate::sys_term::child::Child;
use crate::sys_term::process;
use crate::sys_term::pty::{Pty, Slave};
use crate::sys_term::signals::{CHILD_OR_STOP, Signal, Signals};
use crate::sys_term::{net, privileges, title};
use crate::utility::text::cause;

/// What the monitor holds once the relay is running.
struct Prepared {
    config: Box<Config>,
    signals: Signals,
    channel: Channel,
    relay: Child,
    slave: Slave,
    lookup: Option<Lookup>,
    key: Option<TlsKey>,
}

/// Serves one connection, and returns whether it ended normally.
pub fn serve(
    mut connection: Connection,
    pty: io::Result<Pty>,
    feedback: Option<&Feedback>,
    options: &Options,
    log: Log,
) -> bool {
    let connected = Instant::now();
    let mut found = Diagnostics::default();
    let started = start(&mut connection, pty, feedback, options, &mut found, log);
    if !matches!(started, Err(Unserved::HealthCheck(_) | Unserved::TurnedAway)) {
        log.warnings(std::mem::take(&mut found));
    }
    let Prepared { config, signals, channel, relay, slave, lookup, key } = match started {
        Ok(started) => started,
        Err(Unserved::HealthCheck(None)) => return true,
        Err(Unserved::HealthCheck(Some(refusal))) => {
            connection.refuse_without_logging(&refusal);
            return true;
        }
        Err(Unserved::TurnedAway) => return false,
        Err(Unserved::Refused(refusal)) => {
            if let Some(feedback) = feedback {
                feedback.send(Report::NoFailure);
            }
            connection.refuse(&refusal, log);
            return false;
        }
    };
    let Connection { address, proxy, .. } = connection;
    drop(connection);

    // The relay is negotiating meanwhile.
    let banner = config.banner.evaluate(&mut found);
    log.warnings(found);
    let names = lookup.map(Lookup::finish).unwrap_or_default();
    let banner =
        banner.unwrap_or_else(|| config.banner.expand(slave.line.as_str(), names.own.as_deref()));

    let peer = Peer { connected, address, proxy, name: names.peer };
    let mut context = Context::new(options, config, slave, peer, feedback, log);
    context.banner = banner.text;
    Supervisor::new(context, key, channel, relay).run(&signals)
}

fn start(
    connection: &mut Connection,
    pty: io::Result<Pty>,
    feedback: Option<&Feedback>,
    options: &Options,
    found: &mut Diagnostics,
    log: Log,
) -> Result<Prepared, Unserved> {
    let socket = connection.socket.as_fd();
    process::detach_standard_streams(|fd| net::is_same_file(fd, socket))
        .map_err(out_of_resources("set-up"))?;
    let config = Config::load(options, found).map_err(|error| Refusal::from(&error))?;
    if !log.writes_to_stderr() {
        // For a server that inetd starts, each connection is its start-up.
        found.extend(options.diagnostics.of(Severity::Warning).cloned().chain(config.notices()));
    }
    let Pty { mut master, slave } = pty.map_err(no_pty)?;
    config.terminal.mode_changes().try_for_each(|change| master.preset(change)).map_err(no_pty)?;
    if connection.address.is_some() {
        let failures =
            net::tune(&connection.socket, options.platform, options.keep_alive, config.tos.value);
        found.extend(failures.iter().map(|(name, error)| {
            Location::General.warning(format!("setsockopt ({name}): {}", cause(error)))
        }));
    }
    let signals = Signals::catch(&CHILD_OR_STOP).map_err(out_of_resources("socketpair"))?;
    let (channel, relay_end) = Channel::pair().map_err(out_of_resources("socketpair"))?;
    let is_from_proxy = options.is_proxy(connection.address);
    let setup = relay::Setup {
        socket: connection.socket.try_clone().map_err(out_of_resources("dup"))?,
        has_urgent_data: connection.address.is_some(),
        is_from_proxy,
        master,
        channel: relay_end.into(),
        identity: privileges::Identity::unprivileged(),
        options,
        default_terminal: config.terminal.default_type(),
        reader: config.program.reader(options.platform),
        auth: config.auth,
        round_trip: net::round_trip(&connection.socket),
    };
    let keep = [setup.socket.as_fd(), setup.master.as_fd(), setup.channel.as_fd()]
        .map(|fd| fd.as_raw_fd());
    let subject = format!("{} {}", numeric(connection.address), slave.line.as_str());
    title::set(format_args!("monitor {subject}"));
    let run = move || {
        title::set(format_args!("relay {subject}"));
        relay::run(setup)
    };
    let relay = process::fork(&keep, run).map_err(out_of_resources("fork"))?;
    let mut learn = || {
        if is_from_proxy {
            proxy::admit(connection, &channel, feedback, options)?;
        }
        let lookup =
            Lookup::start(connection.address.map(|a| a.ip()), options, &config.banner, found);
        // Read the key only now. The relay and the lookup have been forked, so neither inherits it.
        Ok((lookup, config::tls_key(options, found).map_err(|error| Refusal::from(&error))?))
    };
    let (lookup, key) = match learn() {
        Ok(learnt) => learnt,
        Err(unserved) => {
            relay.signal(Signal::SIGKILL);
            relay.wait();
            return Err(unserved);
        }
    };
    if let Some(key) = &key {
        // A relay that has died is noticed later, with the cause.
        let _ = channel.send(&Reply::Credentials(key.credentials()).encode());
    }
    Ok(Prepared { config, signals, channel, relay, slave, lookup, key })
}
