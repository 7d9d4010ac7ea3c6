//! Why telnet-login gives up.

use std::{fmt, io};

use crate::config::pam_service::MissingService;
use crate::sys_term::pam::PamError;
use crate::utility::text::cause;

const USAGE: &str = "usage: telnet-login [-H] [-p] [-s] [-h host] [-f] [--] [name]";

/// A failure that is not the user's. A wrong password is none.
pub enum LoginError {
    Usage(Option<getopts::Fail>),
    NotRoot,
    Service(MissingService),
    Pam(PamError),
    /// With the name of what has failed.
    System(&'static str, io::Error),
}

pub fn failed(what: &'static str) -> impl Fn(io::Error) -> LoginError {
    move |error| LoginError::System(what, error)
}

impl fmt::Display for LoginError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Usage(None) => f.write_str(USAGE),
            Self::Usage(Some(failure)) => write!(f, "{failure}; {USAGE}"),
            Self::NotRoot => f.write_str("only root may run this program"),
            Self::Service(missing) => missing.fmt(f),
            Self::Pam(error) => error.fmt(f),
            Self::System(what, error) => write!(f, "{what}: {}", cause(error)),
        }
    }
}
