//! Stands in for `tls` in a build without that feature, whose flags cannot ask for it.

use crate::cli::TlsOptions;

pub enum Tls {}

impl Tls {
    pub fn load(_: &TlsOptions, _: &mut Vec<String>) -> Result<Self, String> {
        Err("TLS is not built in".into())
    }
}
