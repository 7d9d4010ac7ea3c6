//! Takes the client's address from the relay of a connection that comes through a proxy.

use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::connection::Connection;
use super::feedback::Feedback;
use crate::channel::message::{Reason, Reply, Request, Summary};
use crate::channel::{Channel, MAX_REQUEST};
use crate::cli::Options;
use crate::config::Refusal;
use crate::sys_term::poll::{self, Events};

/// Well beyond the relay's own wait for the header.
const REQUEST_LIMIT: Duration = Duration::from_secs(30);

/// Why a connection goes no further.
pub enum Unserved {
    Refused(Refusal),
    /// It is a proxy's own, as a health check is, and deserves no line in the log.
    HealthCheck(Option<Refusal>),
}

impl From<Refusal> for Unserved {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

/// Gives `connection` the client's address, and applies to it what was put off for the proxy.
pub fn admit(
    connection: &mut Connection,
    channel: &Channel,
    feedback: Option<&Feedback>,
    options: &Options,
) -> Result<(), Unserved> {
    let source = first_request(channel, options)?;
    let proxy = connection.address.map(|address| address.ip());
    connection.pass_through_proxy(source);
    let client = connection.address.map(|address| address.ip());
    let verdict = connection.check_access(&options.access).and_then(|()| {
        feedback.zip(client).map_or(Ok(()), |(feedback, client)| feedback.ask_admission(client))
    });
    verdict.map_err(|refusal| match client == proxy {
        true => Unserved::HealthCheck(Some(refusal)),
        false => Unserved::Refused(refusal),
    })?;
    // A relay that has died is noticed later, with the cause.
    let _ = channel.send(&Reply::Admitted.encode());
    Ok(())
}

fn first_request(channel: &Channel, options: &Options) -> Result<Option<SocketAddr>, Unserved> {
    let refused =
        |cause: &str| Unserved::Refused(Refusal::new("A proxy must send a PROXY header", cause));
    let ready = poll::until(channel.as_fd(), Events::READ, Instant::now() + REQUEST_LIMIT);
    let bytes = ready.and_then(|_| channel.receive(MAX_REQUEST)).ok();
    match bytes.and_then(|bytes| Request::decode(&bytes, &options.accepted_names)) {
        Some(Request::Source(source)) => Ok(source),
        Some(Request::Ended(Summary { reason: Reason::Closed, .. })) => {
            Err(Unserved::HealthCheck(None))
        }
        Some(Request::Ended(Summary { cause, .. })) => Err(refused(&cause)),
        _ => Err(refused("the relay did not report the PROXY header")),
    }
}
