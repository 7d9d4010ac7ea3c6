//! Stands in for `tls` in a build without that feature, whose flags cannot ask for it.

use super::options::TlsOptions;
use super::parsed::ParsedFlags;

pub(super) fn options(_: &ParsedFlags) -> Result<Option<TlsOptions>, String> {
    Ok(None)
}
