//! Stands in for `tls` in a build without that feature, whose flags cannot ask for it.

use crate::channel::message::Credentials;
use crate::cli::TlsOptions;

pub enum Key {}

impl Key {
    pub fn load(_: &TlsOptions, _: &mut Vec<String>) -> Result<Self, String> {
        Err("TLS is not built in".into())
    }

    pub fn credentials(&self) -> Credentials {
        match *self {}
    }

    pub fn sign(self, _: u16, _: &[u8]) -> Option<Vec<u8>> {
        match self {}
    }
}
