//! Stands in for `tls` in a build without that feature, whose flags cannot ask for it.

use super::Given;
use crate::state::TlsMode;

/// How TLS would be used.
#[derive(Debug, Clone)]
pub struct TlsOptions {
    pub mode: TlsMode,
    pub certificate: std::path::PathBuf,
    pub key: std::path::PathBuf,
    pub client_authorities: Option<std::path::PathBuf>,
}

pub(super) fn options(_: &Given) -> Result<Option<TlsOptions>, String> {
    Ok(None)
}
