//! What passes between the monitor's loop and its half of authentication.

// Without the feature nothing is judged.
#![cfg_attr(not(feature = "auth"), allow(dead_code))]

use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::time::Instant;

use crate::auth::Verdict;
use crate::config::Refusal;
use crate::config::program::LoginFlavor;
use crate::sys_term::pty::Line;

/// Where the client is, and the login that it would meet.
#[derive(Clone)]
pub struct Applicant {
    pub address: Option<SocketAddr>,
    /// As login is given it.
    pub host: String,
    pub line: Line,
    pub flavor: LoginFlavor,
}

/// What has come of a proof.
pub enum Judgement {
    Given(Verdict),
    /// Nothing yet.
    Pending,
    /// The session must end.
    Refused(Refusal),
    /// An honest relay would not have asked.
    OutOfTurn,
}

/// When a pending judgement can go on: at the deadline, or once the descriptor is readable.
pub struct Wait<'a> {
    pub readable: Option<BorrowedFd<'a>>,
    pub deadline: Instant,
}
