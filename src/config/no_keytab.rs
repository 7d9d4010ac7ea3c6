//! Stands in for `keytab` in a build without `auth`, whose flags cannot ask for Kerberos.

use crate::cli::Options;
use crate::diagnostic::Diagnostic;

pub fn is_usable(_: &Options) -> Result<bool, Diagnostic> {
    Ok(false)
}

pub fn inspect() -> Result<(), Diagnostic> {
    Ok(())
}
