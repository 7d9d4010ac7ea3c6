//! Stands in for `tls` in a build without that feature, whose flags cannot ask for it.

use super::options::TlsOptions;
use super::parsed::Given;

pub(super) fn options(_: &Given) -> Result<Option<TlsOptions>, String> {
    Ok(None)
}
