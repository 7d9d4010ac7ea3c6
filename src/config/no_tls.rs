//! Stands in for `tls` in a build without that feature, whose flags cannot ask for it.

use crate::channel::message::Credentials;
use crate::cli::TlsOptions;
use crate::log::{Diagnostic, Diagnostics, Location};

/// A key that cannot exist.
pub enum TlsKey {}

impl TlsKey {
    pub fn load(_: &TlsOptions, _: &mut Diagnostics) -> Result<Self, Diagnostic> {
        Err(Location::General.error("TLS is not built in"))
    }

    pub fn credentials(&self) -> Credentials {
        match *self {}
    }

    pub fn sign(self, _: u16, _: &[u8]) -> Option<Vec<u8>> {
        match self {}
    }
}
