//! Stands in for `keytab` in a build without `auth`, whose flags cannot ask for Kerberos.

use crate::cli::Options;
use crate::log::diagnostic::{Diagnostic, Diagnostics};

pub fn is_usable(
    _: &Options,
    _: &Result<(), String>,
    _: &mut Diagnostics,
) -> Result<bool, Diagnostic> {
    Ok(false)
}

pub fn inspect() -> Result<(), Diagnostic> {
    Ok(())
}
