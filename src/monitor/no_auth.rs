//! Stands in for `auth` in a build without that feature: nothing can be authorised, so `-f` cannot
//! be built.

use std::ffi::OsString;
use std::net::IpAddr;

use crate::auth::{Mechanisms, Proof, Verdict};
use crate::cli::AuthMode;
use crate::config::Refusal;
use crate::log::Log;
use crate::login_request::UserName;

/// An authorisation that cannot exist.
pub enum Authorised {}

impl Authorised {
    pub fn account(&self) -> &UserName {
        match *self {}
    }

    pub fn ticket_cache(&self) -> Option<OsString> {
        match *self {}
    }
}

/// Accepts no proof, and demands none.
pub struct Authoriser;

impl Authoriser {
    pub fn new(_: AuthMode, _: Mechanisms, _: Option<IpAddr>, _: Log) -> Self {
        Self
    }

    pub fn verify_proof(&mut self, _: Proof) -> Option<Verdict> {
        None
    }

    pub fn close(&mut self, _: bool) -> Result<Option<&Authorised>, Refusal> {
        Ok(None)
    }
}
