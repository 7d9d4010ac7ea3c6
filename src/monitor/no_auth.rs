//! Stands in for `auth` in a build without that feature: nothing can be authorised, so `-f` cannot
//! be built.

use std::ffi::OsString;

use super::judgement::{Applicant, Judgement, Wait};
use crate::auth::{Mechanisms, Proof};
use crate::cli::Options;
use crate::config::Refusal;
use crate::defs::login_request::UserName;
use crate::log::Log;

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
    pub fn new(_: &Options, _: Mechanisms, _: &Applicant, _: Log) -> Self {
        Self
    }

    pub fn judge(&mut self, _: Proof) -> Judgement {
        Judgement::OutOfTurn
    }

    pub fn wait(&self) -> Option<Wait<'_>> {
        None
    }

    pub fn resume(&mut self) -> Judgement {
        Judgement::Pending
    }

    pub fn method(&self) -> String {
        "password".into()
    }

    pub fn close(&mut self, _: bool) -> Result<Option<&Authorised>, Refusal> {
        Ok(None)
    }
}
