//! Takes the client's address from the relay of a connection that comes through a proxy.

use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use super::connection::{Connection, bad_header};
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
    /// The listener has refused it, and has said so.
    TurnedAway,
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
    let header = first_request(channel, options).ok_or(Unserved::HealthCheck(None))?;
    if let Ok(source) = header {
        connection.pass_through_proxy(source);
    }
    match feedback.zip(connection.address) {
        Some((listener, client)) => match listener.ask_admission(&header.map(|_| client.ip())) {
            Some(true) => {}
            Some(false) => return Err(Unserved::TurnedAway),
            None => Err(Refusal::new(
                "The server is stopping; try again later",
                "the listener has stopped",
            ))?,
        },
        None => {
            header.map_err(bad_header)?;
            connection.check_access(&options.access).map_err(|refusal| {
                match connection.is_proxys_own() {
                    true => Unserved::HealthCheck(Some(refusal)),
                    false => Unserved::Refused(refusal),
                }
            })?;
        }
    }
    // A relay that has died is noticed later, with the cause.
    let _ = channel.send(&Reply::Admitted.encode());
    Ok(())
}

/// The source that the header names, or what is wrong with it. `None` if the proxy has just closed.
fn first_request(
    channel: &Channel,
    options: &Options,
) -> Option<Result<Option<SocketAddr>, String>> {
    let ready = poll::until(channel.as_fd(), Events::READ, Instant::now() + REQUEST_LIMIT);
    let bytes = ready.and_then(|_| channel.receive(MAX_REQUEST)).ok();
    match bytes.and_then(|bytes| Request::decode(&bytes, &options.accepted_names)) {
        Some(Request::Source(source)) => Some(Ok(source)),
        Some(Request::Ended(Summary { reason: Reason::Closed, .. })) => None,
        Some(Request::Ended(Summary { cause, .. })) => Some(Err(format!("{cause:.200}"))),
        _ => Some(Err("the relay did not report the PROXY header".into())),
    }
}
